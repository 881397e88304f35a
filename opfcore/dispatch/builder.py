"""Answers as they are gathered: the only way in for a certified one is through the check."""

from dataclasses import replace
from typing import Any

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.constraints import Constraints, constraints_of
from opfcore.dispatch.options import Options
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
from opfcore.security.outage_list import OutageList
from opfcore.security.verdict import Verdict, check_outages
from opfcore.security.violations import Violations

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
        self.outages = OutageList(live, options.security) if options.security else None
        self._verdicts: dict[int, Verdict] = {}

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
        self, rows: Ints, conditions: Conditions, optima: Start
    ) -> tuple[Bools, Constraints]:
        """Keep a solver's answers: those that pass the check and, if asked, least violations.

        Return which were either, and the limits of the least violations.
        """
        checked, answer = _checked(conditions, optima.point)
        options, certified = self._options, checked.certified
        relaxed = accepted(conditions, checked) & ~certified
        self._store(Status.SOLVER, rows, answer, certified)
        self._store(Status.RELAXED, rows, answer, relaxed & options.relax)
        limits = Constraints.gathered([])
        if options.prices or relaxed.any():
            limits = constraints_of(conditions, checked, optima.multipliers, rows)
        listed = (certified & options.prices) | (relaxed & options.relax)
        self._constraints.append(take(limits, np.isin(limits.snapshot, rows[listed])))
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
        for table, live in ((self._units, self._in_play), (self._buses, grid.buses.in_service)):
            table[:, :, ~live] = 0
            table[:, failed] = np.nan
        (cost, violation, mismatch), (p, q), (vm, va) = (
            self._cost_and_residuals,
            self._units,
            self._buses,
        )
        numbers = cost, violation, mismatch, p, q, vm, va
        prices, options = {}, self._options
        if self._prices is not None:
            lmp, energy, loss = self._prices
            prices = {"lmp": lmp, "lmp_energy": energy, "lmp_loss": loss}
            prices["lmp_congestion"] = lmp - energy - loss
        listed = options.prices or options.relax
        return Dispatch(
            self._status,
            self.reason.astype(str),
            *numbers,
            grid,
            self._snapshots.rating_mva,
            self.solver.astype(str),
            self._snapshots.closed,
            self._b_shunt,
            self.iterations,
            constraints=Constraints.gathered(self._constraints) if listed else None,
            **prices,
            **self._security(),
        )

    def verdict(self, row: int) -> Verdict:
        """Check the answer that a row has now against the outages, unless that has been done."""
        if row not in self._verdicts:
            assert self.outages is not None
            analysis = Analysis(self.outages, self.conditions(np.array([row]))[0], self.point(row))
            self._verdicts[row] = check_outages(analysis)
        return self._verdicts[row]

    def point(self, row: int) -> OperatingPoint:
        """Return a row's answer, from the numbers that the user gets."""
        live = self._grid.buses.in_service
        p, q = self._units[:, row, self._in_play] / self._grid.base_mva
        vm, va = self._buses[:, row, live]
        b_shunt = None if self._b_shunt is None else self._b_shunt[row, live]
        return OperatingPoint(p, q, vm, np.radians(va), b_shunt)

    def _security(self) -> dict[str, Any]:
        if self.outages is None:
            return {}
        secure, worst = np.zeros(len(self._status), bool), np.full(len(self._status), np.nan)
        parts = []
        for row in np.flatnonzero(self._status != Status.FAILED).tolist():
            verdict = self.verdict(row)
            secure[row], worst[row] = verdict.secure, verdict.worst_percent
            parts.append(replace(verdict.violations, snapshot=verdict.violations.snapshot + row))
        broken = Violations.gathered(parts)
        return {"secure": secure, "worst_contingency_percent": worst, "contingencies": broken}

    def _store(self, status: Status, rows: Ints, arrays: list[Floats], kept: Bools) -> None:
        if not kept.all():
            rows, arrays = rows[kept], [array[kept] for array in arrays]
        self._status[rows], self._cost_and_residuals[:, rows] = status, arrays[:3]
        for row in self._verdicts.keys() & set(rows.tolist()):
            del self._verdicts[row]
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
