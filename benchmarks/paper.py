"""The paper's tables, under its own preset: ridge errors, the reduced set, and each estimator.

With `--timing` it trains just two epochs past the warm-up, and records times in place of quality.
"""

from pathlib import Path
from typing import Any, get_args

import numpy as np

from benchmarks.data import Dataset, trained, uniform_dataset
from benchmarks.record import arguments, record, seconds
from opfcore.errors import TrainingError
from opfcore.formats.grids import read_grid
from opfcore.learning.branch_set import reduce_branches
from opfcore.learning.evaluation import evaluate_ridge, raw_figures
from opfcore.learning.presets.paper import published_for
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.settings import EstimatorName, TrainingSettings
from opfcore.powerflow.controls import ControlLayout
from opfcore.powerflow.jacobian import exact_terms
from opfcore.powerflow.power_flow import PowerFlow

GRIDS = ("pglib_opf_case118_ieee", "case1354pegase")
QUALITY = (
    "gap_mean_pct",
    "gap_abs_mean_pct",
    "lv_max",
    "lv_worst",
    "lv_mean",
    "violation_mean_pu",
    "converged_share",
)


def preparation(data: Dataset, targets: PseudoLabels) -> dict[str, Any]:
    """Return ridge's errors and quality, and the size of the reduced set by β."""
    sizes = {f"beta_{beta}": len(reduce_branches(targets, beta)) for beta in (0.9, 0.7, 0.5, 0.3)}
    ridge = evaluate_ridge(data.grid, targets, data.test)
    return targets.summary() | sizes | {name: ridge.get(f"ridge_{name}") for name in QUALITY}


def gradient_megabytes(data: Dataset, targets: PseudoLabels) -> float:
    """Return the size of a batch's Jacobian data: every derivative, and the factors."""
    flow = PowerFlow(ControlLayout(data.grid.live, targets.bus_types))
    terms = exact_terms(flow.topology, targets.mean_state, len(flow.topology.bus))
    return (terms.nbytes + flow.linearise(targets.mean_state).factors.nbytes) / 1e6


def run(data: Dataset, method: EstimatorName, epochs: int | None, timing: bool, out: Path) -> None:
    """Train one estimator, and record its row."""
    row: dict[str, Any] = {"grid": data.grid.name, "method": method, "samples": len(data.train)}
    if timing:
        epochs = published_for(data.grid.bus_count).warm_up_epochs + 2
    settings = TrainingSettings(preset="paper", method=method, epochs=epochs)
    try:
        model, targets = trained(data, settings)
    except TrainingError as error:
        record(out, "paper", [row | {"outcome": str(error)}], ("grid", "method"))
        return
    raw = model.answer(data.test.snapshots, raw=True)
    if timing:
        taken = seconds(lambda: model.answer(data.test.snapshots, raw=True))
        row |= {"epoch_s": model.curves[-1]["seconds"], "test_ms": 1e3 * taken / len(data.test)}
        row |= {"gradient_mb": gradient_megabytes(data, targets)}
    else:
        figures = raw_figures(raw, data.test)
        row |= {
            "snapshots": len(data.test),
            "draws": data.test.attempts,
            **{name: figures.get(name, np.nan) for name in QUALITY},
        }
        record(out, "paper_ridge", [{"grid": data.grid.name} | preparation(data, targets)])
    record(out, "paper_times" if timing else "paper", [row], ("grid", "method"))


def run_defaults(data: Dataset, out: Path) -> None:
    """Train at our defaults, and record the same figures."""
    model = trained(data, TrainingSettings())[0]
    figures = raw_figures(model.answer(data.test.snapshots, raw=True), data.test)
    row = {"grid": data.grid.name, "method": "defaults", "snapshots": len(data.test)}
    record(out, "paper", [row | {name: figures[name] for name in QUALITY}], ("grid", "method"))


def main(argv: list[str] | None = None) -> None:
    """Run the estimators on each grid."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument(
        "--methods",
        nargs="+",
        choices=[*get_args(EstimatorName), "defaults"],
        default=["m0", "m1", "m2", "m3", "m4"],
    )
    parser.add_argument("--samples", type=int, help="in place of the paper's")
    parser.add_argument("--tested", type=int, help="in place of the paper's")
    parser.add_argument("--epochs", type=int, help="in place of the paper's")
    parser.add_argument("--timing", action="store_true")
    options = parser.parse_args(argv)
    for name in options.grids:
        published = published_for(read_grid(name).bus_count).samples
        tested = options.tested or published * 2 // 7  # the paper splits its draws 7 : 1 : 2
        data = uniform_dataset(
            name, options.out, samples=options.samples or published, tested=tested
        )
        for method in options.methods:
            if method == "defaults":
                run_defaults(uniform_dataset(name, options.out, tested=tested), options.out)
                continue
            run(data, method, options.epochs, options.timing, options.out)


if __name__ == "__main__":
    main()
