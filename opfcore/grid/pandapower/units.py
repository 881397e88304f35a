"""The elements that can be dispatched, and their costs."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Bools, Floats, join, take
from opfcore.errors import InputError
from opfcore.grid.cost_curves import Curve, build_costs
from opfcore.grid.costs import Costs
from opfcore.grid.model import Generators
from opfcore.grid.pandapower.tables import Network, Table, as_number

# The tables in the order of the grid's units, each with the sign of its power as generation.
SIGNS = {"ext_grid": 1, "gen": 1, "sgen": 1, "load": -1}


class Units(NamedTuple):
    """The grid's units and costs, and the element that each unit is."""

    generators: Generators
    costs: Costs
    places: list[str]


def dispatched(table: Table) -> Bools:
    """Say which rows of a table are units. The others are held at their set-points."""
    always = table.name in ("ext_grid", "gen")
    return always | table.flags("controllable")


def read_units(net: Network) -> Units:
    """Return the external grids, the generators, and the controllable sgens and loads."""
    parts, places, elements = [], [], []
    for name, sign in SIGNS.items():
        table = net[name]
        rows = np.flatnonzero(dispatched(table))
        parts.append(take(_generators(net, table, sign), rows))
        places += [table.place(int(row)) for row in rows]
        elements += [(name, float(index)) for index in table.ids()[rows]]
    generators = join(parts)
    generators.number[:] = np.arange(len(places)) + 1
    live = {element: unit for unit, element in enumerate(elements) if generators.in_service[unit]}
    curves: dict[int, Curve] = {}
    for unit, curve in _curves(net, live):
        if curves.setdefault(unit, curve) is not curve:
            raise InputError(f"{curve.place}: {places[unit]} already has a cost. Keep one of them.")
    if live and not curves:
        raise InputError(
            "the network has no generator costs, so there is no cheapest dispatch. "
            "Add them with pandapower.create_poly_cost or create_pwl_cost."
        )
    return Units(generators, build_costs(curves, len(places), net.base_mva), places)


def _generators(net: Network, table: Table, sign: int) -> Generators:
    table.unmodelled(
        dispatched(table) & table.flags("reactive_capability_curve"),
        "PQ capability curves",
        "Set reactive_capability_curve to False, and give min_q_mvar and max_q_mvar.",
    )
    scale = sign / net.base_mva

    def limits(quantity: str) -> list[Floats]:
        ends = table.numbers(f"min_{quantity}", -np.inf), table.numbers(f"max_{quantity}", np.inf)
        return [scale * end for end in ends[::sign]]

    bus = net.buses_of(table)
    p, q = (scale * table.numbers(c, 0) * table.numbers("scaling", 1) for c in ("p_mw", "q_mvar"))
    (p_min, p_max), (q_min, q_max) = limits("p_mw"), limits("q_mvar")
    if table.name == "gen":
        held = ~table.flags("controllable", default=True)
        table.required("p_mw", held & table.in_service)
        p_min, p_max = np.where(held, p, p_min), np.where(held, p, p_max)
    on = table.in_service & net.bus_on[bus]
    return Generators(np.zeros_like(bus), bus, on, p_min, p_max, q_min, q_max, p, q)


def _curves(net: Network, live: dict[tuple[str, float], int]) -> Iterator[tuple[int, Curve]]:
    """Yield each cost of a unit in service, as a function of what the unit generates."""

    def priced(table: Table, reactive: Bools) -> Iterator[tuple[int, int, int]]:
        elements = list(zip(table.texts("et"), table.required("element").tolist(), strict=True))
        counts = np.array([element in live for element in elements], dtype=bool)
        table.unmodelled(counts & reactive, "costs of reactive power", "Remove them.")
        for row in np.flatnonzero(counts).tolist():
            yield row, live[elements[row]], SIGNS[elements[row][0]]

    poly, pwl = net["poly_cost"], net["pwl_cost"]
    terms = np.array([poly.required(c) for c in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")])
    reactive = [poly.flags(c) for c in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")]
    for row, unit, sign in priced(poly, np.any(reactive, axis=0)):
        yield unit, Curve(poly.place(row), terms[:, row] * [1, sign, 1])
    for row, unit, sign in priced(pwl, pwl.texts("power_type") == "q"):
        points = _points(pwl.cells("points")[row], pwl.place(row))
        yield unit, Curve(pwl.place(row), points[::sign] * [sign, 1])


def _points(segments: Any, place: str) -> Floats:
    """Turn segments of (from MW, to MW, slope) into points. The first passes through zero."""
    lists = (list, tuple, np.ndarray)
    if not (
        isinstance(segments, lists)
        and len(segments)
        and all(isinstance(segment, lists) and len(segment) == 3 for segment in segments)
    ):
        raise InputError(f"{place}: points must be a list of [from MW, to MW, cost a MWh].")
    low, high, slope = np.array([[as_number(n) for n in s] for s in segments], dtype=float).T
    if (low[1:] != high[:-1]).any():
        raise InputError(f"{place}: the segments do not meet. Start each where the last one ends.")
    cost = np.cumsum(np.r_[low[0] * slope[0], (high - low) * slope])
    return np.column_stack([np.r_[low[0], high], cost])
