"""The paper's losses, and the settings that it publishes for each of its grids."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.linalg import vector_norm

from opfcore.arrays import Bools, join, take
from opfcore.learning.lesson import Lesson
from opfcore.learning.losses import Cost, constant
from opfcore.learning.networks import Network
from opfcore.physics.readings import ANGLE, VOLTAGE, readings

BATCH = 32
WARM_UP_VOLTAGE_WEIGHT = 10.0


@dataclass(frozen=True)
class Published:
    """One row of the paper's table of structures and weights."""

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
    118: Published((50,), 10, 0.1, 0.1, 1, 100, 5e-4, 90, 0.2),
    1354: Published((50, 50), 100, 0.01, 0.01, 1, 100, 5e-4, 70, 0.2),
    2869: Published((50, 50, 50), 100, 1e-3, 0.01, 1, 10, 5e-4, 1, 0.1),
    9241: Published((50, 50, 50), 100, 1e-4, 0.01, 5, 15, 1e-3, 5, 0.01),
}


def published_for(buses: int) -> Published:
    """Return the settings of the paper's grid that is nearest in size."""
    return PUBLISHED[min(PUBLISHED, key=lambda size: abs(math.log(size / buses)))]


class PaperObjective:
    """L_wp, and L_c + w_o L_o + w_s L_s, on a branch set that stays fixed.

    The paper gives no unit for the cost. It is taken over the base power squared, the unit of the
    implicit-gradient method that the paper builds on.
    """

    def __init__(
        self, lesson: Lesson, published: Published, reduced: bool, device: torch.device
    ) -> None:
        self._published, self._layout = published, lesson.layout
        grid = lesson.layout.grid
        limits = take(lesson.limits, lesson.in_reduced_set) if reduced else lesson.limits
        buses = np.arange(grid.bus_count)
        self.readings = join([limits, readings(ANGLE, buses), readings(VOLTAGE, buses)])
        self._limit_count = len(limits)
        self._cost = Cost(lesson, grid.base_mva**2, device)
        self._controls = constant(lesson.targets.controls, device)
        self._states = torch.from_numpy(lesson.targets.states).to(device)
        self._has_state = constant(lesson.targets.converged.astype(float), device)
        self._is_flow = torch.from_numpy(limits.is_flow).to(device)
        self._lower = constant(limits.lower, device)
        self._upper = constant(np.where(limits.is_flow, limits.upper**2, limits.upper), device)
        is_voltage = limits.kind == VOLTAGE
        self._groups = constant(np.stack([~is_voltage, is_voltage], axis=1).astype(float), device)
        self._group_weights = constant(np.array([1.0, published.voltage_weight]), device)

    def watch(self, threatened: Bools) -> None:
        """Keep the set as it is: the paper chooses it once, before training."""

    def warm_up(self, network: Network, encoded: Tensor, rows: Tensor) -> Tensor:
        """Return L_wp."""
        error = network(encoded) - self._controls[rows]
        p, vm = error[:, self._layout.active], error[:, self._layout.voltage]
        loss: Tensor = vector_norm(p, dim=1) + WARM_UP_VOLTAGE_WEIGHT * vector_norm(vm, dim=1)
        return loss

    def full(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return the total loss, with flows squared."""
        limited, state = values.split([self._limit_count, self._states.shape[1]], dim=1)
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
