"""Secure dispatch of a Texas day, on the hour: by the solver, and by a model trained for it.

Each name is a folder in the layout of `dailyopf example`, or `example` itself. Linux only.
"""

import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.operating_day import read_day, retrained
from benchmarks.record import arguments, one_core, record, seconds
from benchmarks.warm_ipopt import after_securing, ipopt_in_time, median_seconds, through_the_day
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model, load_model
from opfcore.dispatch.options import Options
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import read_contingencies
from opfcore.learning.evaluation import gap_percent
from opfcore.learning.labels import Labels, label_all
from opfcore.problem.contingencies import Security
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.status import WITHOUT_SOLVER
from opfcore.solvers.catalog import solver_for

SOLVES = 12  # of IPOPT, before and after each thing that is timed: those of `operating_day`
SECURE_SOLVES = 4
Yardstick = Callable[[], float]


def warm_ipopt(grid: Grid, day: Labels) -> Yardstick:
    """Return what times a solve with no outage in view."""
    return lambda: median_seconds(ipopt_in_time(grid, day, SOLVES))


def under_earlier_limits(grid: Grid, day: Labels, security: Security) -> dict[str, Any]:
    """Time one solve by each solver, from the secure optimum before and under its limits.

    No secure dispatch by that solver could take less: it has no check, and no further round.
    """
    rows = through_the_day(len(day), SECURE_SOLVES)
    posed, figures = [after_securing(grid, day, security, row) for row in rows], {}
    for name in ("ipopt", "native"):
        solver = solver_for(name, posed[0][0].grid)
        with one_core():
            # Twice each, since IPOPT's first solve of a new problem also allocates for it.
            found = [[solver.solve(*each) for _ in range(2)][1] for each in posed]
        times = [each.seconds[0] for each in found if each.solved[0]]
        figures[f"secure_{name}_ms"] = 1e3 * np.median(times)
        figures[f"secure_{name}_failed"] = len(found) - len(times)
    return figures


def by_solver(
    grid: Grid, snapshots: Snapshots, security: Security, ipopt_seconds: Yardstick
) -> tuple[dict[str, Any], Dispatch]:
    """Time each snapshot alone, and then all as one batch."""
    exact = ExactDispatcher(grid, Options(security=security))
    checking = Options(security=Security(security.contingencies, security.emergency_factor))
    before = ExactDispatcher(grid, checking).answer(snapshots)
    exact.answer(snapshots[:1])  # to load the kernels
    assert before.secure is not None and before.worst_contingency_percent is not None  # noqa: PT018
    alone, ipopt = [], [ipopt_seconds()]
    for rows in np.array_split(np.arange(len(snapshots)), 4):
        with one_core():
            alone += [seconds(partial(exact.answer, snapshots[[row]])) for row in rows]
        ipopt.append(ipopt_seconds())
    with one_core():
        began, found = time.perf_counter(), exact.answer(snapshots)
        batch = (time.perf_counter() - began) / len(snapshots)
    assert found.secure is not None and found.worst_contingency_percent is not None  # noqa: PT018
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
        "batch_ms": 1e3 * batch,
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
    parser.add_argument("--model", type=Path, help="an exported one, in place of retraining")
    options = parser.parse_args(argv)
    for name in options.grids:
        with tempfile.TemporaryDirectory() as folder:
            day = read_day(name, Path(folder))
            key: dict[str, Any] = {"grid": name.rpartition(":")[0] + Path(name).name}
            security = Security(read_contingencies("all", day.grid), options.emergency_factor, True)
            on_the_hour = day.actual.timestamps.astype("datetime64[h]") == day.actual.timestamps
            solved = label_all(day.grid, day.actual)
            given = day.actual[on_the_hour], security, warm_ipopt(day.grid, solved)
            figures, best = by_solver(day.grid, *given)
            figures |= under_earlier_limits(day.grid, solved, security)
            figures["batch_secure_solves"] = figures["batch_ms"] / figures["secure_ipopt_ms"]
            record(options.out, "security", [key | figures])
            if options.no_model:
                continue
            asked = ["--secure", "--emergency-factor", str(options.emergency_factor)]
            if options.model:
                model = load_model(options.model)
            else:
                model, run = retrained(Path(folder), day.options + asked)
                key["retraining_s"] = run["wall_s"]
        names = "secure_share", "securable_share", "gap_mean_pct", "watched_pairs"
        key |= {f"held_out_{name}": model.metrics.get(name) for name in names}
        rows = [key | row for row in by_model(model, *given, best)]
        record(options.out, "secure_model", rows, ("grid", "last_check"))


if __name__ == "__main__":
    main()
