"""The native solver, with IPOPT behind it."""

from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from opfcore.arrays import with_rows
from opfcore.grid.model import Grid
from opfcore.problem.check import accepted, check_point
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start
from opfcore.solvers.interior_point.solver import INFEASIBLE, InteriorPoint
from opfcore.solvers.ipopt.solver import Ipopt


class NativeThenIpopt:
    """IPOPT gets the snapshots that end neither at a checked optimum nor at a least violation."""

    name: ClassVar[str] = InteriorPoint.name
    batched: ClassVar[bool] = True

    def __init__(self, grid: Grid) -> None:
        self._grid, self._native = grid, InteriorPoint(grid)

    @cached_property
    def _ipopt(self) -> Ipopt:
        return Ipopt(self._grid)

    def solve(
        self, conditions: Conditions, start: Start | None = None, hurried: bool = False
    ) -> Solution:
        """Solve each snapshot. IPOPT starts cold, since `start` has already failed."""
        found = self._native.solve(conditions, start, hurried)
        finished = found.solved & accepted(conditions, check_point(conditions, found.point))
        finished |= (found.return_status == INFEASIBLE) | ~np.isfinite(conditions.loads).all(axis=1)
        if hurried or finished.all():
            return found
        rows = np.flatnonzero(~finished)
        again = self._ipopt.solve(conditions[rows])
        return with_rows(found, rows, replace(again, seconds=again.seconds + found.seconds[rows]))
