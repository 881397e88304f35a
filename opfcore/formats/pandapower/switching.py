"""The effect of switches: closed ones merge buses, and open ones leave branches hanging."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from opfcore.arrays import Bools, Complex, Ints, take
from opfcore.formats.grid_checks import refuse
from opfcore.formats.pandapower.sections import Sections
from opfcore.grid.admittance import branch_admittance
from opfcore.grid.model import Grid

SUMMED = ("p_load", "q_load", "p_fixed", "q_fixed", "g_shunt", "b_shunt")


def open_ends(grid: Grid, from_closed: Bools, to_closed: Bools) -> Grid:
    """Take branches with an open end out of service. What they still draw becomes a shunt."""
    ff, ft, tf, tt = branch_admittance(grid)
    seen = np.where(from_closed, ff - ft * tf / tt, tt - ft * tf / ff)
    bus = np.where(from_closed, grid.branches.from_bus, grid.branches.to_bus)
    seen = np.where(from_closed | to_closed, seen, 0)
    return _as_shunts(grid, ~(from_closed & to_closed), bus, seen)


def merge_buses(grid: Grid, switches: Sections) -> tuple[Grid, Ints]:
    """Make one bus of each group that closed switches join. Also return each old bus's new row.

    A group goes by the first of its buses that has a load, or else by its first.
    """
    buses, start, end = grid.buses, switches.from_bus, switches.to_bus
    refuse(
        ~np.isclose(buses.base_kv[start], buses.base_kv[end]),
        lambda row: str(switches.place[row]),
        "it joins buses of different vn_kv. Open it, or correct their voltages.",
    )
    links = sparse.coo_array((np.ones(len(start)), (start, end)), shape=(grid.bus_count,) * 2)
    group = connected_components(links, directed=False)[1]
    rank = np.argsort((buses.p_load == 0) & (buses.q_load == 0), kind="stable")
    leader = rank[np.unique(group[rank], return_index=True)[1]]
    kept, row = np.unique(leader[group], return_inverse=True)

    merged = take(buses, kept)
    for name in SUMMED:
        getattr(merged, name)[:] = np.bincount(row, getattr(buses, name))
    np.maximum.at(merged.vm_min, row, buses.vm_min)
    np.minimum.at(merged.vm_max, row, buses.vm_max)
    np.logical_or.at(merged.is_reference, row, buses.is_reference)
    merged.va[row[buses.is_reference]] = buses.va[buses.is_reference]
    units, branches = grid.generators, grid.branches
    has_set_point = units.bus[units.in_service & (buses.vm[units.bus] != 1)]
    merged.vm[row[has_set_point]] = buses.vm[has_set_point]

    branches = replace(branches, from_bus=row[branches.from_bus], to_bus=row[branches.to_bus])
    units = replace(units, bus=row[units.bus])
    grid = replace(grid, buses=merged, generators=units, branches=branches)
    bridged = branches.from_bus == branches.to_bus
    return _as_shunts(
        grid, bridged, branches.from_bus, np.sum(branch_admittance(grid), axis=0)
    ), row


def _as_shunts(grid: Grid, chosen: Bools, bus: Ints, admittance: Complex) -> Grid:
    buses, branches = grid.buses, grid.branches
    rows = chosen & branches.in_service
    shunt = buses.g_shunt + 1j * buses.b_shunt
    np.add.at(shunt, bus[rows], admittance[rows])
    return replace(
        grid,
        buses=replace(buses, g_shunt=shunt.real.copy(), b_shunt=shunt.imag.copy()),
        branches=replace(branches, in_service=branches.in_service & ~chosen),
    )
