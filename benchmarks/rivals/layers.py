"""The pieces of network that the rivals share."""

import torch
from torch import Tensor, nn

WIDTH = 128
# Inputs have this mean length on every grid, so that one learning rate suits them all.
INPUT_LENGTH = 10.0
FIRST_WEIGHTS = 0.02


class Centred(nn.Module):
    """Centres the loads and gives them one common scale, so that a large load counts for more."""

    def __init__(self, loads: Tensor) -> None:
        super().__init__()
        self.mean = loads.mean(dim=0)
        self.factor = INPUT_LENGTH / loads.var(dim=0, correction=0).sum().sqrt().clamp_min(1e-9)

    def forward(self, loads: Tensor) -> Tensor:
        """Keep the shape (snapshots, 2, buses)."""
        return ((loads - self.mean) * self.factor).float()


class Varying(nn.Module):
    """Flattens the loads, and drops those that never change."""

    def __init__(self, loads: Tensor) -> None:
        super().__init__()
        varies = (loads != loads[0]).any(dim=0).flatten()
        self.columns = varies.nonzero().flatten() if varies.any() else torch.arange(1)

    def forward(self, loads: Tensor) -> Tensor:
        """Return (snapshots, varying loads)."""
        return loads.flatten(1).index_select(1, self.columns)


def dense(inputs: int, outputs: int) -> nn.Sequential:
    """Return two hidden layers, and a last one that starts at zero.

    The first starts small: what it holds in directions that no sample corrects is noise later.
    """
    first, last = nn.Linear(inputs, WIDTH), nn.Linear(WIDTH, outputs)
    nn.init.normal_(first.weight, std=FIRST_WEIGHTS)
    nn.init.zeros_(last.weight)
    nn.init.zeros_(last.bias)
    return nn.Sequential(first, nn.SiLU(), nn.Linear(WIDTH, WIDTH), nn.SiLU(), last)


def fully_connected(loads: Tensor, outputs: int) -> nn.Sequential:
    """Return a dense network on scaled loads."""
    varying = Varying(loads)
    return nn.Sequential(Centred(loads), varying, dense(len(varying.columns), outputs))
