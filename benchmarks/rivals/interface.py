"""What every rival is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from opfcore.parts import Outcome, Problem

BATCH = 32
TRAINING_TOLERANCE = 1e-5  # of the power flow, as in the paper's own method

Answer = Callable[[Tensor], Outcome]  # from loads of (snapshots, 2, buses)


@dataclass(frozen=True, eq=False)
class Optima:
    """The solver's answers in p.u. and radians, one row for each row of the task's loads."""

    p: Tensor
    q: Tensor
    vm: Tensor
    va: Tensor


@dataclass(frozen=True, eq=False)
class Task:
    """Training loads, with labels only for a supervised rival, and a number of batches to take."""

    problem: Problem
    loads: Tensor
    labels: Optima | None
    steps: int

    @property
    def optima(self) -> Optima:
        """The labels, for a rival that cannot do without them."""
        if self.labels is None:
            raise ValueError("A supervised rival needs labels.")
        return self.labels


@dataclass(frozen=True)
class Rival:
    """A way to learn, and how many batches it gets by default."""

    learn: Callable[[Task], Answer]
    supervised: bool
    steps: tuple[int, int]  # on a small grid, and on a large one

    def train(self, task: Task, seed: int) -> Answer:
        """Learn repeatably. Divergence raises `opfcore.OpfError`."""
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            return torch.no_grad()(self.learn(task))
