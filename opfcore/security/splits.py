"""The outages that split the grid, and the buses that each cuts off."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid


def cut_off(live: Grid, closed: Bools, opens: sparse.csr_array) -> sparse.csr_array:
    """Return (outages, buses): those that an outage parts from the largest piece of their island.

    `opens` is (outages, branches), and has only branches that are `closed`.
    """
    island, sizes, weight = islands(live, closed), np.diff(opens.indptr), _weights(live)
    bridges = _beyond_bridges(live, closed, island, weight)
    parts = [np.empty(0, int)] * len(sizes)
    single = np.flatnonzero(sizes == 1)
    for outage, branch in zip(single, opens.indices[opens.indptr[single]].tolist(), strict=True):
        parts[outage] = bridges.get(branch, parts[outage])
    for outage in np.flatnonzero(sizes > 1):
        left = closed.copy()
        left[opens.indices[opens.indptr[outage] : opens.indptr[outage + 1]]] = False
        piece = islands(live, left)
        if piece.max() > island.max():
            by_size = np.argsort(-np.bincount(piece, weight)[piece], kind="stable")
            largest = piece[by_size[np.unique(island[by_size], return_index=True)[1]]]
            parts[outage] = np.flatnonzero(piece != largest[island])
    starts, buses = np.cumsum([0, *map(len, parts)]), np.concatenate([np.empty(0, int), *parts])
    return sparse.csr_array((np.ones(len(buses)), buses, starts), (len(sizes), live.bus_count))


def star_points(live: Grid) -> Bools:
    """Mark the buses inside three-winding transformers, which no operator counts as buses."""
    branches, count = live.branches, live.bus_count
    if branches.winding is None:
        return np.zeros(count, bool)
    ends, winding = np.r_[branches.from_bus, branches.to_bus], np.tile(branches.winding, 2)
    lines, *windings = (np.bincount(ends[winding == kind], minlength=count) for kind in range(4))
    joins = (np.max(windings, axis=0) == 1) & (np.sum(windings, axis=0) > 1)
    return np.asarray(joins & (lines == 0) & ~_in_use(live))


def _in_use(live: Grid) -> Bools:
    has_unit = np.isin(np.arange(live.bus_count), live.generators.bus)
    return np.asarray(has_unit | (live.buses.p_load != 0) | (live.buses.p_fixed != 0))


def _weights(live: Grid) -> Floats:
    """Rank pieces by their buses that have a load or a unit, then by their load and all buses."""
    load = live.buses.p_load.clip(0)
    return np.asarray(_in_use(live) + load / (2 * load.sum() + 1e-9) + 1e-9)


def _beyond_bridges(live: Grid, closed: Bools, island: Ints, weight: Floats) -> dict[int, Ints]:
    """Return the smaller side of each branch that alone joins two parts.

    In a depth-first tree, every other branch joins a bus to one of its ancestors. So the branch
    above a bus is a bridge if it is the only one that leaves the bus's subtree.
    """
    count, rows = live.bus_count, np.flatnonzero(closed)
    start, end = live.branches.from_bus[rows], live.branches.to_bus[rows]
    roots = np.unique(island, return_index=True)[1]
    ends = np.r_[start, np.full(len(roots), count)], np.r_[end, roots]
    links = sparse.csr_array((np.ones(len(ends[0])), ends), (count + 1, count + 1))
    order, parent = depth_first_order(links, count, directed=False)
    turn = np.argsort(order)
    lower, upper = np.where(turn[start] > turn[end], [start, end], [end, start])
    leaving = np.bincount(lower, minlength=count + 1) - np.bincount(upper, minlength=count + 1)
    leaving, size, parents = leaving.tolist(), [1] * (count + 1), parent.tolist()
    for bus in order[:0:-1].tolist():
        leaving[parents[bus]] += leaving[bus]
        size[parents[bus]] += size[bus]
    sides, of_island = {}, np.bincount(island, weight)[island]
    before = np.cumsum(np.r_[0, np.r_[weight, 0][order]])
    is_bridge = (parent[lower] == upper) & (np.array(leaving)[lower] == 1)
    for branch, bus in zip(rows[is_bridge].tolist(), lower[is_bridge].tolist(), strict=True):
        side = order[turn[bus] : turn[bus] + size[bus]]
        if 2 * (before[turn[bus] + size[bus]] - before[turn[bus]]) > of_island[bus]:
            side = np.setdiff1d(np.flatnonzero(island == island[bus]), side)
        sides[branch] = np.sort(side)
    return sides
