"""The batched power flow of a regulated layout, on any set of closed branches."""

import copy
from collections.abc import Iterator
from typing import Self

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, distinct_rows
from opfcore.grid.islands import islands
from opfcore.powerflow.balancing import Balancing
from opfcore.powerflow.controls import DROOP, ControlLayout
from opfcore.powerflow.estimators import Estimator
from opfcore.powerflow.monitored import Monitored
from opfcore.powerflow.power_flow import (
    NO_ROWS,
    LinearisationPoint,
    PowerFlow,
    PowerFlowSolution,
    as_float64,
)
from opfcore.powerflow.regulated import solve_regulated_tiles
from opfcore.powerflow.regulated_adjoint import own_gradient_tiles
from opfcore.powerflow.regulators import Regulators
from opfcore.powerflow.topology import with_open_branches
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

REFINING_SWEEPS = 6  # regulators make a snapshot's Jacobian differ far more from the mean
_NO_LIMIT = 100.0  # p.u.: stands in for an infinite reactive limit


class RegulatedPowerFlow(PowerFlow):
    """It has one topology, and `by_topology` gives others. `linearise` omits the regulators."""

    def __init__(self, layout: ControlLayout) -> None:
        super().__init__(layout)
        self._all_closed = self.topology
        self.island = self._slack_of(islands(layout.grid))

    def by_topology(self, conditions: Conditions) -> Iterator[tuple[Self | None, Ints]]:
        """Yield a power flow for each topology, with its rows. Other islands get None."""
        if conditions.closed is None:
            yield from super().by_topology(conditions)
            return
        marks, branches = conditions.closed, conditions.closed.shape[1]
        if conditions.energised is not None:
            marks = np.hstack([marks, conditions.energised])
        patterns, which = distinct_rows(marks)
        for number, pattern in enumerate(patterns):
            closed, energised = np.split(pattern, [branches])
            flow = self._under(closed, energised if len(energised) else np.ones(self._count, bool))
            yield flow, np.flatnonzero(which == number)

    def regulators(self, conditions: Conditions) -> Regulators:
        """Return the regulated buses' limits."""
        layout, buses = self.layout, self.layout.pv_buses
        q = (
            layout.by_bus(limit.clip(-_NO_LIMIT, _NO_LIMIT))[..., buses]
            for limit in (conditions.q_min, conditions.q_max)
        )
        b = (b[..., buses] - layout.grid.buses.b_shunt[buses] for b in conditions.shunt_range)
        pairs = np.broadcast_arrays(*q), np.broadcast_arrays(*b)
        return Regulators(*(as_float64(np.atleast_2d(a)) for pair in pairs for a in pair))

    def controls_at(self, conditions: Conditions, point: OperatingPoint) -> Floats:
        """Return the controls that give some dispatches.

        Where a regulator has no range, it is set as it usually is in the others.
        """
        layout, buses = self.layout, self.layout.pv_buses
        limits, vm, q = self.regulators(conditions), point.vm[:, buses], layout.by_bus(point.q)
        if point.b_shunt is not None:
            q = q + (point.b_shunt - layout.grid.buses.b_shunt) * point.vm**2
        least, most = limits.q_min + limits.b_min * vm**2, limits.q_max + limits.b_max * vm**2
        has_range = most - least > 1e-6
        above = has_range * ((q[:, buses] - least) / np.maximum(most - least, 1e-6) - 0.5)
        usual = above.sum(axis=0) / has_range.sum(axis=0).clip(1)
        return np.hstack([point.p, vm + DROOP * np.where(has_range, above, usual).clip(-0.5, 0.5)])

    def solve(
        self,
        controls: Floats,
        conditions: Conditions,
        linearisation: LinearisationPoint,
        monitored: Monitored,
        tolerance: float,
        start: Floats | None = None,
        may_lose: int = 0,
    ) -> PowerFlowSolution:
        """Solve by Newton's method. The units' outputs move to balance each island."""
        start = linearisation.state[None] if start is None else start
        return self.solve_from(controls, conditions, monitored, tolerance, start)

    def solve_from(
        self,
        controls: Floats,
        conditions: Conditions,
        monitored: Monitored,
        tolerance: float,
        start: Floats,
        regulators: Regulators | None = None,
        *,
        earlier: Floats = NO_ROWS,
        balances: bool = True,
    ) -> PowerFlowSolution:
        """Solve from one state or one a snapshot. Unless it `balances`, the slack buses do.

        `earlier` are the controls that gave each snapshot's `start`, if some did.
        """
        count, layout = len(controls), self.layout
        controls = np.array(controls, float, order="C")
        state, values = np.empty((count, 2 * self._count)), np.empty((count, len(monitored)))
        mismatch, place = np.empty(count), self.topology.place
        p_min, p_max = (
            as_float64(np.atleast_2d(limit)) if balances else NO_ROWS
            for limit in (conditions.p_min, conditions.p_max)
        )
        island = self.island.clip(0)[np.argsort(place)].astype(np.uint32)
        balancing = Balancing(island, 2 * place[layout.slack_buses], p_min, p_max)
        how = regulators or self.regulators(conditions), balancing, tolerance, as_float64(earlier)
        given = map(as_float64, (conditions.p_load, conditions.q_load, start))
        what = monitored.kind, monitored.index, state, mismatch, values
        self._over_tiles(solve_regulated_tiles, count, *how, controls, *given, *what)
        return PowerFlowSolution(
            conditions, controls, state, values, mismatch, mismatch <= tolerance
        )

    def own_gradients(
        self,
        solved: PowerFlowSolution,
        regulators: Regulators,
        monitored: Monitored,
        weights: Floats,
        starts: Ints,
    ) -> Floats:
        """Return the gradient of each row of `weights` times the quantities, with slack buses.

        Snapshot k has the rows starts[k]:starts[k + 1], and its own Jacobian.
        """
        gradient = np.empty((len(weights), self.layout.count))
        at = regulators, as_float64(solved.controls), as_float64(solved.state)
        what = monitored.kind, monitored.index, starts, as_float64(weights), gradient
        self._over_tiles(own_gradient_tiles, len(solved.state), *at, *what)
        return gradient

    def estimated_gradient(
        self,
        solved: PowerFlowSolution,
        regulators: Regulators,
        monitored: Monitored,
        weights: Floats,
        estimator: Estimator,
        typical_vm: Floats,
    ) -> Floats:
        """Return the gradient of each snapshot's weighted quantities, with slack buses.

        The mean Jacobian is that at the batch's mean state, with each regulator's mean slope.
        The regulators' own outputs have no limits to watch, and must have no weight.
        """
        if estimator.own_factors:
            starts = np.arange(len(weights) + 1)
            return self.own_gradients(solved, regulators, monitored, weights, starts)
        gain, slope = self.slopes(solved.controls, solved.state, regulators)
        state = solved.state.mean(axis=0)
        shared = self.with_slopes(slope.mean(axis=0), state)
        mean = shared.linearise(state)
        if estimator.own_products:
            how = mean.factors, np.empty(0), REFINING_SWEEPS, solved.state, monitored, weights
            columns = self.topology.control_rows, self._is_voltage
            gradient = self._pull_back(*how, *columns, as_float64(slope))
        else:
            gradient = shared.gradient(
                solved.state, monitored, weights, estimator, mean, typical_vm
            )
        gradient[:, self.layout.voltage] *= gain
        return gradient

    def slopes(
        self, controls: Floats, state: Floats, regulators: Regulators
    ) -> tuple[Floats, Floats]:
        """Return how each regulator's output rises with its set-point and falls with voltage."""
        vm = state[:, self._count + self.layout.pv_buses]
        share = 0.5 + (controls[:, self.layout.voltage] - vm) / DROOP
        b_range = regulators.b_max - regulators.b_min
        width = regulators.q_max - regulators.q_min + b_range * vm**2
        gain = ((share >= 0) & (share <= 1)) * width / DROOP
        return gain, gain - 2 * vm * (regulators.b_min + share.clip(0, 1) * b_range)

    def with_slopes(self, slope: Floats, state: Floats) -> PowerFlow:
        """Return a power flow for derivatives alone, whose Jacobian near a state has these slopes.

        Its gradient is in the regulators' outputs, and not in their set-points.
        """
        buses, b = self.layout.pv_buses, self.topology.b.copy()
        b[self._diagonal[self.topology.place[buses]]] -= slope / (2 * state[self._count + buses])
        other = copy.copy(self)
        other.topology = self.topology._replace(b=b)
        return other

    @property
    def _diagonal(self) -> Ints:
        """The entry of each bus's own admittance, with the buses in the order of elimination."""
        return np.flatnonzero(self.topology.blocks < self._count)

    def _under(self, closed: Bools, energised: Bools) -> Self | None:
        grid, other = self.layout.grid, copy.copy(self)
        other.island = self._slack_of(islands(grid, closed))
        if (other.island[energised] < 0).any() or not energised[self.layout.slack_buses].all():
            return None
        other.topology = with_open_branches(self._all_closed, grid, closed, energised)
        return other

    def _slack_of(self, island: Ints) -> Ints:
        """Return each bus's place among the slack buses, or -1 if its island has not just one."""
        of_slacks = island[self.layout.slack_buses]
        place = np.full(island.max() + 1, -1)
        place[of_slacks] = np.arange(len(of_slacks))
        return np.where(np.bincount(of_slacks, minlength=len(place)) == 1, place, -1)[island]
