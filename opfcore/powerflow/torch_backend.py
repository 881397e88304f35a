"""The back end for a GPU: the compiled kernels' method, in torch operations on one device.

The host reads only counts of snapshots: at each step of the power flow how many are still going,
and after the last how many need Newton's method. The adjoint reads nothing.
"""

from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Floats
from opfcore.kernels.torch_lu import Factors, LevelledLU, indices
from opfcore.powerflow.backend import FlowSettings, PowerFlowResult, TorchConditions
from opfcore.powerflow.forward import CHORD, FAST_DECOUPLED, NEWTON, PLAIN_STEPS
from opfcore.powerflow.monitored import Monitored
from opfcore.powerflow.power_flow import MAX_STEPS, PowerFlow
from opfcore.powerflow.torch_ports import Ports, TorchMonitored

LOST = 1e9  # a mismatch in p.u. from which no iteration comes back
CLOSE = 1e-2  # and one from which Newton's method does best to go on


class Secants:
    """Turns each snapshot's chord steps into Broyden's, from the steps before."""

    def __init__(self) -> None:
        self._past: list[tuple[Tensor, Tensor]] = []  # each step, and it over its squared length

    def correct(self, step: Tensor) -> Tensor:
        """Return the (buses, 2, batch) step to take, and remember it."""
        for (_, scaled), (following, _) in pairwise(self._past):
            step = torch.addcmul(step, following, dot(scaled, step))
        if self._past:
            step = step / (1 - dot(self._past[-1][1], step)).clamp_min(0.25)
        self._past.append((step, step / (dot(step, step) + 1e-24)))
        return step


def dot(left: Tensor, right: Tensor) -> Tensor:
    """Return each snapshot's inner product of two (buses, 2, batch) vectors."""
    return (left * right).sum(dim=(0, 1))


