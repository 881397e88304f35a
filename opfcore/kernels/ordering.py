"""An order of elimination for matrices whose factorisation is most of the work."""

import heapq

import numpy as np
from scipy import sparse

from opfcore.arrays import Ints


def minimum_fill_order(links: sparse.csr_array) -> Ints:
    """Return the buses so that each, in its turn, joins the fewest pairs of its neighbours anew.

    This is Tinney's third scheme. Each subtree of the elimination is kept together, for the cache.
    """
    rows = np.split(links.indices, links.indptr[1:-1])
    neighbours = [set(row.tolist()) - {bus} for bus, row in enumerate(rows)]
    fill = [sum(len(near - neighbours[other]) - 1 for other in near) // 2 for near in neighbours]
    queue = [(fill[bus], len(near), bus) for bus, near in enumerate(neighbours)]
    heapq.heapify(queue)
    turn: dict[int, int] = {}
    while queue:
        cost, degree, bus = heapq.heappop(queue)
        if bus not in turn and (cost, degree) == (fill[bus], len(neighbours[bus])):
            turn[bus] = len(turn)
            for other in _eliminate(bus, neighbours, fill) - {bus}:
                heapq.heappush(queue, (fill[other], len(neighbours[other]), other))
    return _by_subtree(turn, neighbours)


def _eliminate(bus: int, neighbours: list[set[int]], fill: list[int]) -> set[int]:
    """Join a bus's neighbours, and take it from them. Return the buses whose fill has changed."""
    near = neighbours[bus]
    changed = set(near)
    for one in near if fill[bus] else ():
        for other in near - neighbours[one] - {one}:
            shared = neighbours[one] & neighbours[other]
            for third in shared:
                fill[third] -= 1
            changed |= shared
            for end, opposite in ((one, other), (other, one)):
                fill[end] += len(neighbours[end]) - len(shared)
                neighbours[end].add(opposite)
    for one in near:
        fill[one] -= len(neighbours[one]) - len(near)
        neighbours[one].remove(bus)
    return changed


def _by_subtree(turn: dict[int, int], later: list[set[int]]) -> Ints:
    """Return an order with the same fill, in which each bus comes just after its descendants."""
    children: dict[int | None, list[int]] = {}
    for bus in turn:
        parent = min(later[bus], key=turn.__getitem__, default=None)
        children.setdefault(parent, []).append(bus)
    backwards, waiting = [], children[None]
    while waiting:
        backwards.append(waiting.pop())
        waiting += children.get(backwards[-1], [])
    return np.array(backwards[::-1])
