"""Marginal losses, from each snapshot's own Jacobian."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.admittance import BranchAdmittance, branch_admittance, bus_admittance
from opfcore.grid.model import Grid
from opfcore.kernels.lanes import LANES, kernel
from opfcore.kernels.sparse_lu import (
    Pattern,
    analyse,
    block_of,
    elimination_order,
    factorise,
    substitute,
)
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

HELD = 1e20  # on the diagonal, this takes an unknown and its equation out of the system


class _Jacobian(NamedTuple):
    """What the snapshots of a grid share. The unknowns are the angles and log voltages."""

    admittance: BranchAdmittance
    pattern: Pattern
    place: Ints  # of each bus in the order of elimination
    # From the P and Q of each end's mutual term, and each bus's own block, to the matrix.
    assembly: sparse.csr_array
    ends_by_bus: sparse.csr_array


_prepared: WeakKeyDictionary[Grid, _Jacobian] = WeakKeyDictionary()


def supply_for_load(
    conditions: Conditions, point: OperatingPoint, slack: Bools, regulated: Bools
) -> Floats:
    """Return what its island's slack bus must add for one more p.u. of load at each bus.

    The `regulated` buses hold their voltage, and the others their reactive power. Those two
    masks and the result are (snapshots, buses).
    """
    grid = conditions.grid
    if grid not in _prepared:
        _prepared[grid] = _prepare(grid)
    y, pattern, place, assembly, ends_by_bus = _prepared[grid]
    b_shunt = grid.buses.b_shunt if point.b_shunt is None else point.b_shunt
    shunt = np.broadcast_to(grid.buses.g_shunt + 1j * b_shunt, slack.shape)
    closed = np.ones((len(slack), 1)) if conditions.closed is None else conditions.closed
    found = np.empty(slack.shape)
    for first in range(0, len(slack), LANES):
        rows = np.arange(first, first + LANES).clip(max=len(slack) - 1)
        vm, va, on = (np.ascontiguousarray(a[rows].T) for a in (point.vm, point.va, closed))
        voltage = vm * np.exp(1j * va)
        across = on * voltage[grid.branches.from_bus] * voltage[grid.branches.to_bus].conj()
        mutual = np.vstack([across * y.ft.conj()[:, None], (across * y.tf[:, None]).conj()])
        own = shunt[rows].T + ends_by_bus @ np.vstack([on * y.ff[:, None], on * y.tt[:, None]])
        own = 2 * vm**2 * own.conj()
        at_slack, at_regulated = HELD * slack[rows].T, HELD * regulated[rows].T
        terms = mutual.real, mutual.imag, at_slack, own.real, own.imag + at_regulated
        tile = np.zeros((2 * grid.bus_count, LANES))
        tile[2 * place] = at_slack
        _solve_transposed(pattern, assembly @ np.vstack(terms), tile)
        found[rows] = tile[2 * place].T
    return found


@kernel
def _solve_transposed(pattern: Pattern, matrix: Floats, tile: Floats) -> None:
    factorise(pattern, matrix)
    substitute(pattern, matrix, tile, True)


def _prepare(grid: Grid) -> _Jacobian:
    links, count = bus_admittance(grid), grid.bus_count
    links.data = np.ones(links.nnz)
    order = elimination_order(links)
    pattern, place = analyse(links[order][:, order]), np.argsort(order)
    start, end = grid.branches.from_bus, grid.branches.to_bus
    here, there = np.r_[start, end], np.r_[end, start]
    own, other = 4 * place[here], 4 * block_of(pattern, place[here], place[there]).astype(int)
    p = np.arange(len(here))
    q, bus = p + len(here), 2 * len(here) + np.arange(count)
    # A block is [[dP/dθ, dP/dlogV], [dQ/dθ, dQ/dlogV]]. The term turns with the angle across.
    entries = [(own, q, -1), (own + 1, p, 1), (own + 2, p, 1), (own + 3, q, 1)]
    entries += [(other, q, 1), (other + 1, p, 1), (other + 2, p, -1), (other + 3, q, 1)]
    entries += [(4 * place + at, bus + part * count, 1) for part, at in enumerate((0, 1, 3))]
    rows, columns, signs = np.hstack([np.broadcast_arrays(*entry) for entry in entries])
    shape = 4 * (count + 2 * len(pattern.later)), 2 * len(here) + 3 * count
    assembly = sparse.csr_array((1.0 * signs, (rows, columns)), shape)
    ends_by_bus = sparse.csr_array((np.ones(len(here)), (here, p)), (count, len(here)))
    return _Jacobian(branch_admittance(grid), pattern, place, assembly, ends_by_bus)
