"""Answers as they are gathered: the only way in for a certified one is through the check."""

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.inputs.from_arrays import require_usable
from opfcore.problem.check import CheckResult, check
from opfcore.problem.snapshots import Snapshots


class DispatchBuilder:
    """A dispatch being filled in. Every snapshot is `failed` until something answers it."""

    def __init__(self, grid: Grid, snapshots: Snapshots) -> None:
        require_usable(grid, snapshots)
        self._grid, self._snapshots = grid, snapshots
        count = len(snapshots)
        self._status = np.full(count, "failed", dtype="U9")
        self.reason = np.full(count, "", dtype=object)
        self._figures = np.full((3, count), np.nan)
        self._units = np.empty((2, count, len(grid.generators.bus)))
        self._buses = np.empty((2, count, grid.bus_count))

    @property
    def unanswered(self) -> Ints:
        """The rows that still need an answer."""
        return np.flatnonzero(self._status == "failed")

    def offer(self, status: str, rows: Ints, p: Floats, q: Floats, vm: Floats, va: Floats) -> Bools:
        """Keep those dispatches of the live grid, in p.u., that pass. Return which did."""
        numbers = self._in_user_units(p, q, vm, va)
        checked = self._check(rows, numbers)
        kept = checked.certified
        figures = self._grid.live.costs.total(p), checked.violation, checked.mismatch
        self._store(status, rows[kept], [array[kept] for array in (*figures, *numbers)])
        return kept

    def judge(self, row: int, p: Floats, q: Floats, vm: Floats, va: Floats) -> CheckResult:
        """Return the check's verdict on one dispatch, without keeping it."""
        return self._check(np.array([row]), self._in_user_units(p, q, vm, va))

    def keep_unchecked(
        self, rows: Ints, mismatch: Floats, p: Floats, q: Floats, vm: Floats, va: Floats
    ) -> None:
        """Keep solved power flows as they are."""
        figures = self._grid.live.costs.total(p), np.full(len(rows), np.nan), mismatch
        self._store("unchecked", rows, [*figures, *self._in_user_units(p, q, vm, va)])

    def finish(self) -> Dispatch:
        """Return the dispatch."""
        failed, grid = self.unanswered, self._grid
        for table, live in ((self._units, grid.generators), (self._buses, grid.buses)):
            table[:, :, ~live.in_service] = 0
            table[:, failed] = np.nan
        (cost, violation, mismatch), (p, q), (vm, va) = self._figures, self._units, self._buses
        reason = self.reason.astype(str)
        return Dispatch(self._status, reason, cost, violation, mismatch, p, q, vm, va, grid)

    def _in_user_units(self, p: Floats, q: Floats, vm: Floats, va: Floats) -> list[Floats]:
        return [p * self._grid.base_mva, q * self._grid.base_mva, vm, np.degrees(va)]

    def _check(self, rows: Ints, numbers: list[Floats]) -> CheckResult:
        load = np.empty((len(rows), self._grid.bus_count), complex)
        load.real, load.imag = self._snapshots.p_mw[rows], self._snapshots.q_mvar[rows]
        live = self._grid.buses.in_service
        return check(self._grid.live, load if live.all() else load[:, live], *numbers)

    def _store(self, status: str, rows: Ints, arrays: list[Floats]) -> None:
        self._status[rows], self._figures[:, rows] = status, arrays[:3]
        tables = (*self._units, *self._buses)
        lives = [self._grid.generators.in_service] * 2 + [self._grid.buses.in_service] * 2
        for table, live, array in zip(tables, lives, arrays[3:], strict=True):
            table[rows if live.all() else np.ix_(rows, live)] = array
