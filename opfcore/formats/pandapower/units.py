"""The elements that can be dispatched, and their costs."""

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Bools, Floats, join, take
from opfcore.formats.cost_curves import build_costs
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


def dispatched(table: Table) -> Bools:
    """Say which rows of a table are units. The others are held at their set-points."""
    always = table.name in ("ext_grid", "gen")
    return always | table.flags("controllable")


def held(gen: Table) -> Bools:
    """Say which rows of `gen` keep their active power and voltage."""
    return ~gen.flags("controllable", default=True)


def read_units(net: PandapowerNet) -> Units:
    """Return the external grids, the generators, and the controllable sgens and loads."""
    parts, places, elements = [], [], []
    for name, sign in SIGNS.items():
        table = net[name]
        rows = np.flatnonzero(dispatched(table))
        parts.append(take(_generators(net, table, sign), rows))
        places += [table.place(int(row)) for row in rows]
        elements += [(name, int(index)) for index in table.ids()[rows]]
    generators = join(parts)
    generators.number[:] = np.arange(len(places)) + 1
    live = {element: unit for unit, element in enumerate(elements) if generators.in_service[unit]}
    costs = build_costs(read_curves(net, live), len(places), net.base_mva)
    return Units(generators, costs, places, live)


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
