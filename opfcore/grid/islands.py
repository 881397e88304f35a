"""Which buses are connected to which."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from opfcore.arrays import Ints
from opfcore.grid.model import Grid


def islands(grid: Grid) -> Ints:
    """Return each bus's island, numbered from 0, over the branches in service."""
    closed = grid.branches.in_service
    ends = grid.branches.from_bus[closed], grid.branches.to_bus[closed]
    links = sparse.coo_array((np.ones(closed.sum()), ends), shape=(grid.bus_count,) * 2)
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)
