"""The physics as torch sees it: one small interface, and one autograd function over it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Floats
from opfcore.powerflow.estimators import Estimator
from opfcore.powerflow.monitored import Monitored
from opfcore.powerflow.power_flow import PowerFlow, PowerFlowSolution, as_float64
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.powerflow.regulators import Regulators
from opfcore.problem.conditions import Conditions

# Of a batch. When so few diverge they have hardly ever a solution, and Newton's method would double
# the step's time to show it. When more do, the shared factors are at fault.
MAY_LOSE = 0.125


class TorchConditions(NamedTuple):
    """What varies within a training batch, on its device: (snapshots, buses) in p.u."""

    p_load: Tensor
    q_load: Tensor
    # With a regulated layout: the fields of `Regulators`, stacked, and the batch's one topology.
    regulators: Tensor | None = None
    topology: RegulatedPowerFlow | None = None


@dataclass(frozen=True)
class FlowSettings:
    """How a back end solves and differentiates."""

    estimator: Estimator
    start: Floats  # a typical state
    typical_vm: Floats
    tolerance: float
    fast_decoupled: bool = False


@dataclass(frozen=True)
class PowerFlowResult:
    """A solved batch. A snapshot that did not converge has zero values and zero gradient."""

    values: Tensor  # (snapshots, quantities), in the controls' type and on their device
    converged: Tensor
    pull_back: Callable[[Tensor], Tensor]  # weights on the values -> gradient of the controls


class Backend(Protocol):
    """A batched power flow for one grid. It may remember the last batch, to start the next."""

    def flow(
        self, controls: Tensor, batch: TorchConditions, monitored: Monitored
    ) -> PowerFlowResult:
        """Solve for controls of (snapshots, controls), in p.u."""


class CompiledBackend:
    """The CPU's back end. A batch's mean Jacobian serves its adjoint and the next flow."""

    last: PowerFlowSolution  # of the latest batch

    def __init__(self, power_flow: PowerFlow, settings: FlowSettings) -> None:
        self._power_flow, self.settings = power_flow, settings
        self._mean = power_flow.linearise(settings.start, fast_decoupled=settings.fast_decoupled)

    def flow(
        self, controls: Tensor, batch: TorchConditions, monitored: Monitored
    ) -> PowerFlowResult:
        """Solve for controls of (snapshots, controls), in p.u."""
        power_flow, settings = self._power_flow, self.settings
        loads = batch.p_load.numpy(), batch.q_load.numpy()
        inputs = controls.detach().numpy(), Conditions.with_loads(power_flow.layout.grid, *loads)
        may_lose = int(MAY_LOSE * len(controls))
        found = power_flow.solve(*inputs, self._mean, monitored, settings.tolerance, None, may_lose)
        self.last = found
        lost = ~found.converged
        if not lost.all():
            state = (found.state[~lost] if lost.any() else found.state).mean(axis=0)
            self._mean = power_flow.linearise(state, fast_decoupled=settings.fast_decoupled)
        mean = self._mean
        found.state[lost], found.values[lost] = mean.state, 0

        def pull_back(weights: Tensor) -> Tensor:
            kept = np.where(lost[:, None], 0.0, weights.numpy())
            gradient = power_flow.gradient(
                found.state, monitored, kept, settings.estimator, mean, settings.typical_vm
            )
            return torch.from_numpy(gradient).to(weights.dtype)

        values = torch.from_numpy(found.values).to(controls.dtype)
        return PowerFlowResult(values, torch.from_numpy(found.converged), pull_back)


class RegulatedBackend:
    """The CPU's for a regulated layout. Each flow starts as an answer's does, and ends alike."""

    def __init__(self, settings: FlowSettings) -> None:
        self._settings = settings

    def flow(
        self, controls: Tensor, batch: TorchConditions, monitored: Monitored
    ) -> PowerFlowResult:
        """Solve for controls of (snapshots, controls), in p.u. The slack buses keep the balance."""
        power_flow, settings = batch.topology, self._settings
        assert power_flow
        assert batch.regulators is not None
        layout, regulators = power_flow.layout, Regulators(*as_float64(batch.regulators.numpy()))
        conditions = Conditions.with_loads(layout.grid, batch.p_load.numpy(), batch.q_load.numpy())
        inputs = controls.detach().numpy(), conditions, monitored, settings.tolerance
        found = power_flow.solve_from(*inputs, settings.start[None], regulators, balances=False)
        lost = ~found.converged
        mean = settings.start if lost.all() else found.state[~lost].mean(axis=0)
        found.state[lost], found.values[lost] = mean, 0

        def pull_back(weights: Tensor) -> Tensor:
            kept, how = np.where(lost[:, None], 0.0, weights.numpy()), settings.estimator
            gradient = power_flow.estimated_gradient(
                found, regulators, monitored, kept, how, settings.typical_vm
            )
            return torch.from_numpy(np.where(lost[:, None], 0.0, gradient)).to(weights.dtype)

        values = torch.from_numpy(found.values).to(controls.dtype)
        return PowerFlowResult(values, torch.from_numpy(found.converged), pull_back)


class _Physics(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, controls: Tensor, result: PowerFlowResult) -> Tensor:
        context.pull_back = result.pull_back
        return result.values

    @staticmethod
    def backward(context: Any, weights: Tensor) -> tuple[Tensor, None]:
        return context.pull_back(weights), None


def through_physics(
    backend: Backend, controls: Tensor, batch: TorchConditions, monitored: Monitored
) -> tuple[Tensor, Tensor]:
    """Return the quantities, differentiable in the controls, and which snapshots converged."""
    result = backend.flow(controls, batch, monitored)
    return _Physics.apply(controls, result), result.converged  # type: ignore[no-untyped-call]
