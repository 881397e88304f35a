"""The last step: the solver, with its answer checked like any other, or why there is none."""

from functools import cached_property

import numpy as np

from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE, CheckResult
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import Solution, Start
from opfcore.problem.status import Status
from opfcore.problem.supply import Supply
from opfcore.solvers.catalog import DEFAULT_SOLVER
from opfcore.solvers.interface import Solver


class ExactDispatcher:
    """Answers with the conventional solver alone, as `--exact` asks. Its optima are local ones."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._supply = grid, Supply(grid.live)
        self._last: Start | None = None

    @cached_property
    def _solver(self) -> Solver:
        return DEFAULT_SOLVER(self._grid.live)

    def answer(self, snapshots: Snapshots) -> Dispatch:
        """Solve in order of total load, each snapshot started from the last that solved."""
        builder = DispatchBuilder(self._grid, snapshots)
        for row in np.argsort(snapshots.p_mw.sum(axis=1), kind="stable"):
            self._last = self.answer_row(builder, row, self._last) or self._last
        return builder.finish()

    def answer_row(
        self, builder: DispatchBuilder, row: int, start: Start | None
    ) -> Solution | None:
        """Answer one row and return its optimum, or record why it has none."""
        rows = np.array([row])
        conditions = builder.conditions(rows)
        cause = self._supply.explain(conditions[0])
        if not self._supply.falls_short(conditions[0]):
            for guess in (None,) if start is None else (start, None):
                found = self._solver.solve(conditions, guess)
                if (
                    found.solved[0]
                    and builder.keep_if_certified(Status.SOLVER, rows, found.point)[0]
                ):
                    return found
            cause = cause or self._obstacle(found, builder.check(rows, found.point))
        builder.reason[row] = cause
        return None

    def _obstacle(self, found: Solution, checked: CheckResult) -> str:
        """Name what stands in the way at the solver's last iterate."""
        grid, ending = self._grid.live, f"{self._solver.name} ended with {found.return_status[0]}"
        buses, branches = grid.buses, grid.branches
        for kind, what in (("flow", "rating"), ("angle", "angle limit")):
            excess = checked.excess[kind][0]
            if excess.max(initial=0) > LIMIT_TOLERANCE:
                at = excess.argmax()
                start, end = buses.number[[branches.from_bus[at], branches.to_bus[at]]]
                where = f"branch {branches.number[at]} (bus {start} to {end})"
                return f"the {what} of {where} cannot be met; {ending}"
        if not checked.mismatch[0] > BALANCE_TOLERANCE:
            return f"no feasible dispatch was found; {ending}"
        at = checked.worst_bus[0]
        where = f"the load at bus {buses.number[at]} cannot be met"
        loaded = np.flatnonzero(checked.excess["flow"][0] > -LIMIT_TOLERANCE)
        feeding = loaded[(branches.from_bus[loaded] == at) | (branches.to_bus[loaded] == at)]
        if len(feeding):
            return f"{where} within the rating of branch {branches.number[feeding[0]]}; {ending}"
        if checked.excess["vm"][0, at] > -LIMIT_TOLERANCE:
            return f"{where} within its voltage limits; {ending}"
        return f"{where} within the limits; {ending}"
