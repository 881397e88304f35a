"""A PSS/E case as a grid."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Bools, Ints, join
from opfcore.errors import InputError
from opfcore.formats.cost_curves import CostCurve, build_costs
from opfcore.formats.grid_checks import Places, check_base, check_values, emergency_ratings, warn
from opfcore.formats.psse.branches import as_branches, read_lines, read_switches
from opfcore.formats.psse.buses import SWING_BUS, read_buses
from opfcore.formats.psse.costs import read_costs
from opfcore.formats.psse.dc_lines import read_converters, with_converters
from opfcore.formats.psse.magnetising import placed_magnetising
from opfcore.formats.psse.records import Case
from opfcore.formats.psse.transformers import read_transformers
from opfcore.formats.psse.units import read_units
from opfcore.formats.psse.unmodelled import warn_of_unmodelled
from opfcore.formats.standby import with_standby
from opfcore.grid.islands import islands, settle_islands
from opfcore.grid.model import Grid

logger = logging.getLogger(__name__)


class CostFile(NamedTuple):
    """The .rop file beside a case."""

    name: str
    text: str


def from_psse(case: Case, name: str, costs: CostFile | None, emergency_rating: int | None) -> Grid:
    """Return the grid. Its branches are the lines, the switching devices, then the transformers."""
    if case["caseid"]["ic"][0] == 0:
        return _whole_case(case, name, costs, emergency_rating)
    # Some programs mark a whole case as changes to another.
    marked = "IC is not 0, which says that the file holds changes to another case"
    cure = "If it is a whole case, set IC to 0. If not, save the whole case with its changes."
    try:
        if SWING_BUS not in case["bus"]["ide"]:
            raise InputError("it has no swing bus.")
        grid = _whole_case(case, name, costs, emergency_rating)
    except InputError as error:
        raise InputError(f"{marked}. {cure} It cannot be read alone: {error}") from None
    logger.warning("%s: %s. It is complete in itself, and is read alone. %s", name, marked, cure)
    return grid


def _whole_case(
    case: Case, name: str, costs: CostFile | None, emergency_rating: int | None
) -> Grid:
    base = check_base(case["caseid"]["sbase"][0], "SBASE")
    listed = read_buses(case, base, name)
    units = read_units(case, listed, base, name)
    transformers, buses = read_transformers(case, listed, base, name)
    parts = {
        "acline": read_lines(case["acline"], listed.number),
        "sysswd": read_switches(case, listed, name),
        "transformer": transformers,
    }
    rows = join(list(parts.values()))
    sections = [case[section] for section, part in parts.items() for _ in part.record]
    places = Places(
        bus=lambda row: f"bus {buses.number[row]}",
        unit=case["generator"].place,
        branch=lambda row: sections[row].place(rows.record[row]),
    )
    sets = sum(field.startswith("rate") for field in case["acline"].known)
    branches = replace(
        as_branches(rows, buses, base, name, places.branch),
        emergency_rating=emergency_ratings(rows.ratings.T[:sets] / base, emergency_rating, name),
    )
    grid = Grid(name, base, buses, units, branches, build_costs({}, len(units.bus), base))
    converters = read_converters(case, listed, name)
    grid = _without_dc_islands(grid, converters.bus, places)
    has_two_windings = (branches.number > len(rows.record) - len(transformers.record)) & (
        rows.winding == 0
    )
    branches = placed_magnetising(
        with_converters(grid, converters), has_two_windings, places.branch
    )
    grid = with_converters(replace(grid, branches=branches), converters)
    curves = {} if costs is None else read_costs(costs.text, costs.name, grid)

    def curves_when_on(on: Bools) -> dict[int, CostCurve]:
        return {unit: curve for unit, curve in curves.items() if on[unit]}

    needs_offer = ~np.isin(np.arange(len(units.bus)), list(curves))
    grid = replace(
        grid,
        generators=replace(grid.generators, needs_offer=needs_offer if needs_offer.any() else None),
        costs=build_costs(curves_when_on(grid.generators.in_service), len(units.bus), base),
    )
    check_values(grid, places)
    grid = with_standby(settle_islands(grid), places.unit, curves_when_on)
    warn_of_unmodelled(case, grid)
    return grid


def _without_dc_islands(grid: Grid, converters: Ints, places: Places) -> Grid:
    """Leave out the islands that only a DC line supplies, as nothing could balance them."""
    buses, units, branches, island = grid.buses, grid.generators, grid.branches, islands(grid)
    out = np.isin(island, np.setdiff1d(island[converters], island[units.bus[units.in_service]]))
    warn(
        out,
        grid.name,
        places.bus,
        "its island has a DC line but no unit, and is taken out of service. The line's other end "
        "keeps its set-point.",
    )
    return replace(
        grid,
        buses=replace(buses, in_service=buses.in_service & ~out),
        branches=replace(branches, in_service=branches.in_service & ~out[branches.from_bus]),
    )
