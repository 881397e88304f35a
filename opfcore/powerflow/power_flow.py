"""The batched power flow on the CPU, and its gradient.

A state is a row of angles followed by magnitudes, over the buses of the live grid. The usual scheme
is the chord method: Newton's, with one Jacobian kept for every step. `terms` are a Jacobian's
entries, and to pull back is to take a gradient by an adjoint solve.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.admittance import bus_admittance
from opfcore.kernels.lanes import LANES
from opfcore.kernels.threads import run_on_cores
from opfcore.powerflow.adjoint import pull_back_tiles
from opfcore.powerflow.controls import ControlLayout
from opfcore.powerflow.estimators import Estimator
from opfcore.powerflow.forward import CHORD, FAST_DECOUPLED, NEWTON, solve_tiles
from opfcore.powerflow.jacobian import exact_terms, linearised_terms, shared_factors
from opfcore.powerflow.monitored import Monitored
from opfcore.powerflow.topology import build_topology
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

MAX_STEPS = {CHORD: 28, FAST_DECOUPLED: 60, NEWTON: 12}
# Waking a thread takes as long as a tile of about this many buses.
BUSES_WORTH_A_THREAD = 1500

_NONE: Floats = np.empty(0)
NO_ROWS: Floats = np.empty((0, 0))


@dataclass(frozen=True, eq=False)
class LinearisationPoint:
    """A state near the batch's, and the one factorisation that the batch shares."""

    state: Floats
    factors: Floats
    scheme: int = CHORD


@dataclass(frozen=True, eq=False)
class PowerFlowSolution:
    """One row a snapshot. Where `converged` is false, `state` and `values` mean nothing."""

    conditions: Conditions
    controls: Floats
    state: Floats
    values: Floats  # of the monitored quantities
    mismatch: Floats
    converged: Bools


