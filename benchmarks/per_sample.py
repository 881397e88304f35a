"""The peer of the shared factors: a back end that factorises every snapshot's own Jacobian.

It orders the buses and lays out the matrix once, starts from the last batch's mean state, and gives
each core its own snapshots.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.linalg import splu
from torch import Tensor

from opfcore.arrays import Complex, Floats
from opfcore.cores import core_count
from opfcore.powerflow.backend import FlowSettings, PowerFlowResult, TorchConditions
from opfcore.powerflow.monitored import Monitored
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.powerflow.torch_ports import TorchMonitored
from opfcore.problem.conditions import Conditions

MAX_STEPS = 12

Solve = Callable[[sparse.csc_array, Floats, bool], Floats]


def superlu(matrix: sparse.csc_array) -> Any:
    """Factorise in the order given. Supernodes only cost time on a matrix as sparse as a grid's."""
    return splu(matrix, "NATURAL", 0.001, relax=1, panel_size=1, options={"SymmetricMode": True})


def sparse_solve(matrix: sparse.csc_array, right_side: Floats, transposed: bool) -> Floats:
    """Solve with SuperLU."""
    return np.asarray(superlu(matrix).solve(right_side, "T" if transposed else "N"))


def dense_solve(matrix: sparse.csc_array, right_side: Floats, transposed: bool) -> Floats:
    """Solve with LAPACK."""
    return np.linalg.solve((matrix.T if transposed else matrix).toarray(order="F"), right_side)


class Equations:
    """One snapshot's power flow. Vectors have two rows a bus, as in `Topology`."""

    def __init__(self, power_flow: PowerFlow) -> None:
        self._wiring = topology = power_flow.topology
        count = len(topology.place)
        entries, self._starts = topology.starts[count], topology.starts[:count].astype(np.intp)
        self._here = np.repeat(np.arange(count), np.diff(topology.starts[: count + 1]))
        self._there = topology.columns[:entries].astype(np.intp)
        self._diagonal = np.flatnonzero(self._here == self._there)
        self._admittance = (topology.g + 1j * topology.b)[:entries]
        self.free, self.given = np.flatnonzero(topology.free), np.flatnonzero(topology.free == 0)
        rows = (2 * self._here[:, None] + [0, 1, 0, 1]).ravel()
        columns = (2 * self._there[:, None] + [0, 0, 1, 1]).ravel()
        numbered = sparse.csr_array((np.arange(1, len(rows) + 1), (rows, columns)))[self.free]
        self._layouts = [numbered[:, part].tocsc() for part in (self.free, self.given)]

    def posed(
        self, controls: Floats, conditions: Conditions, state: Floats
    ) -> tuple[Floats, Floats]:
        """Return each snapshot's start from `state`, with its voltages held, and its injections."""
        topology = self._wiring
        start = np.repeat(self.interleaved(state[None]), len(controls), axis=0)
        injection = topology.fixed_injection - self.interleaved(conditions.loads)
        held = np.arange(topology.first_voltage, topology.last_voltage)
        others = np.setdiff1d(np.arange(controls.shape[1]), held)
        start[:, topology.control_rows[held]] = controls[:, held]
        np.add.at(injection.T, topology.control_rows[others], controls.T[others].astype(float))
        return start, injection

    def interleaved(self, halves: Floats) -> Floats:
        """Take rows of two halves, each in the grid's order of buses."""
        order = np.argsort(self._wiring.place)
        return halves[:, np.stack([order, order + len(order)], axis=1).ravel()]

    def halves(self, interleaved: Floats) -> Floats:
        """Undo `interleaved` for one vector."""
        return interleaved.reshape(-1, 2)[self._wiring.place].T.ravel()

    def jacobian(self, polar: Floats, by_given: bool = False) -> sparse.csc_array:
        """Return the derivatives of the mismatch by the unknowns, or by what is given."""
        (terms, power), vm = self._terms(polar), polar[1::2]
        parts = np.stack([-1j * terms, terms / vm[self._there]], axis=1)
        parts[self._diagonal] += np.stack([1j * power, power / vm], axis=1)
        layout = self._layouts[by_given]
        data = parts.view(float).ravel()[layout.data - 1]
        return sparse.csc_array((data, layout.indices, layout.indptr), layout.shape)

    def iterate(
        self,
        polar: Floats,
        injection: Floats,
        tolerance: float,
        step: Callable[[Floats, Floats], Floats],
    ) -> int:
        """Move `polar` by `step(polar, mismatch)` to a solution. Return the steps, or -1."""
        for steps in range(MAX_STEPS + 1):
            mismatch = (injection - self._terms(polar)[1].view(float))[self.free]
            worst = np.abs(mismatch).max()
            if worst <= tolerance:
                return steps
            if not worst < 1e9:
                break
            polar[self.free] += step(polar, mismatch)
        return -1

    def _terms(self, polar: Floats) -> tuple[Complex, Complex]:
        voltage = polar[1::2] * np.exp(1j * polar[::2])
        terms = voltage[self._here] * (self._admittance * voltage[self._there]).conj()
        return terms, np.add.reduceat(terms, self._starts)


