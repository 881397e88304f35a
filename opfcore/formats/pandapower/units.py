"""The elements that can be dispatched, and their costs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Bools, Floats, join, take
from opfcore.errors import InputError
from opfcore.formats.cost_curves import CostCurve, build_costs
from opfcore.formats.fuels import unit_fuels
from opfcore.formats.grid_checks import refuse, unit_names
from opfcore.formats.pandapower.costs import Element, read_curves
from opfcore.formats.pandapower.tables import PandapowerNet, Table
from opfcore.grid.costs import Costs
from opfcore.grid.model import Generators

# The tables in the order of the grid's units, each with the sign of its power as generation.
SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1}


class Units(NamedTuple):
    """The grid's units and costs, and the element that each unit is."""

    generators: Generators
    costs: Costs
    places: list[str]
    live: dict[Element, int]  # the row of each unit in service
    elements: list[Element]


def dispatched(table: Table) -> Bools:
    """Say which rows of a table are units. The others are held at their set-points."""
    always = table.name in ("ext_grid", "gen")
    return always | table.flags("controllable")


def held(gen: Table) -> Bools:
    """Say which rows of `gen` keep their active power and voltage."""
    return ~gen.flags("controllable", default=True)


def read_units(net: PandapowerNet) -> Units:
    """Return the external grids, the generators, and the controllable sgens and loads."""
    parts, places, elements, names, types = [], [], [], [], []
    for name, sign in SIGNS.items():
        table = net[name]
        rows = np.flatnonzero(dispatched(table))
        parts.append(take(_generators(net, table, sign), rows))
        places += [table.place(int(row)) for row in rows]
        elements += [(name, int(index)) for index in table.ids()[rows]]
        names += table.texts("name")[rows].tolist()
        types += table.texts("type")[rows].tolist()
    generators = replace(join(parts), name=unit_names(names), fuel=unit_fuels(types))
    generators.number[:] = np.arange(len(places)) + 1
    live = {element: unit for unit, element in enumerate(elements) if generators.in_service[unit]}
    curves = read_curves(net, live)
    if live and not curves:
        raise InputError(
            "the network has no generator costs, so there is no cheapest dispatch. "
            "Add them with pandapower.create_poly_cost or create_pwl_cost."
        )
    return Units(generators, build_costs(curves, len(places), net.base_mva), places, live, elements)


def curves_when_on(net: PandapowerNet, units: Units, on: Bools) -> dict[int, CostCurve]:
    """Return the costs of some units that are out of service, if they could be modelled."""
    chosen = {units.elements[unit]: unit for unit in np.flatnonzero(on).tolist()}
    for name in SIGNS:
        table = net[name]
        rows = np.isin(table.ids(), [index for kind, index in chosen if kind == name])
        refuse(
            rows & table.flags("reactive_capability_curve"),
            table.place,
            "PQ capability curves are not modelled. Set reactive_capability_curve to False.",
        )
        if name == "gen":
            refuse(
                rows & held(table),
                table.place,
                "it would hold its bus's voltage, which changes the grid. Make it controllable.",
            )
    return read_curves(net, chosen)


def _generators(net: PandapowerNet, table: Table, sign: int) -> Generators:
    table.unmodelled(
        dispatched(table) & table.flags("reactive_capability_curve"),
        "PQ capability curves",
        "Set reactive_capability_curve to False, and give min_q_mvar and max_q_mvar.",
    )
    scale = sign / net.base_mva

    def limits(quantity: str) -> list[Floats]:
        ends = table.numbers(f"min_{quantity}", -np.inf), table.numbers(f"max_{quantity}", np.inf)
        return [scale * end for end in ends[::sign]]

    bus, on = net.buses_of(table), net.energised(table)
    p, q = (scale * table.numbers(c, 0) * table.numbers("scaling", 1) for c in ("p_mw", "q_mvar"))
    (p_min, p_max), (q_min, q_max) = limits("p_mw"), limits("q_mvar")
    if table.name == "gen":
        holds = held(table)
        table.required("p_mw", holds & table.in_service)
        # runopp holds p_mw itself. Only pandapower's power flow scales it.
        p = np.where(holds & on, scale * table.numbers("p_mw"), p)
        p_min, p_max = np.where(holds, p, p_min), np.where(holds, p, p_max)
    return Generators(np.zeros_like(bus), bus, on, p_min, p_max, q_min, q_max, p, q)
