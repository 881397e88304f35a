"""Learning from the solver's labels: their scaling, the loss, and the power flow afterwards."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from benchmarks.rivals.descent import descend
from benchmarks.rivals.interface import Answer, Task
from opfcore.parts import Outcome, Problem

WEIGHT_DECAY = 0.3


class Targets:
    """Labels side by side, centred, each part scaled by its root-mean-square spread.

    One scale a part, not one a column: an error counts by its size, and a unit that hardly moves
    is not blown up into noise.
    """

    def __init__(self, *parts: Tensor) -> None:
        self.widths = [part.shape[1] for part in parts]
        spreads = [part.var(dim=0, correction=0) for part in parts if part.numel()]
        self.scale = torch.cat([s.mean().sqrt().clamp_min(1e-6).expand(len(s)) for s in spreads])
        labels = torch.cat(parts, dim=1)
        self.mean = labels.mean(dim=0)
        self.scaled = ((labels - self.mean) / self.scale).float()
        self.count = labels.shape[1]

    def error(self, outputs: Tensor, rows: Tensor) -> Tensor:
        """Return each sample's l2 error over the root of the number of outputs."""
        return ((outputs - self.scaled[rows]).square().mean(dim=1) + 1e-12).sqrt()

    def restore(self, outputs: Tensor) -> Tensor:
        """Return a network's outputs in p.u. and radians."""
        return self.mean + self.scale * outputs


def control_targets(task: Task) -> Targets:
    """Return the labels' controls."""
    controls = task.problem.controls(task.optima.p, task.optima.vm)
    active = torch.from_numpy(task.problem.control_kinds == "p")
    return Targets(controls[:, active], controls[:, ~active])


def regress(task: Task, network: nn.Module, targets: Targets, steps: int, rate: float) -> None:
    """Fit a network to the labels, with no physics."""

    def losses(rows: Tensor) -> Tensor:
        return targets.error(network(task.loads[rows]), rows)

    descend(network, losses, len(task.loads), steps, rate, WEIGHT_DECAY)


def then_power_flow(problem: Problem, predict: Callable[[Tensor], Tensor]) -> Answer:
    """Clip predicted controls to their bounds, and let the power flow give all the rest."""

    def answer(loads: Tensor) -> Outcome:
        return problem.from_controls(predict(loads).clamp(problem.lower, problem.upper), loads)

    return answer


def learn_controls(task: Task, network: nn.Module, rate: float) -> Answer:
    """Regress on the controls alone."""
    targets = control_targets(task)
    regress(task, network, targets, task.steps, rate)
    return then_power_flow(task.problem, lambda loads: targets.restore(network(loads)))


def whole_targets(task: Task) -> Targets:
    """Return all of the labels: the paper's third way of splitting the variables."""
    optima = task.optima
    return Targets(optima.p, optima.q, optima.vm, optima.va)


def learn_everything(task: Task, network: nn.Module, targets: Targets, rate: float) -> Answer:
    """Regress on `whole_targets`, of which the power flow then keeps the controls."""
    regress(task, network, targets, task.steps, rate)

    def predict(loads: Tensor) -> Tensor:
        p, _, vm, _ = torch.split(targets.restore(network(loads)), targets.widths, dim=1)
        return task.problem.controls(p, vm)

    return then_power_flow(task.problem, predict)
