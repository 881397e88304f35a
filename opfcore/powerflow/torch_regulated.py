"""The back end for a GPU with a regulated layout: the method of `regulated.py`, in torch."""

from functools import cache, partial

import torch
from torch import Tensor

from opfcore.powerflow.backend import FlowSettings, PowerFlowResult, TorchConditions
from opfcore.powerflow.controls import DROOP
from opfcore.powerflow.monitored import Monitored
from opfcore.powerflow.regulated import FREE_STEPS, LOST, MAX_STEPS, MAX_VOLTAGE_STEP
from opfcore.powerflow.regulated_flow import REFINING_SWEEPS
from opfcore.powerflow.torch_backend import TorchBackend, dot
from opfcore.powerflow.torch_ports import TorchMonitored


class RegulatedTorchBackend:
    """It prepares each topology when a batch first has it."""

    def __init__(self, settings: FlowSettings, device: torch.device) -> None:
        self._on = cache(partial(_OneTopology, settings=settings, device=device))

    def flow(
        self, controls: Tensor, batch: TorchConditions, monitored: Monitored
    ) -> PowerFlowResult:
        """Solve for controls of (snapshots, controls), in p.u. The slack buses keep the balance."""
        return self._on(batch.topology).flow(controls, batch, monitored)


class _Anderson:
    """Turns each snapshot's sweeps into Anderson's, as the compiled adjoint does."""

    def __init__(self) -> None:
        self._past: list[tuple[Tensor, Tensor]] = []
        self._last: tuple[Tensor, Tensor] | None = None  # the plain step, and the one taken

    def extrapolate(self, plain: Tensor) -> Tensor:
        if self._last:
            change = plain - self._last[0]
            move = self._last[1] + change
            for earlier_change, earlier_move in self._past:
                overlap = dot(earlier_change, change)
                change, move = change - overlap * earlier_change, move - overlap * earlier_move
            scale = (dot(change, change) + 1e-24).rsqrt()
            self._past.append((change * scale, move * scale))
        step = plain
        for change, move in self._past:
            step = step - dot(change, plain) * move
        self._last = plain, step
        return step


class _OneTopology(TorchBackend):
    def flow(
        self, controls: Tensor, batch: TorchConditions, monitored: Monitored
    ) -> PowerFlowResult:
        assert batch.regulators is not None
        given, regulators = controls.detach().T.double(), batch.regulators.double().mT
        injection, set_points = self._injection(given, batch), given[self._voltages]
        polar, converged = self._newton(injection, set_points, regulators)
        total = polar.where(converged, 0).sum(dim=2, keepdim=True)
        mean = (total / converged.sum()).where(converged.any(), self._mean)
        polar = polar.where(converged, mean)
        on_device = self._on_device(monitored)
        values, direction = on_device.read(polar, injection)

        def pull_back(weights: Tensor) -> Tensor:
            kept, wanted = weights.T.double().where(converged, 0), self._wanted(polar, set_points)
            _, gain, slopes = self._regulate(polar, regulators, wanted, _modes(wanted))
            gradient = self._multipliers(polar, mean, slopes, on_device, direction, kept)
            gradient[self._voltages] *= gain
            return gradient.where(converged, 0).T.to(weights.dtype)

        return PowerFlowResult(
            values.where(converged, 0).T.to(controls.dtype), converged, pull_back
        )

    def _newton(
        self, injection: Tensor, set_points: Tensor, regulators: Tensor
    ) -> tuple[Tensor, Tensor]:
        polar, modes = self._mean.repeat(1, 1, injection.shape[2]), torch.zeros_like(set_points)
        for steps in range(MAX_STEPS + 1):
            wanted, before = self._wanted(polar, set_points), modes
            if steps:
                modes = _modes(wanted)
                modes = modes.where(modes * before >= 0, 0)
                modes = modes if steps < FREE_STEPS else modes.where(before == 0, before)
            output, _, slopes = self._regulate(polar, regulators, wanted, modes)
            power = torch.view_as_real(self._buses.power(polar)).mT
            mismatch = (injection + output - power) * self._free
            worst = mismatch.abs().amax(dim=(0, 1))
            going = (worst > self._settings.tolerance) & (worst < LOST)
            if steps == MAX_STEPS or (steps and not int(going.sum())):
                break
            factors = self._factorise(self._buses.derivatives(polar), slopes=slopes)
            step = self._lu.solve(factors, mismatch)
            longest = step[:, 1].abs().amax(dim=0).clamp_min(MAX_VOLTAGE_STEP)
            polar = polar + step * (MAX_VOLTAGE_STEP / longest)
        return polar, worst <= self._settings.tolerance

    def _wanted(self, polar: Tensor, set_points: Tensor) -> Tensor:
        """Return what the droop asks of each regulator, from -1 for its least to 1 for its most."""
        return (set_points - polar.flatten(0, 1)[self._control_rows[self._voltages]]) * (2 / DROOP)

    def _regulate(
        self, polar: Tensor, regulators: Tensor, wanted: Tensor, modes: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the regulators' outputs, gains and slopes: the first and the last like `polar`."""
        rows, (q_min, q_max, b_min, b_max) = self._control_rows[self._voltages], regulators
        vm, free = polar.flatten(0, 1)[rows], 1 - modes.abs()
        width, share = q_max - q_min + (b_max - b_min) * vm**2, (1 + modes + free * wanted) / 2
        gain = free * width / DROOP
        output, slopes = polar.new_zeros(2, *polar.shape)
        output.flatten(0, 1)[rows] = q_min + b_min * vm**2 + share * width
        slopes.flatten(0, 1)[rows] = gain - 2 * vm * b_min.lerp(b_max, share)
        return output, gain, slopes

    def _multipliers(
        self,
        polar: Tensor,
        mean: Tensor,
        slopes: Tensor,
        monitored: TorchMonitored,
        direction: Tensor,
        weights: Tensor,
    ) -> Tensor:
        """Return the (controls, batch) gradient in the units' and the regulators' outputs."""
        estimator = self._settings.estimator
        of_buses, of_monitored = self._derivatives(polar, mean, monitored)
        refines = estimator.own_products and not estimator.own_factors
        factors = self._factorise(
            self._buses.derivatives(mean) if refines else of_buses,
            estimator.decoupled,
            slopes if estimator.own_factors else slopes.mean(dim=2, keepdim=True),
        )
        residual, multipliers = monitored.pull_back(polar, of_monitored, direction, weights)
        anderson = _Anderson()
        for _ in range(REFINING_SWEEPS if refines else 1):
            step = anderson.extrapolate(
                self._lu.solve(factors, residual * self._free, transposed=True)
            )
            multipliers += step
            self._buses.add_gradient(residual, of_buses, -torch.complex(step[:, 0], step[:, 1]))
            residual -= slopes * step
        return multipliers.flatten(0, 1)[self._control_rows]


def _modes(wanted: Tensor) -> Tensor:
    return wanted.sign() * (wanted.abs() > 1)
