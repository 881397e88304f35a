"""Secure dispatch of a Texas day, on the hour: by the solver, and by a model trained for it.

Each name is a folder in the layout of `dailyopf example`, or `example` itself. Linux only.
"""

import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.operating_day import read_day, retrained
from benchmarks.record import arguments, one_core, record, seconds
from benchmarks.warm_ipopt import warm_ipopt_seconds
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model
from opfcore.dispatch.options import Options
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import read_contingencies
from opfcore.learning.evaluation import gap_percent
from opfcore.learning.labels import label_all
from opfcore.problem.conditions import Conditions
from opfcore.problem.contingencies import Security
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.status import WITHOUT_SOLVER

SOLVES = 6  # of IPOPT, before and after each thing that is timed
Yardstick = Callable[[], float]


def warm_ipopt(grid: Grid, day: Snapshots) -> Yardstick:
    """Return what times a solve with no outage in view. A whole day gives it the nearest starts."""
    solved = label_all(grid, day)
    conditions = Conditions.of(grid, solved.snapshots)
    return partial(warm_ipopt_seconds, conditions, solved.optima.mean(), SOLVES)


def by_solver(
    grid: Grid, snapshots: Snapshots, security: Security, ipopt_seconds: Yardstick
) -> tuple[dict[str, Any], Dispatch]:
    """Time each snapshot alone, and then all as one batch."""
    exact = ExactDispatcher(grid, Options(security=security))
    checking = Options(security=Security(security.contingencies, security.emergency_factor))
    before, found = ExactDispatcher(grid, checking).answer(snapshots), exact.answer(snapshots)
    assert before.secure is not None and before.worst_contingency_percent is not None  # noqa: PT018
    assert found.secure is not None and found.worst_contingency_percent is not None  # noqa: PT018
    alone, ipopt = [], [ipopt_seconds()]
    for rows in np.array_split(np.arange(len(snapshots)), 4):
        with one_core():
            alone += [seconds(partial(exact.answer, snapshots[[row]])) for row in rows]
        ipopt.append(ipopt_seconds())
    with one_core():
        batch = seconds(partial(exact.answer, snapshots)) / len(snapshots)
    solve, extra = float(np.median(ipopt)), gap_percent(found.cost, before.cost)
    figures = {
        "snapshots": len(snapshots),
        "secure_before": int(before.secure.sum()),
        "secure": int(found.secure.sum()),
        "unnamed": int(np.sum(~found.secure & (found.reason == ""))),
        "worst_before_pct": before.worst_contingency_percent.max(),
        "worst_pct": found.worst_contingency_percent.max(),
        "cost_day_pct": 100 * (found.cost.sum() / before.cost.sum() - 1),
        "cost_day": found.cost.sum() - before.cost.sum(),
        "cost_worst_pct": extra.max(),
        "ipopt_ms": 1e3 * solve,
        "batch_solves": batch / solve,
        "alone_solves": np.mean(alone) / solve,
        "slowest_solves": max(alone) / solve,
    }
    return figures, found


def by_model(
    model: Model, snapshots: Snapshots, security: Security, ipopt_seconds: Yardstick, best: Dispatch
) -> list[dict[str, Any]]:
    """Return a row with the last check and the solver behind it, and a row without."""
    rows = []
    checking = Security(security.contingencies, security.emergency_factor)
    for timed, judged in ((security, security), (None, checking)):
        found, ipopt = model.answer(snapshots, security=judged), ipopt_seconds()
        with one_core():
            each = seconds(partial(model.answer, snapshots, security=timed)) / len(snapshots)
        ipopt = (ipopt + ipopt_seconds()) / 2
        assert found.secure is not None and best.secure is not None  # noqa: PT018
        fast = found.secure & np.isin(found.status, WITHOUT_SOLVER)
        gap = gap_percent(found.cost, best.cost)[fast & best.secure]
        rows.append(
            {
                "last_check": timed is not None,
                "secure": int(found.secure.sum()),
                "without_solver": int(fast.sum()),
                "gap_mean_pct": gap.mean(),
                "gap_least_pct": gap.min(),
                "gap_worst_pct": gap.max(),
                "ms": 1e3 * each,
                "solves": each / ipopt,
            }
        )
    return rows


def main(argv: Sequence[str] | None = None) -> None:
    """Write the tables `security` and `secure_model`."""
    parser = arguments(__doc__, ["example"])
    parser.add_argument("--emergency-factor", type=float, default=1.1)
    parser.add_argument("--no-model", action="store_true", help="time the solver alone")
    options = parser.parse_args(argv)
    for name in options.grids:
        with tempfile.TemporaryDirectory() as folder:
            day = read_day(name, Path(folder))
            key: dict[str, Any] = {"grid": name.rpartition(":")[0] + Path(name).name}
            security = Security(read_contingencies("all", day.grid), options.emergency_factor, True)
            on_the_hour = day.actual.timestamps.astype("datetime64[h]") == day.actual.timestamps
            given = day.actual[on_the_hour], security, warm_ipopt(day.grid, day.actual)
            figures, best = by_solver(day.grid, *given)
            record(options.out, "security", [key | figures])
            if options.no_model:
                continue
            asked = ["--secure", "--emergency-factor", str(options.emergency_factor)]
            model, run = retrained(Path(folder), day.options + asked)
        names = "secure_share", "securable_share", "gap_mean_pct", "watched_pairs"
        key |= {f"held_out_{name}": model.metrics.get(name) for name in names}
        key |= {"retraining_s": run["wall_s"]}
        rows = [key | row for row in by_model(model, *given, best)]
        record(options.out, "secure_model", rows, ("grid", "last_check"))


if __name__ == "__main__":
    main()
