"""DUAL: an augmented Lagrangian, by the exact gradient through the power flow."""

import torch
from torch import Tensor

from benchmarks.rivals.descent import descend
from benchmarks.rivals.interface import TRAINING_TOLERANCE, Answer, Rival, Task
from benchmarks.rivals.penalties import limit_weights
from benchmarks.rivals.unlabelled import Bounded, first_dispatch

RATE = 5e-3
QUADRATIC = 3.0  # in marginal costs of energy for each p.u.²
ASCENT = 0.2  # of the multipliers, for each p.u. of a batch's mean violation


def learn(task: Task) -> Answer:
    """Keep one multiplier a limit, which all samples share, and raise it while it is violated."""
    problem, weights = task.problem, limit_weights(task.problem)
    first, marginal_cost = first_dispatch(task)
    network, multipliers = Bounded(task, first), torch.zeros_like(weights)

    def losses(rows: Tensor) -> Tensor:
        loads = task.loads[rows]
        found = problem.from_controls(network(loads), loads, tolerance=TRAINING_TOLERANCE)
        violation = (found.excess.relu() * weights)[found.converged]
        # Capped, or the first wild batches would leave multipliers that never fall again.
        multipliers.add_(violation.detach().clamp_max(0.1).sum(dim=0), alpha=ASCENT / len(rows))
        penalty = (violation * (multipliers + QUADRATIC / 2 * violation)).sum(dim=1)
        return found.cost[found.converged] / marginal_cost + penalty

    descend(network, losses, len(task.loads), task.steps, RATE)
    return lambda loads: problem.from_controls(network(loads), loads)


RIVAL = Rival(learn, supervised=False, steps=(7000, 4500))
