"""The last step: the solver, with its answer checked like any other, or why there is none."""

from collections.abc import Mapping
from os import PathLike
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Ints, take, with_rows
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.obstacles import obstacle
from opfcore.dispatch.result import Dispatch
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.from_arrays import snapshots_if_given, with_operations
from opfcore.problem.conditions import Conditions, chunks
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import Solution, Start
from opfcore.problem.status import Status
from opfcore.problem.supply import Supply
from opfcore.solvers.catalog import solver_for, solver_kind
from opfcore.solvers.interface import Solver
from opfcore.solvers.names import SolverName

Columns = Mapping[str, ArrayLike]
ShuntChoice = str | PathLike[str] | Columns

_own_optima: WeakKeyDictionary[Solver, Solution] = WeakKeyDictionary()


def solve(
    grid: Grid,
    p_mw: ArrayLike | None = None,
    q_mvar: ArrayLike | None = None,
    *,
    solver: SolverName = "auto",
    generators: Columns | None = None,
    branches: Columns | None = None,
    switched_shunts: ShuntChoice | None = None,
) -> Dispatch:
    """Find the optimum for loads of (snapshots, buses), or for the case's own, with no model.

    Without `q_mvar` each bus keeps its nominal power factor. The last three arguments give the
    units' limits and offers, the branches' outages and ratings, and the shunts that are controls.
    """
    if not isinstance(grid, Grid):
        raise InputError("The first argument must be a Grid. Read one with opfcore.read_grid.")
    given = snapshots_if_given(grid, p_mw, q_mvar)
    loads = Snapshots.nominal(grid) if given is None else given
    snapshots = with_operations(grid, loads, generators, branches, switched_shunts)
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
        self._last: Start | None = None

    def answer(self, snapshots: Snapshots) -> Dispatch:
        """Answer in batches, or else in order of total load, each from the last that solved."""
        builder, rows = DispatchBuilder(self._grid, snapshots), np.arange(len(snapshots))
        if self._batched:
            # The case's own optimum is a poor start under another commitment.
            live = snapshots.posed_on(self._grid).live
            solver = solver_for(self._name, live)
            start = optimum_as_it_stands(solver, live) if snapshots.status is None else None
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
        supply, solver = Supply(conditions.grid), solver_for(self._name, conditions.grid)
        tried = np.flatnonzero(~supply.falls_short(conditions))
        for place in np.setdiff1d(np.arange(len(rows)), tried):
            builder.reason[rows[place]] = supply.explain(conditions[place])
        if not len(tried):
            return None
        if start and start.point.p.shape[1] != conditions.p_max.shape[-1]:
            start = None  # it knows other units
        if start and len(start.point.p) > 1:
            start = take(start, tried)
        every, rows, conditions = len(tried) == len(rows), rows[tried], conditions[tried]
        found = solver.solve(conditions, start)
        left = self._keep(builder, rows, found)
        if len(left) and start and not self._batched:
            again = solver.solve(conditions[left])
            found = with_rows(found, left, again)
            left = left[self._keep(builder, rows[left], again)]
        builder.solver[rows] = found.solver
        for place in left:
            cause = supply.explain(conditions[place])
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
