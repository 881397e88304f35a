"""The last rung: IPOPT, with its answer checked like any other, or a reason why there is none."""

from functools import cached_property

import numpy as np

from opfcore.arrays import Floats
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE, CheckResult
from opfcore.problem.conditions import per_unit_loads
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.supply import Supply
from opfcore.solvers.ipopt.solver import Ipopt, Optima, Start


class ExactSolver:
    """Answers with the conventional solver alone."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._supply = grid, Supply(grid.live)
        self._last: Start | None = None

    @cached_property
    def _ipopt(self) -> Ipopt:
        return Ipopt(self._grid.live)

    def answer(self, snapshots: Snapshots) -> Dispatch:
        """Solve in order of total load, each snapshot started from the last that solved."""
        answers = DispatchBuilder(self._grid, snapshots)
        for row in np.argsort(snapshots.p_mw.sum(axis=1), kind="stable"):
            p_load, q_load = per_unit_loads(self._grid, snapshots[[row]])
            self._last = self.settle(answers, row, p_load[0], q_load[0], self._last) or self._last
        return answers.finish()

    def settle(
        self,
        answers: DispatchBuilder,
        row: int,
        p_load: Floats,
        q_load: Floats,
        start: Start | None,
    ) -> Start | None:
        """Answer one row and return its optimum as a start, or record why it has none."""
        cause = self._supply.explain(p_load)
        if not self._supply.hopeless(p_load):
            # A warm failure proves nothing, so a cold start comes before giving up.
            for guess in (None,) if start is None else (start, None):
                found = self._ipopt.solve(p_load, q_load, guess)
                point = found.p, found.q, found.vm, found.va
                if found.solved[0] and answers.offer("solver", np.array([row]), *point)[0]:
                    return found.mean_start()
            cause = cause or self._obstacle(found, answers.judge(row, *point))
        answers.reason[row] = cause
        return None

    def _obstacle(self, found: Optima, checked: CheckResult) -> str:
        """Name what stands in the way at the least infeasible point that IPOPT reached."""
        grid, ending = self._grid.live, f"IPOPT ended with {found.outcome[0]}"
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
