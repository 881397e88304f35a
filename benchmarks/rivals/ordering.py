"""The buses in a row, for the networks that read a sequence."""

import numpy as np
import torch
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from torch import Tensor, nn

from opfcore import Grid


class InOrder(nn.Module):
    """Puts buses that are joined by a branch close together (reverse Cuthill-McKee)."""

    def __init__(self, grid: Grid) -> None:
        super().__init__()
        ends, count = (grid.branches.from_bus, grid.branches.to_bus), grid.bus_count
        links = sparse.csr_array((np.ones(len(ends[0])), ends), (count, count))
        self.order = torch.from_numpy(reverse_cuthill_mckee(links).astype(np.int64))

    def forward(self, loads: Tensor) -> Tensor:
        """Keep the shape (snapshots, 2, buses)."""
        return loads.index_select(2, self.order)
