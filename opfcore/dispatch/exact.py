"""The last step: the solver, with its answer checked like any other, or why there is none."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Ints, take, with_rows
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.obstacles import obstacle
from opfcore.dispatch.result import Dispatch
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.from_arrays import snapshots_if_given
from opfcore.problem.conditions import Conditions, chunks
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import Solution, Start
from opfcore.problem.status import Status
from opfcore.problem.supply import Supply
from opfcore.solvers.catalog import solver_for, solver_kind
from opfcore.solvers.interface import Solver
from opfcore.solvers.names import SolverName

_own_optima: WeakKeyDictionary[Solver, Solution] = WeakKeyDictionary()


def solve(
    grid: Grid,
    p_mw: ArrayLike | None = None,
    q_mvar: ArrayLike | None = None,
    *,
    solver: SolverName = "auto",
) -> Dispatch:
    """Find the optimum for loads of (snapshots, buses), or for the case's own, with no model.

    Without `q_mvar` each bus keeps its nominal power factor.
    """
    if not isinstance(grid, Grid):
        raise InputError("The first argument must be a Grid. Read one with opfcore.read_grid.")
    given = snapshots_if_given(grid, p_mw, q_mvar)
    snapshots = Snapshots.nominal(grid) if given is None else given
    return ExactDispatcher(grid, solver).answer(snapshots)


def optimum_as_it_stands(solver: Solver, live: Grid) -> Start | None:
    """Return a start that depends on no batch: the optimum of the case's own loads, if any."""
    if solver not in _own_optima:
        _own_optima[solver] = solver.solve(Conditions.nominal(live))
    return _own_optima[solver] if _own_optima[solver].solved[0] else None


class ExactDispatcher:
    """Answers with a conventional solver alone, as `--exact` asks. Its optima are local ones."""

    def __init__(self, grid: Grid, solver: SolverName = "auto") -> None:
        self._grid, self._name, self._batched = grid, solver, solver_kind(solver).batched
        self._supply = Supply(grid.live)
        self._last: Start | None = None

    @cached_property
    def _solver(self) -> Solver:
        return solver_for(self._name, self._grid.live)

    def answer(self, snapshots: Snapshots) -> Dispatch:
        """Answer in batches, or else in order of total load, each from the last that solved."""
        builder, rows = DispatchBuilder(self._grid, snapshots), np.arange(len(snapshots))
        if self._batched:
            start = optimum_as_it_stands(self._solver, self._grid.live)
            for part in chunks(len(rows), self._grid.bus_count, at_least=64):
                self.answer_rows(builder, rows[part], start)
        else:
            for row in np.argsort(snapshots.p_mw.sum(axis=1), kind="stable"):
                self._last = self.answer_rows(builder, rows[[row]], self._last) or self._last
        return builder.finish()

    def answer_rows(
        self, builder: DispatchBuilder, rows: Ints, start: Start | None
    ) -> Solution | None:
        """Answer rows, or record why they have no answer. Return their optima if all have one.

        `start` has a row for each, or one for all.
        """
        conditions = builder.conditions(rows)
        tried = np.flatnonzero(~self._supply.falls_short(conditions))
        for place in np.setdiff1d(np.arange(len(rows)), tried):
            builder.reason[rows[place]] = self._supply.explain(conditions[place])
        if not len(tried):
            return None
        if start and len(start.point.p) > 1:
            start = take(start, tried)
        every, rows, conditions = len(tried) == len(rows), rows[tried], conditions[tried]
        found = self._solver.solve(conditions, start)
        left = self._keep(builder, rows, found)
        if len(left) and start and not self._batched:
            again = self._solver.solve(conditions[left])
            found = with_rows(found, left, again)
            left = left[self._keep(builder, rows[left], again)]
        builder.solver[rows] = found.solver
        for place in left:
            cause = self._supply.explain(conditions[place])
            builder.reason[rows[place]] = cause or obstacle(
                conditions[[place]], take(found, [place])
            )
        return found if every and not len(left) else None

    def _keep(self, builder: DispatchBuilder, rows: Ints, found: Solution) -> Ints:
        """Keep the optima that pass the check. Return the places of the rest."""
        kept = found.solved.copy()
        if kept.any():
            kept[found.solved] = builder.keep_if_certified(
                Status.SOLVER, rows[kept], take(found.point, kept)
            )
        return np.flatnonzero(~kept)
