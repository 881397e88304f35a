"""The rows of `poly_cost` and `pwl_cost`: the element that each names, and its curve."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.errors import InputError
from opfcore.formats.cost_curves import CostCurve
from opfcore.formats.grid_checks import refuse, whole_numbers
from opfcore.formats.pandapower.tables import PandapowerNet, Table, as_number

Element = tuple[str, int]  # a table's name, and an index of it
COSTED_TABLES = ("ext_grid", "gen", "sgen", "load", "storage", "dcline")


def costed_elements(net: PandapowerNet, costs: Table) -> list[Element]:
    """Return the element of each cost. A row that names none would leave some unit free."""
    kinds = costs.texts("et").tolist()
    refuse(
        np.array([kind not in COSTED_TABLES for kind in kinds], dtype=bool),
        costs.place,
        f"et is none of {', '.join(COSTED_TABLES)}. Set it to the table of the cost's element.",
    )
    indices = whole_numbers(costs.required("element"), costs.place, "element").tolist()
    elements = list(zip(kinds, indices, strict=True))
    existing = {(kind, index) for kind in sorted({*kinds}) for index in net[kind].ids().tolist()}
    missing = np.array([element not in existing for element in elements], dtype=bool)
    if missing.any():
        kind, index = elements[missing.argmax()]
        refuse(
            missing,
            costs.place,
            f"there is no {kind} {index}. "
            "Set et and element to the unit that has this cost, or remove the row.",
        )
    return elements


def read_curves(net: PandapowerNet, live: Mapping[Element, int]) -> dict[int, CostCurve]:
    """Return the cost of each unit in service that has one. `live` gives their rows in the grid."""
    curves: dict[int, CostCurve] = {}
    for (kind, index), curve in (*_polynomials(net, live), *_piecewise(net, live)):
        if curves.setdefault(live[kind, index], curve) is not curve:
            raise InputError(f"{curve.place}: {kind} {index} already has a cost. Keep one of them.")
    return curves


def _polynomials(
    net: PandapowerNet, live: Mapping[Element, int]
) -> Iterator[tuple[Element, CostCurve]]:
    poly = net["poly_cost"]
    elements = costed_elements(net, poly)
    counted = _among(elements, live)
    terms = np.array([poly.required(c) for c in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")])
    reactive = [poly.flags(c) for c in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")]
    poly.unmodelled(counted & np.any(reactive, axis=0), "costs of reactive power", "Remove them.")
    for row in np.flatnonzero(counted).tolist():
        yield elements[row], CostCurve(poly.place(row), terms[:, row], elements[row][0] == "load")


def _piecewise(
    net: PandapowerNet, live: Mapping[Element, int]
) -> Iterator[tuple[Element, CostCurve]]:
    pwl = net["pwl_cost"]
    elements = costed_elements(net, pwl)
    power_types = pwl.texts("power_type")
    for row in np.flatnonzero(_among(elements, live)).tolist():
        place = pwl.place(row)
        points = _points(segments_of(pwl, row), place)
        power_type = power_types[row].lower()
        if power_type == "p":
            yield elements[row], CostCurve(place, points, elements[row][0] == "load")
        elif power_type != "q":
            raise InputError(f"{place}: power_type is neither p nor q. Set it to p for MW.")
        elif points[:, 1].any():
            raise InputError(f"{place}: costs of reactive power are not modelled. Remove them.")


def _among(elements: list[Element], live: Mapping[Element, int]) -> Bools:
    return np.array([element in live for element in elements], dtype=bool)


def segments_of(pwl: Table, row: int) -> Floats:
    """Return a piecewise-linear cost as rows of (from MW, to MW, cost a MWh)."""
    segments: Any = pwl.cells("points")[row]
    lists = (list, tuple, np.ndarray)
    if not (
        isinstance(segments, lists)
        and len(segments)
        and all(isinstance(segment, lists) and len(segment) == 3 for segment in segments)
    ):
        raise InputError(
            f"{pwl.place(row)}: points must be a list of [from MW, to MW, cost a MWh]."
        )
    return np.array([[as_number(n) for n in segment] for segment in segments], dtype=float)


def _points(segments: Floats, place: str) -> Floats:
    """Turn segments into points of (MW, cost). The first segment passes through zero."""
    low, high, slope = segments.T
    if (low[1:] != high[:-1]).any():
        raise InputError(f"{place}: the segments do not meet. Start each where the last one ends.")
    cost = np.cumsum(np.r_[low[0] * slope[0], (high - low) * slope])
    return np.column_stack([np.r_[low[0], high], cost])
