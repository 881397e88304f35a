"""The admittances of a grid's branches and buses."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfcore.arrays import Complex
from opfcore.grid.model import Grid


class BranchAdmittance(NamedTuple):
    """The current entering the from end is `ff * v_from + ft * v_to`, and likewise the to end."""

    ff: Complex
    ft: Complex
    tf: Complex
    tt: Complex


def branch_admittance(grid: Grid) -> BranchAdmittance:
    """Return the two-port admittance of each branch of a live grid, in p.u."""
    branches = grid.branches
    series: Complex = np.asarray(1 / (branches.r + 1j * branches.x))
    own: Complex = np.asarray(series + (branches.g + 1j * branches.b) / 2)
    ratio = branches.tap * np.exp(1j * branches.shift)
    ff: Complex = np.asarray(own / branches.tap**2)
    if (ends := branches.end_shunts) is not None:
        ff = np.asarray(ff + ends.g_from + 1j * ends.b_from)
        own = np.asarray(own + ends.g_to + 1j * ends.b_to)
    return BranchAdmittance(ff, -series / ratio.conj(), -series / ratio, own)


def bus_admittance(grid: Grid) -> sparse.csr_array:
    """Return the bus admittance matrix Y of a live grid, with every diagonal entry stored."""
    start, end = grid.branches.from_bus, grid.branches.to_bus
    own = np.arange(grid.bus_count)
    shunt = grid.buses.g_shunt + 1j * grid.buses.b_shunt
    values = np.concatenate([*branch_admittance(grid), shunt])
    rows = np.concatenate([start, start, end, end, own])
    columns = np.concatenate([start, end, start, end, own])
    return sparse.coo_array((values, (rows, columns)), shape=(len(own), len(own))).tocsr()
