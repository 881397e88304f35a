"""FCNN: labels, and a penalty whose gradient is estimated from two more power flows."""

import torch
from torch import Tensor, nn

from benchmarks.rivals.descent import descend
from benchmarks.rivals.interface import TRAINING_TOLERANCE, Answer, Rival, Task
from benchmarks.rivals.layers import fully_connected
from benchmarks.rivals.penalties import length, limit_weights
from benchmarks.rivals.supervision import WEIGHT_DECAY, Targets, control_targets, then_power_flow

RATE = 5e-3
PENALTY = 5.0
PROBE = 0.02  # of the labels' spread


def learn(task: Task) -> Answer:
    """Train from random weights."""
    targets = control_targets(task)
    return probe(task, fully_connected(task.loads, targets.count), targets, task.steps, RATE)


def probe(task: Task, network: nn.Module, targets: Targets, steps: int, rate: float) -> Answer:
    """Train with the two-point estimate: one random direction for each sample and step."""
    problem, weights = task.problem, limit_weights(task.problem)
    # The estimate's noise grows with the number of controls, and must not drown the labels.
    strength = PENALTY / targets.count

    def losses(rows: Tensor) -> Tensor:
        loads = task.loads[rows]
        outputs = network(loads)
        with torch.no_grad():
            direction = torch.randn_like(outputs).sign()
            tried = torch.cat([outputs + PROBE * direction, outputs - PROBE * direction])
            controls = targets.restore(tried).clamp(problem.lower, problem.upper)
            found = problem.from_controls(
                controls, loads.repeat(2, 1, 1), tolerance=TRAINING_TOLERANCE
            )
            ahead, behind = length(found.excess.relu() * weights).chunk(2)
            slope = (ahead - behind) / (2 * PROBE) * found.converged.view(2, -1).all(dim=0)
        # Not the penalty itself, but a term whose gradient is the estimate of the penalty's.
        estimate: Tensor = slope * (direction * outputs).sum(dim=1)
        return targets.error(outputs, rows) + strength * estimate

    descend(network, losses, len(task.loads), steps, rate, WEIGHT_DECAY)
    return then_power_flow(problem, lambda loads: targets.restore(network(loads)))


RIVAL = Rival(learn, supervised=True, steps=(4000, 2000))
