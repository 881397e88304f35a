"""COMP: predicts the principal components of the whole solution, with a power flow afterwards."""

import torch
from torch import nn

from benchmarks.rivals.interface import Answer, Rival, Task
from benchmarks.rivals.layers import fully_connected
from benchmarks.rivals.supervision import learn_everything, whole_targets

RATE = 1e-2
COMPONENTS = 64


def learn(task: Task) -> Answer:
    """Fix the last layer to the labels' principal axes, and take the loss after it."""
    targets = whole_targets(task)
    _, sizes, axes = torch.linalg.svd(targets.scaled, full_matrices=False)
    sizes, axes = sizes[:COMPONENTS], axes[:COMPONENTS]
    expand = nn.Linear(len(axes), targets.count, bias=False).requires_grad_(False)
    # Scaled by the root of each spread, so that neither the first nor the last learns too slowly.
    expand.weight.copy_(axes.T * (sizes / len(task.loads) ** 0.5).sqrt())
    network = nn.Sequential(fully_connected(task.loads, len(axes)), expand)
    return learn_everything(task, network, targets, RATE)


RIVAL = Rival(learn, supervised=True, steps=(6000, 5000))
