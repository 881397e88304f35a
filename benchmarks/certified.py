"""The default model's raw and certified answers: how good, and how fast against warm IPOPT.

The name `texas` stands for the example, tested on the actual loads of its operating day.
"""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import Dataset, trained, uniform_dataset
from benchmarks.record import arguments, one_core, record
from benchmarks.texas import texas_dataset
from opfcore.dispatch.model import Model
from opfcore.learning.evaluation import gap_percent, raw_figures
from opfcore.learning.settings import TrainingSettings
from opfcore.problem.conditions import Conditions
from opfcore.problem.status import WITHOUT_SOLVER, Status
from opfcore.solvers.chains import Chain, solve_chain

GRIDS = ("pglib_opf_case118_ieee", "case1354pegase", "pglib_opf_case1354_pegase", "texas")
REPEATS = 3


def warm_solve_seconds(data: Dataset, count: int) -> float:
    """Return IPOPT's median time on test snapshots that are neighbours in total load."""
    order = np.argsort(data.test.snapshots.p_mw.sum(axis=1))
    rows = order[max(len(order) - count, 0) // 2 :][:count]
    conditions = Conditions.of(data.grid, data.test.snapshots[rows])
    found = solve_chain(Chain(conditions, data.labels.optima.mean()))
    return float(np.median(found.seconds[found.solved]))


def seconds(work: Callable[[], object]) -> float:
    """Return how long a call takes."""
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def measure(model: Model, data: Dataset, solves: int) -> dict[str, Any]:
    """Score a model on the test snapshots, with it and IPOPT each on one core."""
    snapshots, count = data.test.snapshots, len(data.test)
    with one_core():
        # On other snapshots, as in a server that has been answering for a while.
        model.answer(data.labels.snapshots, fallback=False)
        began = time.perf_counter()
        dispatch = model.answer(snapshots)
        certified = (time.perf_counter() - began) / count
        raw = np.median(
            [seconds(lambda: model.answer(snapshots, raw=True)) for _ in range(REPEATS)]
        )
        singles = [snapshots[[row]] for row in range(min(count, 30))]
        alone = [seconds(partial(model.answer, single)) for single in singles]
        solver = warm_solve_seconds(data, solves)
    fast = np.isin(dispatch.status, WITHOUT_SOLVER)
    gap = gap_percent(dispatch.cost, data.test.optima.cost)[fast]
    unchecked = raw_figures(model.answer(snapshots, raw=True), data.test)
    return {
        "snapshots": count,
        "draws": data.labels.attempts + data.test.attempts,
        "unsolved": data.labels.attempts + data.test.attempts - len(data.labels) - count,
        **{
            f"raw_{k}": unchecked.get(k, np.nan) for k in ("gap_abs_mean_pct", "lv_max", "lv_worst")
        },
        "raw_lv_mean": unchecked.get("lv_mean", np.nan),
        "raw_violation_pu": unchecked.get("violation_mean_pu", np.nan),
        "network_pct": 100 * float(np.mean(dispatch.status == Status.NETWORK)),
        "certified_pct": 100 * float(fast.mean()),
        "failed": int(np.sum(dispatch.status == Status.FAILED)),
        "gap_mean_pct": float(gap.mean()) if len(gap) else np.nan,
        "gap_worst_pct": float(gap.max()) if len(gap) else np.nan,
        "ipopt_ms": 1e3 * solver,
        "raw_ms": 1e3 * float(raw) / count,
        "certified_ms": 1e3 * certified,
        "single_ms": 1e3 * float(np.median(alone)),
        "raw_speedup": solver / float(raw) * count,
        "speedup": solver / certified,
    }


def dataset(name: str, out: Path, tested: int) -> Dataset:
    """Return the example's data for `texas`, and uniform loads for any other grid."""
    return texas_dataset(out) if name == "texas" else uniform_dataset(name, out, tested=tested)


def main(argv: list[str] | None = None) -> None:
    """Train at the defaults, and measure."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--tested", type=int, default=300, help="held-out snapshots")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--solves", type=int, default=9, help="IPOPT solves that are timed")
    parser.add_argument("--epochs", type=int, help="in place of the default")
    options = parser.parse_args(argv)
    for name in options.grids:
        data = dataset(name, options.out, options.tested)
        for seed in options.seeds:
            model = trained(data, TrainingSettings(epochs=options.epochs), seed)[0]
            row = {"grid": name, "seed": seed, "buses": data.grid.bus_count}
            row |= {"training_s": sum(epoch["seconds"] for epoch in model.curves)}
            row |= {"epoch_s": float(np.median([epoch["seconds"] for epoch in model.curves]))}
            row |= measure(model, data, options.solves)
            record(options.out, "certified", [row], ("grid", "seed"))


if __name__ == "__main__":
    main()
