"""The paper's losses."""

import numpy as np
import torch
from torch import Tensor
from torch.linalg import vector_norm

from opfcore.arrays import Bools, join, take
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.learning.losses import Cost, constant
from opfcore.learning.presets.published import WARM_UP_VOLTAGE_WEIGHT, Published
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.monitored import ANGLE, VOLTAGE, monitor


class PaperObjective:
    """L_wp, and L_c + w_o L_o + w_s L_s, on a branch set that stays fixed.

    The paper gives no unit for the cost. It is taken over the base power squared, which makes
    the published weights give terms of like size.
    """

    def __init__(
        self, data: TrainingData, published: Published, reduced: bool, device: torch.device
    ) -> None:
        self._published, self._layout = published, data.layout
        grid = data.layout.grid
        limits = take(data.limits, data.in_reduced_set) if reduced else data.limits
        buses = np.arange(grid.bus_count)
        self.monitored = join([limits, monitor(ANGLE, buses), monitor(VOLTAGE, buses)])
        self._limit_count = len(limits)
        self._cost = Cost(data, grid.base_mva**2, device)
        self._controls = constant(data.targets.controls, device)
        self._states = torch.from_numpy(data.targets.states).to(device)
        self._has_state = constant(data.targets.converged.astype(float), device)
        self._is_flow = torch.from_numpy(limits.is_flow).to(device)
        self._lower = constant(limits.lower, device)
        self._upper = constant(np.where(limits.is_flow, limits.upper**2, limits.upper), device)
        is_voltage = limits.kind == VOLTAGE
        self._groups = constant(np.stack([~is_voltage, is_voltage], axis=1).astype(float), device)
        self._group_weights = constant(np.array([1.0, published.voltage_weight]), device)

    def watch(self, near: Bools) -> None:
        """Keep the set as it is: the paper chooses it once, before training."""

    def warm_up(self, network: NeuralNetwork, encoded: Tensor, rows: Tensor) -> Tensor:
        """Return L_wp."""
        error = network(encoded) - self._controls[rows]
        p, vm = error[:, self._layout.active], error[:, self._layout.voltage]
        loss: Tensor = vector_norm(p, dim=1) + WARM_UP_VOLTAGE_WEIGHT * vector_norm(vm, dim=1)
        return loss

    def full(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return the total loss, with flows squared."""
        limited, state = values.tensor_split([self._limit_count], dim=1)
        limited = torch.where(self._is_flow, limited.square(), limited)
        beyond = torch.stack([limited - self._upper, self._lower - limited]).relu()
        # The tiny term keeps the gradient of a norm of zeros finite.
        norms = (beyond.square() @ self._groups + 1e-24).sqrt()
        violation = norms.sum(dim=0) @ self._group_weights
        p_error = (controls - self._controls[rows])[:, self._layout.active]
        state_error = vector_norm(state - self._states[rows], dim=1) * self._has_state[rows]
        supervised: Tensor = vector_norm(p_error, dim=1) + state_error
        return (
            violation
            + self._published.cost_weight * self._cost(controls, values)
            + self._published.supervised_weight * supervised
        )
