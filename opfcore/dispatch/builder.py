"""Answers as they are gathered: the only way in for a certified one is through the check."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.constraints import Constraints, constraints_of
from opfcore.dispatch.options import Options
from opfcore.dispatch.outage_checks import OutageChecks
from opfcore.dispatch.prices import nodal_prices
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.inputs.from_arrays import require_usable
from opfcore.problem.check import CheckResult, accepted, check, in_user_units
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import OperatingPoint, Start
from opfcore.problem.status import Status
from opfcore.security.analysis import Analysis
from opfcore.security.rounds import Secured
from opfcore.security.verdict import check_outages

_STATUS_TYPE = np.array(list(Status), dtype=str).dtype


class DispatchBuilder:
    """A dispatch being filled in. Every snapshot is `failed` until something answers it."""

    def __init__(self, grid: Grid, snapshots: Snapshots, options: Options | None = None) -> None:
        require_usable(grid, snapshots)
        self._grid, self._snapshots = grid, snapshots
        self._options = options = options or Options()
        self._in_play = snapshots.posed_on(grid).generators.in_service
        count = len(snapshots)
        self._status = np.full(count, Status.FAILED, _STATUS_TYPE)
        self.reason = np.full(count, "", dtype=object)
        self.solver = np.full(count, "", dtype=object)
        self.iterations = np.zeros(count, int)
        self._prices = np.full((3, count, grid.bus_count), np.nan) if options.prices else None
        self._constraints: list[Constraints] = []
        self._cost_and_residuals = np.full((3, count), np.nan)
        self._units = np.empty((2, count, len(grid.generators.bus)))
        self._buses = np.empty((2, count, grid.bus_count))
        switched = snapshots.shunts is not None and len(snapshots.shunts.bus)
        self._b_shunt = np.tile(grid.buses.b_shunt, (count, 1)) if switched else None
        live = snapshots.posed_on(grid).live
        self.outages = OutageChecks(live, options.security) if options.security else None

    def conditions(self, rows: Ints | slice) -> Conditions:
        """Return what is asked in some of the rows."""
        return Conditions.of(self._grid, self._snapshots[rows])

    def unanswered(self) -> Ints:
        """Return the rows that nothing has answered."""
        return np.flatnonzero(self._status == Status.FAILED)

    def keep_if_certified(self, status: Status, rows: Ints, point: OperatingPoint) -> Bools:
        """Keep those of the points that pass the check. Return which did."""
        checked, answer = _checked(self.conditions(rows), point)
        self._store(status, rows, answer, checked.certified)
        return checked.certified

    def keep_optima(
        self, rows: Ints, conditions: Conditions, optima: Start, secured: Mapping[int, Secured]
    ) -> tuple[Bools, Constraints]:
        """Keep a solver's answers: those that pass the check and, if asked, least violations.

        `secured` has, by place, how the secure ones ended. Return which were either, and the
        limits of the least violations.
        """
        checked, answer = _checked(conditions, optima.point)
        options, certified = self._options, checked.certified
        relaxed = accepted(conditions, checked) & ~certified
        self._store(Status.SOLVER, rows, answer, certified)
        self._store(Status.RELAXED, rows, answer, relaxed & options.relax)
        limits = Constraints.gathered([])
        if options.prices or options.secure or relaxed.any():
            limits = constraints_of(conditions, checked, optima.multipliers, rows)
        listed = (certified & (options.prices or options.secure)) | (relaxed & options.relax)
        self._constraints.append(take(limits, np.isin(limits.snapshot, rows[listed])))
        for place in secured:
            if self.outages and listed[place]:
                self._constraints.append(self.outages.keep(int(rows[place]), secured[place]))
        if self._prices is not None and listed.any():
            priced = (
                (conditions, optima) if listed.all() else (conditions[listed], take(optima, listed))
            )
            for table, part in zip(self._prices, nodal_prices(*priced), strict=True):
                table[np.ix_(rows[listed], self._grid.buses.in_service)] = part
        return certified | relaxed, take(limits, np.isin(limits.snapshot, rows[relaxed]))

    def keep_unchecked(
        self, rows: Ints, conditions: Conditions, point: OperatingPoint, mismatch: Floats
    ) -> None:
        """Keep solved power flows as they are."""
        totals = conditions.cost(point.p), np.full(len(rows), np.nan), mismatch
        answer = [*totals, *_as_given(conditions, point)]
        self._store(Status.UNCHECKED, rows, answer, np.ones(len(rows), bool))

    def finish(self) -> Dispatch:
        """Return the dispatch."""
        failed, grid = self.unanswered(), self._grid
        asked: dict[str, Any] = {}
        if outages := self.outages:
            insecure = self.insecure()
            for row in insecure if self._options.secure else ():
                obstacle = f"not secure: {outages.verdicts[row].obstacle}"
                self.reason[row] = "; ".join(filter(None, (self.reason[row], obstacle)))
            asked = outages.fields(len(self._status))
        for table, live in ((self._units, self._in_play), (self._buses, grid.buses.in_service)):
            table[:, :, ~live] = 0
            table[:, failed] = np.nan
        (cost, violation, mismatch), (p, q), (vm, va) = (
            self._cost_and_residuals,
            self._units,
            self._buses,
        )
        prices, options = {}, self._options
        if self._prices is not None:
            lmp, energy, loss = self._prices
            prices = {"lmp": lmp, "lmp_energy": energy, "lmp_loss": loss}
            prices["lmp_congestion"] = lmp - energy - loss
        listed = options.prices or options.relax or options.secure
        return Dispatch(
            self._status,
            self.reason.astype(str),
            cost,
            violation,
            mismatch,
            p,
            q,
            vm,
            va,
            grid,
            self._snapshots.rating_mva,
            self.solver.astype(str),
            self._snapshots.closed,
            self._b_shunt,
            self.iterations,
            constraints=Constraints.gathered(self._constraints) if listed else None,
            **asked | prices,
        )

    def insecure(self) -> Ints:
        """Return the rows whose answer is not secure. Check those that have not been."""
        assert self.outages is not None
        verdicts, live = self.outages.verdicts, self._grid.buses.in_service
        for row in set(np.flatnonzero(self._status != Status.FAILED).tolist()) - verdicts.keys():
            p, q = self._units[:, row, self._in_play] / self._grid.base_mva
            vm, va = self._buses[:, row, live]
            b_shunt = None if self._b_shunt is None else self._b_shunt[row, live]
            point = OperatingPoint(p, q, vm, np.radians(va), b_shunt)
            posed = self.conditions(np.array([row]))
            if self._status[row] == Status.RELAXED:  # which may have left an island dark
                posed = posed.relaxed(self._options.penalties)
            verdicts[row] = check_outages(Analysis(self.outages.listed, posed[0], point))
        return np.array(sorted(row for row, its in verdicts.items() if not its.secure), int)

    def _store(self, status: Status, rows: Ints, arrays: list[Floats], kept: Bools) -> None:
        if not kept.all():
            rows, arrays = rows[kept], [array[kept] for array in arrays]
        self._status[rows], self._cost_and_residuals[:, rows] = status, arrays[:3]
        if self.outages:
            for row in rows.tolist():
                self.outages.verdicts.pop(row, None)
        tables = (*self._units, *self._buses, self._b_shunt)
        lives = [self._in_play] * 2 + [self._grid.buses.in_service] * 3
        for table, live, array in zip(tables, lives, arrays[3:], strict=False):
            if table is not None:
                table[rows if live.all() else np.ix_(rows, live)] = array


def _checked(conditions: Conditions, point: OperatingPoint) -> tuple[CheckResult, list[Floats]]:
    """Return the check of the numbers that the user gets, and all that is stored of them."""
    numbers = _as_given(conditions, point)
    checked = check(conditions, *numbers)
    return checked, [conditions.cost(point.p), checked.violation, checked.mismatch, *numbers]


def _as_given(conditions: Conditions, point: OperatingPoint) -> tuple[Floats, ...]:
    """Return the numbers that the user gets, with exact zeros for what is off or de-energised."""
    p, q, vm, va = in_user_units(conditions.grid, point)
    if conditions.on is not None:
        p, q = np.where(conditions.on, p, 0), np.where(conditions.on, q, 0)
    if conditions.energised is not None:
        vm, va = np.where(conditions.energised, vm, 0), np.where(conditions.energised, va, 0)
    return (p, q, vm, va) if point.b_shunt is None else (p, q, vm, va, point.b_shunt)
