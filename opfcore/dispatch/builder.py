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
        self._in_play = snapshots.posed_on(grid).generators.in_service
        count = len(snapshots)
        self._status = np.full(count, Status.FAILED, _STATUS_TYPE)
        self.reason = np.full(count, "", dtype=object)
        self.solver = np.full(count, "", dtype=object)
        self._cost_and_residuals = np.full((3, count), np.nan)
        self._units = np.empty((2, count, len(grid.generators.bus)))
        self._buses = np.empty((2, count, grid.bus_count))
        switched = snapshots.shunts is not None and len(snapshots.shunts.bus)
        self._b_shunt = np.tile(grid.buses.b_shunt, (count, 1)) if switched else None

    def conditions(self, rows: Ints | slice) -> Conditions:
        """Return what is asked in some of the rows."""
        return Conditions.of(self._grid, self._snapshots[rows])

    def keep_if_certified(self, status: Status, rows: Ints, point: OperatingPoint) -> Bools:
        """Keep those of the points that pass the check. Return which did."""
        conditions = self.conditions(rows)
        numbers = _as_given(conditions, point)
        checked = check(conditions, *numbers)
        kept = checked.certified
        totals = conditions.cost(point.p), checked.violation, checked.mismatch
        arrays = [*totals, *numbers]
        self._store(status, rows[kept], arrays if kept.all() else [a[kept] for a in arrays])
        return kept

    def keep_unchecked(
        self, rows: Ints, conditions: Conditions, point: OperatingPoint, mismatch: Floats
    ) -> None:
        """Keep solved power flows as they are."""
        totals = conditions.cost(point.p), np.full(len(rows), np.nan), mismatch
        self._store(Status.UNCHECKED, rows, [*totals, *_as_given(conditions, point)])

    def finish(self) -> Dispatch:
        """Return the dispatch."""
        failed, grid = np.flatnonzero(self._status == Status.FAILED), self._grid
        for table, live in ((self._units, self._in_play), (self._buses, grid.buses.in_service)):
            table[:, :, ~live] = 0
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
            self._snapshots.closed,
            self._b_shunt,
        )

    def _store(self, status: Status, rows: Ints, arrays: list[Floats]) -> None:
        self._status[rows], self._cost_and_residuals[:, rows] = status, arrays[:3]
        tables = (*self._units, *self._buses, self._b_shunt)
        lives = [self._in_play] * 2 + [self._grid.buses.in_service] * 3
        for table, live, array in zip(tables, lives, arrays[3:], strict=False):
            if table is not None:
                table[rows if live.all() else np.ix_(rows, live)] = array


def _as_given(conditions: Conditions, point: OperatingPoint) -> tuple[Floats, ...]:
    """Return the numbers that the user gets, with exact zeros for what is off or de-energised."""
    p, q, vm, va = in_user_units(conditions.grid, point)
    if conditions.on is not None:
        p, q = np.where(conditions.on, p, 0), np.where(conditions.on, q, 0)
    if conditions.energised is not None:
        vm, va = np.where(conditions.energised, vm, 0), np.where(conditions.energised, va, 0)
    return (p, q, vm, va) if point.b_shunt is None else (p, q, vm, va, point.b_shunt)
