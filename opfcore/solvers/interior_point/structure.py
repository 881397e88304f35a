"""What all snapshots of a grid share: the order of its buses, and the KKT matrix's pattern."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Ints
from opfcore.grid.admittance import branch_admittance, bus_admittance
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid
from opfcore.kernels.ordering import minimum_fill_order
from opfcore.kernels.sparse_ldl import analyse_symmetric
from opfcore.kernels.sparse_lu import Pattern, block_of

# A bus's four unknowns, in the order of its rows in a vector and in a block.
ANGLE, VOLTAGE, P_BALANCE, Q_BALANCE = range(4)


class Network(NamedTuple):
    """The grid as the kernels read it, with buses and branches in the order of elimination."""

    from_bus: Ints
    to_bus: Ints
    admittance: Floats  # (branches, 8): G and B of ff, ft, tf and tt
    block: Ints  # by branch, the block that joins its ends
    shunt: Floats  # (buses, 2): G and B
    flexibility: Floats  # by bus, one over the size of its admittances


class Structure(NamedTuple):
    """A grid, ordered and analysed."""

    network: Network
    pattern: Pattern
    buses: Ints  # the grid's rows, in the solver's order
    place: Ints  # the reverse: where each of the grid's buses comes
    branches: Ints
    island: Ints  # of each of the grid's buses


def analyse_grid(grid: Grid) -> Structure:
    """Order a live grid so that its factors stay sparse."""
    links = bus_admittance(grid)
    buses = minimum_fill_order(links)
    place = np.argsort(buses)
    links.data = np.ones(links.nnz)
    pattern = analyse_symmetric(links[buses][:, buses])
    ends = place[np.array([grid.branches.from_bus, grid.branches.to_bus])]
    block = block_of(pattern, ends.min(axis=0), ends.max(axis=0))
    branches = np.argsort(block, kind="stable")
    admittance = np.ascontiguousarray(np.transpose(branch_admittance(grid))[branches])
    from_bus, to_bus = np.ascontiguousarray(ends[:, branches], np.uint32)
    size = np.bincount(np.r_[from_bus, to_bus], np.tile(np.abs(admittance[:, 1]), 2), len(buses))
    network = Network(
        from_bus,
        to_bus,
        admittance.view(float),
        block[branches],
        np.column_stack([grid.buses.g_shunt[buses], grid.buses.b_shunt[buses]]),
        1 / np.maximum(size, 1),
    )
    return Structure(network, pattern, buses, place, branches, islands(grid))


def with_joined(structure: Structure, branches: Ints) -> Structure:
    """Return it with blocks between all the ends of each row of the grid's `branches`.

    The order stays. A branch and the outages that overload it are mostly close, and add little.
    """
    network, own = structure.network, np.argsort(structure.branches)[branches]
    ends = np.hstack([network.from_bus[own], network.to_bus[own]])
    here, there = np.broadcast_arrays(ends[:, :, None], ends[:, None, :])
    start, end = np.r_[network.from_bus, here.ravel()], np.r_[network.to_bus, there.ravel()]
    cells, count = (np.minimum(start, end), np.maximum(start, end)), len(structure.buses)
    pattern = analyse_symmetric(sparse.csr_array((np.ones(len(start)), cells), (count, count)))
    block = block_of(pattern, *cells)[: len(network.block)]
    return structure._replace(network=network._replace(block=block), pattern=pattern)