class PowerFlow:
    """The AC equations of a live grid. Arrays are float64, with one row a snapshot."""

    def __init__(self, layout: ControlLayout) -> None:
        self.layout = layout
        self.topology, self.pattern = build_topology(layout)
        self._count = layout.grid.bus_count
        self._is_voltage = np.zeros(layout.count, np.uint32)
        self._is_voltage[layout.voltage] = not layout.regulated

    def linearise(self, state: Floats, *, fast_decoupled: bool = False) -> LinearisationPoint:
        """Factorise the Jacobian at a state, or take the constant matrices B' and B''."""
        if fast_decoupled:
            return LinearisationPoint(state, self._fast_decoupled_factors, FAST_DECOUPLED)
        terms = exact_terms(self.topology, state, self._count)
        return LinearisationPoint(state, shared_factors(self.topology, self.pattern, terms, False))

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
        """Solve from `start` or the linearisation point, on that point's factors.

        The few snapshots that are too far from it for that get Newton's method, unless there
        are no more of them than the caller `may_lose`.
        """
        inputs = as_float64(controls), conditions
        start = as_float64(linearisation.state[None] if start is None else start)
        found = self._iterate(
            linearisation.scheme, linearisation.factors, tolerance, *inputs, start, monitored
        )
        left = np.flatnonzero(~found.converged)
        if len(left) > may_lose:
            close = found.mismatch[left, None] < 1e-2
            start = np.where(close, found.state[left], start[left] if len(start) > 1 else start)
            inputs = found.controls[left], conditions[left]
            again = self._iterate(NEWTON, _NONE, tolerance, *inputs, start, monitored)
            found.state[left], found.values[left] = again.state, again.values
            found.mismatch[left], found.converged[left] = again.mismatch, again.converged
        return found

    def controls_at(self, conditions: Conditions, point: OperatingPoint) -> Floats:
        """Return the controls that give some dispatches."""
        return self.layout.pick(point.p, point.q, point.vm)

    def by_topology(self, conditions: Conditions) -> Iterator[tuple[Self | None, Ints]]:
        """Yield a power flow for each topology, with its rows. This kind has only one."""
        yield self, np.arange(len(conditions))

    def gradient(
        self,
        state: Floats,
        monitored: Monitored,
        weights: Floats,
        estimator: Estimator,
        mean: LinearisationPoint,
        typical_vm: Floats | None = None,
    ) -> Floats:
        """Return the gradient of each snapshot's weighted quantities in its controls.

        `mean` is linearised at the batch's mean state. A linearised estimator needs `typical_vm`.
        """
        factors, terms = mean.factors, _NONE
        if estimator.own_factors:
            factors = _NONE
        elif not estimator.own_products:
            if estimator.linearised and typical_vm is not None:
                terms = linearised_terms(self.topology, mean.state, typical_vm)
            else:
                terms = exact_terms(self.topology, mean.state, len(self.topology.bus))
            if estimator.linearised or estimator.decoupled or mean.scheme != CHORD:
                factors = shared_factors(self.topology, self.pattern, terms, estimator.decoupled)
        elif mean.scheme != CHORD:
            factors = self.linearise(mean.state).factors
        columns = self.topology.control_rows, self._is_voltage
        return self._pull_back(
            factors, terms, estimator.sweeps, state, monitored, weights, *columns
        )

    def sensitivities(
        self, at: LinearisationPoint, monitored: Monitored, weights: Floats | None = None
    ) -> Floats:
        """Return the quantities' derivatives at one state, as (quantities, controls)."""
        weights = np.eye(len(monitored)) if weights is None else weights
        return self.gradient(at.state[None], monitored, weights, _AT_ONE_STATE, at)

    def load_sensitivities(
        self, at: LinearisationPoint, monitored: Monitored, weights: Floats
    ) -> Floats:
        """Return the weighted quantities' derivatives by each bus's P load, then its Q load."""
        rows = np.concatenate([2 * self.topology.place, 2 * self.topology.place + 1])
        state, injection = at.state[None], np.zeros_like(rows)
        return -self._pull_back(at.factors, _NONE, 1, state, monitored, weights, rows, injection)

    def _iterate(
        self,
        scheme: int,
        factors: Floats,
        tolerance: float,
        controls: Floats,
        conditions: Conditions,
        start: Floats,
        monitored: Monitored,
    ) -> PowerFlowSolution:
        count = len(controls)
        state, values = np.empty((count, 2 * self._count)), np.empty((count, len(monitored)))
        mismatch = np.empty(count)
        how = scheme, factors, tolerance, MAX_STEPS[scheme]
        inputs = controls, as_float64(conditions.p_load), as_float64(conditions.q_load)
        what = monitored.kind, monitored.index, state, mismatch, values
        self._over_tiles(solve_tiles, count, *how, *inputs, start, *what)
        return PowerFlowSolution(
            conditions, controls, state, values, mismatch, mismatch <= tolerance
        )

    def _pull_back(
        self,
        factors: Floats,
        terms: Floats,
        sweeps: int,
        state: Floats,
        monitored: Monitored,
        weights: Floats,
        rows: Ints,
        is_voltage: Ints,
        slopes: Floats = NO_ROWS,
    ) -> Floats:
        gradient = np.empty((len(weights), len(rows)))
        what = monitored.kind, monitored.index, as_float64(weights), rows, is_voltage, gradient
        self._over_tiles(
            pull_back_tiles, len(weights), factors, terms, sweeps, slopes, as_float64(state), *what
        )
        return gradient

    def _over_tiles(self, kernel: Callable[..., None], snapshots: int, *arguments: Any) -> None:
        min_tiles = math.ceil(BUSES_WORTH_A_THREAD / self._count)
        run_on_cores(
            kernel, math.ceil(snapshots / LANES), min_tiles, self.topology, self.pattern, *arguments
        )

    @cached_property
    def _fast_decoupled_factors(self) -> Floats:
        """The XB scheme: B' from the reactances alone, and B'' from all but the phase shifts."""
        grid = self.layout.grid
        zero = np.zeros(len(grid.branches.x))
        unshifted = replace(grid, branches=replace(grid.branches, shift=zero))
        reactance = np.where(grid.branches.x == 0, grid.branches.r, grid.branches.x)
        bare = replace(unshifted.branches, r=zero, x=reactance, g=zero, b=zero, tap=zero + 1)
        # Stated as Jacobian terms, so that the one assembly serves: it makes B' a Laplacian itself.
        topology = self.topology
        entries = topology.starts[self._count]
        bus = np.argsort(topology.place)
        here = bus[np.repeat(np.arange(self._count), np.diff(topology.starts[: self._count + 1]))]
        there = bus[topology.columns[:entries]]
        terms = np.zeros((entries, 6))
        terms[:, 1] = -bus_admittance(replace(grid, branches=bare))[here, there].imag
        terms[:, 3] = -bus_admittance(unshifted)[here, there].imag
        return shared_factors(topology, self.pattern, terms.ravel(), True)


_AT_ONE_STATE = Estimator(own_products=True)


def as_float64(array: Floats) -> Floats:
    """Give the kernels one type of array, so that each is compiled once."""
    return np.require(array, np.float64, ["C", "W"])
