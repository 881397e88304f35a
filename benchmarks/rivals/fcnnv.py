"""FCNNV: learns every voltage from labels. The forward equations give the rest."""

from torch import Tensor

from benchmarks.rivals.descent import descend
from benchmarks.rivals.interface import Answer, Rival, Task
from benchmarks.rivals.layers import fully_connected
from benchmarks.rivals.penalties import length, limit_weights
from benchmarks.rivals.supervision import WEIGHT_DECAY, Targets
from opfcore.parts import Outcome

RATE = 3e-3
PENALTY = 0.3


def learn(task: Task) -> Answer:
    """Add violations and load mismatch to the error, measured against how much the loads vary."""
    problem, weights = task.problem, limit_weights(task.problem)
    targets = Targets(task.optima.vm, task.optima.va)
    network = fully_connected(task.loads, targets.count)
    strength = PENALTY / length(task.loads - task.loads.mean(dim=0)).mean()

    def outcome(outputs: Tensor, loads: Tensor) -> Outcome:
        vm, va = targets.restore(outputs).chunk(2, dim=1)
        return problem.from_voltages(vm, va, loads)

    def losses(rows: Tensor) -> Tensor:
        outputs = network(task.loads[rows])
        found = outcome(outputs, task.loads[rows])
        penalty: Tensor = length(found.excess.relu() * weights) + length(found.mismatch)
        return targets.error(outputs, rows) + strength * penalty

    descend(network, losses, len(task.loads), task.steps, RATE, WEIGHT_DECAY)
    return lambda loads: outcome(network(loads), loads)


RIVAL = Rival(learn, supervised=True, steps=(3000, 2000))