class TorchBackend:
    """Works in float64 on (buses, 2, batch), with the buses in the order of elimination."""

    def __init__(self, power_flow: PowerFlow, settings: FlowSettings, device: torch.device) -> None:
        def on_device(array: Floats) -> Tensor:
            return torch.tensor(array, dtype=torch.float64, device=device)

        topology, self._settings, self.device = power_flow.topology, settings, device
        count, order = len(topology.place), np.argsort(topology.place)
        self._lu = LevelledLU(power_flow.pattern, device)
        self._buses = Ports(topology, np.arange(count), device)
        # Training alternates between two lists of quantities: the watched limits, and all of them.
        self._on_device = lru_cache(2)(partial(TorchMonitored, topology, device=device))
        self._order = indices(order, device)
        self._free = on_device(topology.free).view(count, 2, 1)
        self._fixed = on_device(topology.fixed_injection).view(count, 2, 1)
        self._typical_vm = on_device(settings.typical_vm[order, None])
        self._control_rows = indices(topology.control_rows, device)
        self._voltages = power_flow.layout.voltage
        is_voltage = np.zeros((len(topology.control_rows), 1), bool)
        is_voltage[self._voltages] = True
        self._is_voltage = torch.from_numpy(is_voltage).to(device)

        own_block = self._buses.port[: len(topology.blocks)]
        self._blocks = torch.cat([own_block, indices(topology.blocks, device)])
        self._kept = self._free[self._buses.port, :, None] * self._free[self._buses.bus, None]
        self._identity = on_device(np.eye(2))[..., None]
        self._given = (1 - self._free[:, None]) * self._identity

        self._mean = on_device(settings.start.reshape(2, count).T[order])[..., None]
        if settings.fast_decoupled:
            linearisation = power_flow.linearise(settings.start, fast_decoupled=True)
            self._factors = self._lu.adopt(linearisation.factors)
        else:
            self._factors = self._factorise(self._buses.derivatives(self._mean))

    def flow(
        self, controls: Tensor, batch: TorchConditions, monitored: Monitored
    ) -> PowerFlowResult:
        """Solve for controls of (snapshots, controls), in p.u."""
        given, rows = controls.detach().T.double(), self._control_rows
        injection = self._injection(given, batch)
        start = self._mean.repeat(1, 1, len(controls))
        start.flatten(0, 1)[rows[self._voltages]] = given[self._voltages]
        polar, converged = self._solve(start, injection)

        total = polar.where(converged, 0).sum(dim=2, keepdim=True)
        self._mean = mean = (total / converged.sum()).where(converged.any(), self._mean)
        if not self._settings.fast_decoupled:
            self._factors = self._factorise(self._buses.derivatives(mean))
        polar = polar.where(converged, mean)
        on_device, factors = self._on_device(monitored), self._factors
        values, direction = on_device.read(polar, injection)

        def pull_back(weights: Tensor) -> Tensor:
            kept = weights.T.double().where(converged, 0)
            return self._gradient(polar, mean, factors, on_device, direction, kept).T.to(
                weights.dtype
            )

        return PowerFlowResult(
            values.where(converged, 0).T.to(controls.dtype), converged, pull_back
        )

    def _injection(self, given: Tensor, batch: TorchConditions) -> Tensor:
        loads = torch.stack([batch.p_load.T, batch.q_load.T], 1)
        injection = (self._fixed - loads[self._order]).contiguous()
        outputs = given.masked_fill(self._is_voltage, 0)
        injection.flatten(0, 1).index_add_(0, self._control_rows, outputs)
        return injection

    def _solve(self, start: Tensor, injection: Tensor) -> tuple[Tensor, Tensor]:
        """Iterate on the shared factors, and give the snapshots that are left Newton's method."""
        tolerance = self._settings.tolerance
        scheme = FAST_DECOUPLED if self._settings.fast_decoupled else CHORD
        polar, worst = self._iterate(scheme, start, injection)
        converged = worst <= tolerance
        if count := int((~converged).sum()):
            left = converged.byte().argsort()[:count]
            start = polar.where(worst < CLOSE, start)[..., left]
            polar[..., left], worst[left] = self._iterate(NEWTON, start, injection[..., left])
        return polar, worst <= tolerance

    def _iterate(self, scheme: int, polar: Tensor, injection: Tensor) -> tuple[Tensor, Tensor]:
        """Return the last state, and each snapshot's worst mismatch there."""
        factors, secants = self._factors, Secants()
        for steps in range(MAX_STEPS[scheme] + 1):
            power = torch.view_as_real(self._buses.power(polar)).mT
            mismatch = (injection - power) * self._free
            worst = mismatch.abs().amax(dim=(0, 1))
            going = (worst > self._settings.tolerance) & (worst < LOST)
            if steps == MAX_STEPS[scheme] or not int(going.sum()):
                break
            if scheme == NEWTON:
                factors = self._factorise(self._buses.derivatives(polar))
            elif scheme == FAST_DECOUPLED:
                mismatch = mismatch / polar[:, 1:] * self._identity[steps % 2]
            step = self._lu.solve(factors, mismatch)
            if scheme == CHORD and steps >= PLAIN_STEPS:
                step = secants.correct(step)
            polar = polar + step
        return polar, worst

    def _factorise(
        self, derivatives: Tensor, decoupled: bool = False, slopes: Tensor | None = None
    ) -> Factors:
        """`slopes` are the regulators', as (buses, 2, lanes)."""
        blocks = torch.stack([derivatives.real, derivatives.imag], dim=1) * self._kept
        matrix = blocks.new_zeros(self._lu.blocks, *blocks.shape[1:])
        matrix[: len(self._given)] = self._given
        matrix.index_add_(0, self._blocks, blocks * self._identity if decoupled else blocks)
        if slopes is not None:
            matrix[: len(slopes), 1, 1] += slopes[:, 1] * self._free[:, 1]
        return self._lu.factorise(matrix)

    def _derivatives(self, polar: Tensor, mean: Tensor, monitored: TorchMonitored) -> list[Tensor]:
        """Return the estimator's own for the buses' powers, and for the monitored ones."""
        estimator = self._settings.estimator
        at = polar if estimator.own_products else mean
        return [
            ports.linearised_derivatives(at, self._typical_vm)
            if estimator.linearised
            else ports.derivatives(at)
            for ports in (self._buses, monitored.ports)
        ]

    def _gradient(
        self,
        polar: Tensor,
        mean: Tensor,
        factors: Factors,
        monitored: TorchMonitored,
        direction: Tensor,
        weights: Tensor,
    ) -> Tensor:
        """Return the (controls, batch) gradient. `factors` are those that the flow left."""
        estimator = self._settings.estimator
        of_buses, of_monitored = self._derivatives(polar, mean, monitored)
        if estimator.own_factors or estimator.linearised or estimator.decoupled:
            factors = self._factorise(of_buses, estimator.decoupled)
        elif self._settings.fast_decoupled:
            factors = self._factorise(self._buses.derivatives(mean))
        residual, multipliers = monitored.pull_back(polar, of_monitored, direction, weights)
        for _ in range(estimator.sweeps):
            step = self._lu.solve(factors, residual * self._free, transposed=True)
            multipliers += step
            self._buses.add_gradient(residual, of_buses, -torch.complex(step[:, 0], step[:, 1]))
        by_voltage, by_injection = (
            part.flatten(0, 1)[self._control_rows] for part in (residual, multipliers)
        )
        return torch.where(self._is_voltage, by_voltage, by_injection)