class PerSampleBackend:
    """With `newton` off it borrows the compiled power flow, and only the adjoint is its own."""

    def __init__(
        self, power_flow: PowerFlow, settings: FlowSettings, solve: Solve, newton: bool
    ) -> None:
        self._power_flow, self._solve, self._newton = power_flow, solve, newton
        self._equations, self._tolerance = Equations(power_flow), settings.tolerance
        self._mean = settings.start

    def flow(
        self, controls: Tensor, batch: TorchConditions, monitored: Monitored
    ) -> PowerFlowResult:
        """Solve for controls of (snapshots, controls), in p.u."""
        power_flow, equations = self._power_flow, self._equations
        loads = batch.p_load.numpy(), batch.q_load.numpy()
        inputs = controls.detach().numpy(), Conditions.with_loads(power_flow.layout.grid, *loads)
        polar, injection = equations.posed(*inputs, self._mean)
        if self._newton:
            converged = np.array(_on_every_core(self._converges, polar, injection))
        else:
            linearisation = power_flow.linearise(self._mean)
            found = power_flow.solve(*inputs, linearisation, monitored, self._tolerance)
            polar, converged = equations.interleaved(found.state), found.converged
        mean = polar[converged].mean(axis=0)
        polar[~converged], self._mean = mean, equations.halves(mean)

        on_device = TorchMonitored(power_flow.topology, monitored, controls.device)
        state, counted = _by_bus(polar), torch.from_numpy(converged)
        values, direction = on_device.read(state, _by_bus(injection))

        def pull_back(weights: Tensor) -> Tensor:
            derivatives = on_device.ports.derivatives(state)
            seeds = on_device.pull_back(state, derivatives, direction, weights.T.double() * counted)
            by_sample = (seed.flatten(0, 1).T.numpy() for seed in seeds)
            gradient = np.array(_on_every_core(self._adjoint, polar, *by_sample))
            return torch.from_numpy(gradient).to(weights.dtype)

        return PowerFlowResult((values * counted).T.to(controls.dtype), counted, pull_back)

    def _converges(self, polar: Floats, injection: Floats) -> bool:
        def step(polar: Floats, mismatch: Floats) -> Floats:
            return self._solve(self._equations.jacobian(polar), mismatch, False)

        return self._equations.iterate(polar, injection, self._tolerance, step) >= 0

    def _adjoint(self, polar: Floats, by_state: Floats, by_injection: Floats) -> Floats:
        equations, topology = self._equations, self._power_flow.topology
        multipliers = self._solve(equations.jacobian(polar), by_state[equations.free], True)
        by_injection[equations.free] += multipliers
        by_state[equations.given] -= equations.jacobian(polar, by_given=True).T @ multipliers
        gradient, held = by_injection[topology.control_rows], self._power_flow.layout.voltage
        gradient[held] = by_state[topology.control_rows[held]]
        return gradient


def _on_every_core(function: Callable[..., Any], *tables: Floats) -> list[Any]:
    with ThreadPoolExecutor(core_count()) as pool:
        return list(pool.map(function, *tables))


def _by_bus(rows: Floats) -> Tensor:
    return torch.from_numpy(rows.T.copy()).view(-1, 2, len(rows))
