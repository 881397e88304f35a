"""The default model's raw and certified answers: how good, and how fast beside both solvers.

The name `texas` stands for the example, tested on the actual loads of its operating day, and
`texas-widened` for the same model on the held-out samples of that run. `texas:DAY:FILE` takes
the loads from a file.
"""

import time
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.data import Dataset, cached_labels, trained, uniform_dataset
from benchmarks.record import arguments, one_core, record, seconds
from benchmarks.texas import texas_dataset, texas_samples
from benchmarks.warm_ipopt import (
    ipopt_among_draws,
    ipopt_in_time,
    median_seconds,
    native_seconds_in_time,
)
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model
from opfcore.learning.evaluation import gap_percent, raw_figures
from opfcore.learning.settings import TrainingSettings
from opfcore.problem.conditions import Conditions
from opfcore.problem.status import WITHOUT_SOLVER, Status

GRIDS = ("pglib_opf_case118_ieee", "case1354pegase", "pglib_opf_case1354_pegase", "texas")
REPEATS = 3


def measure(model: Model, data: Dataset, solves: int) -> dict[str, Any]:
    """Score a model on the test snapshots, with it and each solver on one core."""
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
        exact = ExactDispatcher(data.grid)
        exact.answer(snapshots[:0])  # which prepares the grid
        native = unaided = seconds(lambda: exact.answer(snapshots)) / count
    if data.in_time:
        native = native_seconds_in_time(data.grid, data.test)
        solver = median_seconds(ipopt_in_time(data.grid, data.test, solves))
    else:
        conditions = Conditions.of(data.grid, snapshots)
        solver = ipopt_among_draws(conditions, data.labels.optima.mean(), solves)
    fast = np.isin(dispatch.status, WITHOUT_SOLVER)
    gap = gap_percent(dispatch.cost, data.test.optima.cost)[fast]
    unchecked = raw_figures(model.answer(snapshots, raw=True), data.test)
    return {
        "snapshots": count,
        "draws": data.test.attempts,
        "unsolved": data.test.attempts - count,
        "ipopt_fallbacks": data.test.fallbacks,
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
        "native_ms": 1e3 * native,
        "exact_ms": 1e3 * unaided,
        "raw_ms": 1e3 * float(raw) / count,
        "certified_ms": 1e3 * certified,
        "single_ms": 1e3 * float(np.median(alone)),
        "raw_speedup": solver / float(raw) * count,
        "speedup": solver / certified,
        "speedup_over_native": native / certified,
    }


def dataset(name: str, out: Path, tested: int) -> Dataset:
    """Return the data that a name stands for: uniform loads, unless it is one of Texas's."""
    if name.startswith("texas:"):
        _, day, file = name.split(":", 2)
        return texas_dataset(out, date.fromisoformat(day), loads=Path(file))
    if name == "texas-widened":
        grid, samples = texas_samples(0)
        test = cached_labels(grid, samples.held_out, tested, out)[0]
        return replace(texas_dataset(out), test=test, in_time=False)
    return texas_dataset(out) if name == "texas" else uniform_dataset(name, out, tested=tested)


def main(argv: list[str] | None = None) -> None:
    """Train at the defaults, and measure."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--tested", type=int, default=300, help="held-out snapshots")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--solves", type=int, default=12, help="IPOPT solves that are timed")
    parser.add_argument("--epochs", type=int, help="in place of the default")
    options = parser.parse_args(argv)
    for name in options.grids:
        data = dataset(name, options.out, options.tested)
        for seed in options.seeds:
            model = trained(data, TrainingSettings(epochs=options.epochs), seed)[0]
            row = {
                "grid": " ".join(name.split(":")[:2]),
                "seed": seed,
                "buses": data.grid.bus_count,
            }
            row |= {"training_s": sum(epoch["seconds"] for epoch in model.curves)}
            row |= {"epoch_s": float(np.median([epoch["seconds"] for epoch in model.curves]))}
            row |= measure(model, data, options.solves)
            record(options.out, "certified", [row], ("grid", "seed"))


if __name__ == "__main__":
    main()
