"""Answers as they are gathered: the only way in for a certified one is through the check."""

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.inputs.from_arrays import require_usable
from opfcore.problem.check import check, in_user_units
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import OperatingPoint
from opfcore.problem.status import Status

_STATUS_TYPE = np.array(list(Status), dtype=str).dtype


class DispatchBuilder:
    """A dispatch being filled in. Every snapshot is `failed` until something answers it."""

    def __init__(self, grid: Grid, snapshots: Snapshots) -> None:
        require_usable(grid, snapshots)
        self._grid, self._snapshots = grid, snapshots
        count = len(snapshots)
        self._status = np.full(count, Status.FAILED, _STATUS_TYPE)
        self.reason = np.full(count, "", dtype=object)
        self.solver = np.full(count, "", dtype=object)
        self._cost_and_residuals = np.full((3, count), np.nan)
        self._units = np.empty((2, count, len(grid.generators.bus)))
        self._buses = np.empty((2, count, grid.bus_count))

    def conditions(self, rows: Ints | slice) -> Conditions:
        """Return what is asked in some of the rows."""
        return Conditions.of(self._grid, self._snapshots[rows])

    def keep_if_certified(self, status: Status, rows: Ints, point: OperatingPoint) -> Bools:
        """Keep those of the points that pass the check. Return which did."""
        conditions, numbers = self.conditions(rows), in_user_units(self._grid, point)
        checked = check(conditions, *numbers)
        kept = checked.certified
        totals = conditions.costs.total(point.p), checked.violation, checked.mismatch
        self._store(status, rows[kept], [array[kept] for array in (*totals, *numbers)])
        return kept

    def keep_unchecked(
        self, rows: Ints, point: OperatingPoint, cost: Floats, mismatch: Floats
    ) -> None:
        """Keep solved power flows as they are."""
        totals = cost, np.full(len(rows), np.nan), mismatch
        self._store(Status.UNCHECKED, rows, [*totals, *in_user_units(self._grid, point)])

    def finish(self) -> Dispatch:
        """Return the dispatch."""
        failed, grid = np.flatnonzero(self._status == Status.FAILED), self._grid
        for table, live in ((self._units, grid.generators), (self._buses, grid.buses)):
            table[:, :, ~live.in_service] = 0
            table[:, failed] = np.nan
        (cost, violation, mismatch), (p, q), (vm, va) = (
            self._cost_and_residuals,
            self._units,
            self._buses,
        )
        numbers = cost, violation, mismatch, p, q, vm, va
        return Dispatch(
            self._status,
            self.reason.astype(str),
            *numbers,
            grid,
            self._snapshots.rating_mva,
            self.solver.astype(str),
        )

    def _store(self, status: Status, rows: Ints, arrays: list[Floats]) -> None:
        self._status[rows], self._cost_and_residuals[:, rows] = status, arrays[:3]
        tables = (*self._units, *self._buses)
        lives = [self._grid.generators.in_service] * 2 + [self._grid.buses.in_service] * 2
        for table, live, array in zip(tables, lives, arrays[3:], strict=True):
            table[rows if live.all() else np.ix_(rows, live)] = array
