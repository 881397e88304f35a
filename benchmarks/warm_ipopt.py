"""The yardstick: IPOPT from the best start that its user would have, with the multipliers.

Where snapshots follow in time, that is the optimum of the one before, and our own solver gets it
too. Independent draws have none, and start from a neighbour in total load.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from benchmarks.record import one_core, seconds
from opfcore.arrays import Ints, take
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.options import Options
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.learning.labels import Labels
from opfcore.problem.conditions import Conditions
from opfcore.problem.contingencies import Security
from opfcore.problem.penalties import Penalties
from opfcore.problem.solution import Solution, Start
from opfcore.security.outage_list import OutageList
from opfcore.security.secure import secure_optima
from opfcore.solvers.catalog import solver_for
from opfcore.solvers.chains import Chain, solve_chain

CHAINS = 3


def ipopt_among_draws(conditions: Conditions, mean: Start, solves: int) -> float:
    """Return the median seconds of about so many solves, in chains at three levels of load."""
    order, length = np.argsort(conditions.p_load.sum(axis=1)), max(solves // CHAINS, 1)
    times = []
    with one_core():
        for band in filter(len, np.array_split(order, CHAINS)):
            rows = band[max(len(band) - length, 0) // 2 :][:length]
            found = solve_chain(Chain("ipopt", conditions[rows], mean))
            times += list(found.seconds[found.solved])
    return float(np.median(times))


def through_the_day(snapshots: int, count: int) -> Ints:
    """Return a row from each of so many equal parts of a day, but never its first.

    They are drawn, since even steps could all fall on the hour, when the commitment changes.
    """
    parts, random = np.array_split(np.arange(1, snapshots), count), np.random.default_rng(0)
    return np.array([random.choice(part) for part in parts if len(part)])


def ipopt_in_time(grid: Grid, day: Labels, solves: int) -> Solution:
    """Solve so many of a day's snapshots on one core, each from the optimum of the one before."""
    rows = through_the_day(len(day), solves)
    conditions = Conditions.of(grid, day.snapshots[rows])
    with one_core():
        return solver_for("ipopt", conditions.grid).solve(conditions, take(day.optima, rows - 1))


def median_seconds(found: Solution) -> float:
    """Return the time of a solve. Those that failed are left out, which favours the solver."""
    return float(np.median(found.seconds[found.solved]))


def native_in_time(grid: Grid, day: Labels, prices: bool = False) -> Dispatch:
    """Answer all of a day's snapshots but the first as `--exact` does, from IPOPT's starts."""
    options = Options("native", prices)
    exact, builder = (
        ExactDispatcher(grid, options),
        DispatchBuilder(grid, day.snapshots[1:], options),
    )
    for rows in exact.batches(np.arange(len(day) - 1)):
        exact.keep_optima(builder, rows, take(day.optima, rows))
    return builder.finish()


def native_seconds_in_time(grid: Grid, day: Labels, prices: bool = False) -> float:
    """Return a snapshot's share of that on one core, with the check."""
    with one_core():
        return seconds(lambda: native_in_time(grid, day, prices)) / (len(day) - 1)


class _Remembering:
    """The native solver, which keeps the last limits after outages that it solved under."""

    name: ClassVar[str] = "native"
    batched: ClassVar[bool] = True

    def __init__(self, grid: Grid) -> None:
        self._solver = solver_for("native", grid)
        self.last: tuple[Conditions, Solution] | None = None

    def solve(
        self, conditions: Conditions, start: Start | None = None, hurried: bool = False
    ) -> Solution:
        found = self._solver.solve(conditions, start, hurried)
        self.last = (conditions, found) if found.solved.all() else self.last
        return found


def after_securing(
    grid: Grid, day: Labels, security: Security, row: int
) -> tuple[Conditions, Start]:
    """Secure the snapshot before `row`. Return `row` under the same limits, and that optimum."""
    before, now = (Conditions.of(grid, day.snapshots[[each]]) for each in (row - 1, row))
    solver, plain = _Remembering(now.grid), take(day.optima, [row - 1])
    secure_optima(solver, before, plain, OutageList(now.grid, security), Penalties())
    limited, start = solver.last or (before, plain)
    return replace(now, outage_limits=limited.outage_limits), start
