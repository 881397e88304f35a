"""NGT: learns every voltage with no ground truth, from cost, violations and load mismatch."""

import torch
from torch import Tensor

from benchmarks.rivals.descent import descend
from benchmarks.rivals.interface import Answer, Rival, Task
from benchmarks.rivals.layers import fully_connected
from benchmarks.rivals.penalties import limit_weights
from benchmarks.rivals.unlabelled import first_dispatch
from opfcore.parts import Outcome

RATE = 3e-3
# In marginal costs of energy. Below 1, leaving load unserved would pay.
MISMATCH = 5.0
PENALTY = 1.0
SMOOTHING = 0.05  # p.u.: below it a bus's mismatch counts by its square
VM_SCALE, VA_SCALE = 0.003, 0.01  # p.u. and radians for an output of 1


def learn(task: Task) -> Answer:
    """Start from the power flow of the first dispatch at the mean load."""
    problem, (controls, marginal_cost) = task.problem, first_dispatch(task)
    # Nothing bounds an output here, so running the dearest unit backwards must not pay either.
    dearest = float(problem.grid.costs.marginal(problem.grid.generators.p).max()) / marginal_cost
    weights = PENALTY * limit_weights(problem) + dearest * torch.tensor(problem.limit_kinds == "p")
    first = problem.from_controls(controls, task.loads.mean(dim=0, keepdim=True))
    network = fully_connected(task.loads, 2 * problem.grid.bus_count)

    def answer(loads: Tensor) -> Outcome:
        vm, va = network(loads).chunk(2, dim=1)
        return problem.from_voltages(first.vm + VM_SCALE * vm, first.va + VA_SCALE * va, loads)

    def losses(rows: Tensor) -> Tensor:
        found = answer(task.loads[rows])
        unserved = (found.mismatch.square() + SMOOTHING**2).sqrt().sum(dim=(1, 2))
        return found.cost / marginal_cost + MISMATCH * unserved + found.excess.relu() @ weights

    descend(network, losses, len(task.loads), task.steps, RATE)
    return answer


RIVAL = Rival(learn, supervised=False, steps=(3000, 2500))
