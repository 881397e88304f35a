"""What an unsupervised rival can know with no label: where to start, and what energy costs."""

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.rivals.interface import Task
from benchmarks.rivals.layers import fully_connected

LOSSES = 0.02  # of the load, as a first guess
INSIDE = 0.05  # of a control's range: a sigmoid that starts nearer its end hardly moves
# Voltages move this much more slowly than outputs, as reactive power is so sensitive to them.
VOLTAGE_PACE = 0.3


def first_dispatch(task: Task) -> tuple[Tensor, float]:
    """Return controls that share the mean load by the units' ranges, and the marginal cost there.

    The voltages are the case's own.
    """
    grid, load = task.problem.grid, float(task.loads[:, 0].sum(dim=1).mean())
    least, most = _finite(task, grid.generators.p_min, grid.generators.p_max)
    width, needed = most - least, (1 + LOSSES) * load - grid.buses.p_fixed.sum() - least.sum()
    p = least + width * np.clip(needed / width.sum(), 0, 1)
    marginal_cost = float(np.abs(grid.costs.marginal(p)) @ width / width.sum()) or 1.0
    return task.problem.controls(
        torch.tensor(p[None]), torch.tensor(grid.buses.vm[None])
    ), marginal_cost


class Bounded(nn.Module):
    """A dense network with a sigmoid stretched over each control's range. It starts at `first`."""

    def __init__(self, task: Task, first: Tensor) -> None:
        super().__init__()
        problem = task.problem
        least, most = _finite(task, problem.lower.numpy(), problem.upper.numpy())
        self.least, self.width = torch.tensor(least), torch.tensor(most - least)
        self.offset = ((first - self.least) / self.width.clamp_min(1e-12)).logit(INSIDE)
        self.rate_factor = torch.tensor(np.where(problem.control_kinds == "vm", VOLTAGE_PACE, 1.0))
        self.body = fully_connected(task.loads, len(least))

    def forward(self, loads: Tensor) -> Tensor:
        """Return the controls."""
        return self.least + self.width * torch.sigmoid(
            self.offset + self.rate_factor * self.body(loads)
        )


def _finite(task: Task, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Put twice the whole load in place of an infinite bound."""
    reach = 2 + 2 * float(task.loads[0, 0].abs().sum())
    return np.nan_to_num(lower, neginf=-reach), np.nan_to_num(upper, posinf=reach)
