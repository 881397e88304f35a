"""The paper's training: its table of settings, its losses and its Algorithm 2.

docs/method.md lists the choices that the paper leaves open.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.linalg import vector_norm
from torch.optim import Adam

from opfcore.arrays import Bools, join, take
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.learning.initialisation import paper_network
from opfcore.learning.plan import Plan, Preset, constant
from opfcore.learning.pseudo_labels import PseudoLabelling
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import FlowSettings
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.monitored import ANGLE, VOLTAGE, monitor
from opfcore.powerflow.torch_cost import VariableCost

PAPER_BATCH = 32
WARM_UP_VOLTAGE_WEIGHT = 10.0


@dataclass(frozen=True)
class Published:
    """One row of the paper's table of structures and weights."""

    samples: int  # for training
    hidden: tuple[int, ...]
    voltage_weight: float  # w_v
    cost_weight: float  # w_o
    supervised_weight: float  # w_s
    warm_up_epochs: int
    epochs: int  # the warm-up included
    learning_rate: float
    milestone: int
    decay: float


PUBLISHED = {
    118: Published(7000, (50,), 10, 0.1, 0.1, 1, 100, 5e-4, 90, 0.2),
    1354: Published(7000, (50, 50), 100, 0.01, 0.01, 1, 100, 5e-4, 70, 0.2),
    2869: Published(7000, (50, 50, 50), 100, 1e-3, 0.01, 1, 10, 5e-4, 1, 0.1),
    9241: Published(2800, (50, 50, 50), 100, 1e-4, 0.01, 5, 15, 1e-3, 5, 0.01),
}


def published_for(buses: int) -> Published:
    """Return the settings of the paper's grid that is nearest in size."""
    return PUBLISHED[min(PUBLISHED, key=lambda size: abs(math.log(size / buses)))]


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
        self._cost = VariableCost(data.layout, grid.base_mva**2, device)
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


def paper_plan(
    data: TrainingData,
    settings: TrainingSettings,
    device: torch.device,
    start: NeuralNetwork | None = None,
) -> Plan:
    """Return the paper's Algorithm 2, with its settings for the grid nearest in size."""
    published, targets = published_for(data.grid.bus_count), data.targets
    network = (start or paper_network(data, published.hidden)).to(device)
    estimator = ESTIMATORS[settings.method or "m4"]
    epochs = settings.epochs or published.epochs
    milestone = published.milestone * epochs / published.epochs
    adam = Adam(network.parameters(), settings.learning_rate or published.learning_rate, fused=True)
    return Plan(
        network=network,
        objective=PaperObjective(data, published, estimator.reduced, device),
        flow_settings=FlowSettings(
            estimator, targets.mean_state, targets.typical_vm, 1e-5, fast_decoupled=True
        ),
        rows=np.arange(len(data.train)),
        batch=PAPER_BATCH,
        warm_up_epochs=min(published.warm_up_epochs, epochs - 1),
        epochs=epochs,
        warm_up_optimisers=[adam],
        optimisers=[adam],
        rate_factor=lambda done: published.decay if done >= milestone else 1.0,
        clip_outliers=False,
    )


PAPER = Preset(
    samples=lambda buses: published_for(buses).samples,
    pseudo_labelling=PseudoLabelling(fast_decoupled=True, keeps_states=True),
    plan=paper_plan,
    starts_warm=False,
)
