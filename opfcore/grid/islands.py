"""Which buses are connected to which, and which of them are energised."""

import logging
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.grid.model import Grid

logger = logging.getLogger(__name__)


def islands(grid: Grid, closed: Bools | None = None) -> Ints:
    """Return each bus's island, numbered from 0, over the `closed` branches or those in service."""
    closed = grid.branches.in_service if closed is None else closed
    ends = np.array([grid.branches.from_bus[closed], grid.branches.to_bus[closed]], np.int64)
    return _components(grid.bus_count, ends.tobytes()).copy()


@lru_cache(8)  # an answer asks several times about each topology
def _components(buses: int, ends: bytes) -> Ints:
    start, end = np.frombuffer(ends, np.int64).reshape(2, -1)
    links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(buses, buses))
    return np.asarray(connected_components(links, directed=False)[1], dtype=np.int64)


def reference_of(grid: Grid, island: Ints) -> Ints:
    """Return each bus's reference bus: the grid's, or the first in an island cut off from that."""
    rank = np.argsort(~grid.buses.is_reference, kind="stable")
    return np.asarray(rank[np.unique(island[rank], return_index=True)[1]][island])


def settle_islands(grid: Grid) -> Grid:
    """Return the grid with a unit and exactly one reference bus in each island in service.

    An island that has nothing to supply goes out of service, unless it has a unit and a reference.
    """
    buses, units, branches = grid.buses, grid.generators, grid.branches
    island = islands(grid)

    def anywhere(marked: Bools) -> Bools:
        """Say for each bus whether a bus in service in its island is marked."""
        return np.isin(island, island[marked & buses.in_service])

    def at_units(marked: Bools) -> Bools:
        return np.isin(np.arange(grid.bus_count), units.bus[marked & units.in_service])

    has_unit = at_units(units.in_service)
    if not has_unit.any():
        raise InputError("no generator is in service. Put at least one in service.")
    loaded = np.any([buses.p_load, buses.q_load, buses.p_fixed, buses.q_fixed], axis=0)
    if (stranded := anywhere(loaded) & ~anywhere(has_unit)).any():
        raise InputError(
            f"{_listed(buses.number[stranded])}: cut off from every generator in service, with "
            "load or a fixed injection. Connect them, or take them out of service."
        )
    wanted = anywhere(loaded | at_units(units.p_min < 0) | buses.is_reference) & anywhere(has_unit)
    on = wanted if wanted.any() else anywhere(has_unit)
    if not (branches.in_service & on[branches.from_bus]).any():
        raise InputError("no branch is in service. Put at least one in service.")

    # The case's own first choice leads each island, or else the bus with the most capacity.
    capacity = np.bincount(units.bus, np.where(units.in_service, units.p_max, 0), grid.bus_count)
    rank = np.lexsort((np.where(buses.is_reference, 0, -capacity), ~has_unit, ~buses.is_reference))
    is_reference = np.zeros_like(on)
    is_reference[rank[np.unique(island[rank], return_index=True)[1]]] = True
    if (spare := buses.is_reference & on & ~is_reference).any():
        logger.warning(
            "%s, %s: the island has another reference bus, so the angle here is left free.",
            grid.name,
            _listed(buses.number[spare]),
        )
    return replace(
        grid,
        buses=replace(buses, in_service=on, is_reference=is_reference & on),
        generators=replace(units, in_service=units.in_service & on[units.bus]),
        branches=replace(branches, in_service=branches.in_service & on[branches.from_bus]),
    )


def _listed(numbers: Ints, shown: int = 10) -> str:
    others = f" and {len(numbers) - shown:,} more" if len(numbers) > shown else ""
    return f"bus{'es' * (len(numbers) > 1)} {', '.join(map(str, numbers[:shown]))}{others}"
