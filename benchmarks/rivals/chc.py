"""CHC: Chebyshev graph convolutions over the buses, and a power flow afterwards."""

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.csgraph import laplacian
from torch import Tensor, nn

from benchmarks.rivals.interface import Answer, Rival, Task
from benchmarks.rivals.layers import Centred, dense
from benchmarks.rivals.supervision import learn_controls
from opfcore import Grid

RATE = 5e-3
TERMS = 4  # so a layer sees three branches far
CHANNELS = (8, 2)


def shifted_laplacian(grid: Grid) -> Tensor:
    """Return the normalised Laplacian of the branches' admittances, less 1: its spectrum is ±1."""
    branches, count = grid.branches, grid.bus_count
    strength = 1 / np.hypot(branches.r, branches.x)
    links = sparse.coo_array((strength, (branches.from_bus, branches.to_bus)), (count, count))
    shifted = (laplacian(links + links.T, normed=True) - sparse.eye_array(count)).tocoo()
    places, values = torch.tensor(np.stack(shifted.coords)), torch.tensor(shifted.data).float()
    return torch.sparse_coo_tensor(places, values, shifted.shape, check_invariants=True).coalesce()


class Chebyshev(nn.Module):
    """Two convolutions, added to the loads that they started from."""

    def __init__(self, grid: Grid) -> None:
        super().__init__()
        self.laplacian = shifted_laplacian(grid)
        self.first = nn.Linear(TERMS * 2, CHANNELS[0])
        self.second = nn.Linear(TERMS * CHANNELS[0], CHANNELS[1])

    def forward(self, loads: Tensor) -> Tensor:
        """Return (snapshots, channels × buses)."""
        signal = loads.permute(2, 0, 1)
        hidden = nn.functional.silu(self.first(self._terms(signal)))
        features: Tensor = signal + self.second(self._terms(hidden))
        return features.transpose(0, 1).flatten(1)

    def _terms(self, signal: Tensor) -> Tensor:
        terms = [signal.flatten(1)]
        terms.append(self.laplacian @ terms[0])
        while len(terms) < TERMS:
            terms.append(2 * (self.laplacian @ terms[-1]) - terms[-2])
        return torch.cat([term.view(signal.shape) for term in terms], dim=2)


def learn(task: Task) -> Answer:
    """End in dense layers, as a unit's output depends on loads far beyond a convolution's reach."""
    grid = task.problem.grid
    readout = dense(CHANNELS[-1] * grid.bus_count, len(task.problem.lower))
    return learn_controls(task, nn.Sequential(Centred(task.loads), Chebyshev(grid), readout), RATE)


RIVAL = Rival(learn, supervised=True, steps=(4000, 1500))
