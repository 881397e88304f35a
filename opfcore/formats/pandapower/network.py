"""A pandapower network as a grid, with the meaning that pandapower's OPF gives each column."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from opfcore.arrays import Floats, join
from opfcore.formats.grid_checks import Places, check_values, emergency_ratings
from opfcore.formats.pandapower import differences
from opfcore.formats.pandapower.buses import held_voltages, read_buses
from opfcore.formats.pandapower.lines import bus_switches, impedances, lines
from opfcore.formats.pandapower.sections import Sections
from opfcore.formats.pandapower.switching import merge_buses, open_ends
from opfcore.formats.pandapower.tables import PandapowerNet
from opfcore.formats.pandapower.transformers import three_winding, two_winding
from opfcore.formats.pandapower.units import curves_when_on, read_units
from opfcore.formats.standby import with_standby
from opfcore.grid.islands import settle_islands
from opfcore.grid.model import Branches, Grid

logger = logging.getLogger(__name__)

# A vector group turns the voltage by a multiple of 30°. Smaller shifts are phase shifters'.
VECTOR_GROUP_SHIFT = np.radians(25)


def from_pandapower(net: PandapowerNet, name: str, emergency_rating: int | None) -> Grid:
    """Return the grid of a network. Its bus indices are the bus numbers."""
    resistive, ideal = bus_switches(net)
    sections = join([lines(net), two_winding(net), three_winding(net), impedances(net), resistive])
    buses, units = read_buses(net), read_units(net)
    emergency = emergency_ratings(sections.rating[None], emergency_rating, name)
    branches = replace(_branches(sections), emergency_rating=emergency)
    grid = Grid(name, net.base_mva, buses, units.generators, branches, units.costs)
    places = Places(
        bus=lambda row: f"bus {buses.number[row]}",
        unit=units.places.__getitem__,
        branch=lambda row: str(sections.place[row]),
    )
    check_values(grid, places)

    grid, row = merge_buses(open_ends(grid, sections.from_closed, sections.to_closed), ideal)
    grid = _holding(grid, held_voltages(net, row))
    numbers = grid.buses.number
    if len(gone := np.flatnonzero(numbers[row] != buses.number)):
        logger.warning(
            "%s: closed switches merge %d of the buses into others, such as bus %d into bus %d.",
            name,
            len(gone),
            buses.number[gone[0]],
            numbers[row[gone[0]]],
        )
    check_values(grid, places._replace(bus=lambda row: f"bus {numbers[row]}, as switched"))
    is_slack = grid.buses.is_reference
    grid = with_standby(settle_islands(grid), places.unit, partial(curves_when_on, net, units))
    differences.warn_of_islands(grid, is_slack)
    differences.warn_of_voltage_limits(net, grid, row)
    differences.warn_of_units(net, name)
    differences.warn_of_unused_ratings(net, name)
    differences.warn_of_costs(net, units.live, name)
    if np.isfinite(grid.branches.rating[grid.branches.in_service]).any():
        logger.warning("%s: current limits are held as MVA limits at nominal voltage.", name)
    return replace(grid, buses=replace(grid.buses, va=_starting_angles(grid)))


def _branches(sections: Sections) -> Branches:
    count = len(sections.place)
    return Branches(
        number=np.arange(count) + 1,
        from_bus=sections.from_bus,
        to_bus=sections.to_bus,
        in_service=sections.in_service,
        r=sections.series.real.copy(),
        x=sections.series.imag.copy(),
        g=sections.shunt.real.copy(),
        b=sections.shunt.imag.copy(),
        tap=sections.tap,
        shift=sections.shift,
        rating=sections.rating,
        angle_min=np.full(count, -np.inf),
        angle_max=np.full(count, np.inf),
        winding=sections.winding if sections.winding.any() else None,
        parallel=sections.parallel if (sections.parallel > 1).any() else None,
    )


def _holding(grid: Grid, held: Floats) -> Grid:
    """Pin the voltages that are held. As in pandapower, a set-point outranks the bus's limits."""
    pinned = {
        name: np.where(np.isnan(held), getattr(grid.buses, name), held)
        for name in ("vm", "vm_min", "vm_max")
    }
    return replace(grid, buses=replace(grid.buses, **pinned))


def _starting_angles(grid: Grid) -> Floats:
    """Return angles that follow the vector groups. A flat start fails behind a shift of 150°."""
    branches = grid.branches
    on = branches.in_service
    start, end, shift = branches.from_bus[on], branches.to_bus[on], branches.shift[on]
    shift = np.where(np.abs(shift) > VECTOR_GROUP_SHIFT, shift, 0)
    turn = dict(zip(zip(start, end, strict=True), -shift, strict=True))
    turn |= dict(zip(zip(end, start, strict=True), shift, strict=True))
    links = sparse.csr_matrix((np.ones(len(start)), (start, end)), shape=(grid.bus_count,) * 2)
    references = np.flatnonzero(grid.buses.is_reference)
    depth, parent, _ = dijkstra(
        links, directed=False, indices=references, return_predecessors=True, min_only=True
    )
    va = grid.buses.va.copy()
    for bus in np.argsort(depth):
        if parent[bus] >= 0:
            va[bus] = va[parent[bus]] + turn[parent[bus], bus]
    return va
