"""DC3: cost plus the l2 norm of the violations, by the exact gradient through the power flow."""

from torch import Tensor

from benchmarks.rivals.descent import descend
from benchmarks.rivals.interface import TRAINING_TOLERANCE, Answer, Rival, Task
from benchmarks.rivals.penalties import length, limit_weights
from benchmarks.rivals.unlabelled import Bounded, first_dispatch

RATE = 5e-3
PENALTY = 3.0  # in marginal costs of energy


def learn(task: Task) -> Answer:
    """Train with no labels."""
    problem, weights = task.problem, limit_weights(task.problem)
    first, marginal_cost = first_dispatch(task)
    network = Bounded(task, first)

    def losses(rows: Tensor) -> Tensor:
        loads = task.loads[rows]
        found = problem.from_controls(network(loads), loads, tolerance=TRAINING_TOLERANCE)
        loss = found.cost / marginal_cost + PENALTY * length(found.excess.relu() * weights)
        return loss[found.converged]

    descend(network, losses, len(task.loads), task.steps, RATE)
    return lambda loads: problem.from_controls(network(loads), loads)


RIVAL = Rival(learn, supervised=False, steps=(7000, 4500))
