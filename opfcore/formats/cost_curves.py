"""Cost curves as files give them, in MW, turned into the grid's `Costs`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.grid_checks import LARGEST
from opfcore.grid.costs import Costs

MAX_TERMS = 10
MAX_POINTS = 1000
# How far a point may lie above the convex hull, as a share of the curve's highest cost.
ROUNDING = 1e-4


class CostCurve(NamedTuple):
    """One unit's cost: a polynomial with its constant first, or rows of (MW, cost) to join."""

    place: str
    values: Floats
    of_demand: bool = False  # the MW are drawn, not generated


def build_costs(curves: Mapping[int, CostCurve], units: int, base_mva: float) -> Costs:
    """Return the costs of all units. One without a curve costs nothing."""
    polynomials, segments = {}, {}
    for unit, (place, values, of_demand) in curves.items():
        if not (np.abs(values) < LARGEST).all():
            raise InputError(f"{place}: the cost is infinite or not a number. Correct it.")
        sign = -1 if of_demand else 1
        if values.ndim == 1:
            polynomials[unit] = _polynomial(values * sign ** np.arange(len(values)), place)
        elif (lines := _lines(values[::sign] * [sign, 1], place, sign)).shape[1] == 1:
            polynomials[unit] = lines[:, 0]
        else:
            segments[unit] = lines

    polynomial = np.zeros((units, max([3, *map(len, polynomials.values())])))
    for unit, terms in polynomials.items():
        polynomial[unit, : len(terms)] = terms
    width = max([1, *(lines.shape[1] for lines in segments.values())])
    intercepts, slopes = np.zeros((2, units, width))
    for unit, lines in segments.items():
        intercepts[unit], slopes[unit] = lines[:, np.arange(width).clip(max=lines.shape[1] - 1)]
    return Costs(
        polynomial * base_mva ** np.arange(polynomial.shape[1]), slopes * base_mva, intercepts
    )


def _polynomial(terms: Floats, place: str) -> Floats:
    if terms[MAX_TERMS:].any():
        raise InputError(f"{place}: the cost has over {MAX_TERMS} terms. Fit it with fewer.")
    return terms if len(terms) <= 3 else np.trim_zeros(terms, "b")


def _lines(points: Floats, place: str, sign: int) -> Floats:
    """Return the intercepts and slopes of a convex curve. `sign` turns its MW into the file's."""
    if not 0 < len(points) <= MAX_POINTS:
        raise InputError(f"{place}: the cost has {len(points):,} points. Give 1 to {MAX_POINTS:,}.")
    # Files pad short curves by repeating a point.
    p, cost = points[np.r_[True, np.diff(points, axis=0).any(axis=1)]].T
    if len(p) == 1:
        return np.array([cost, [0.0]])
    if (np.diff(p) < 1 / LARGEST).any():
        raise InputError(f"{place}: the cost's points do not rise in MW. Put them in order.")

    def slope(start: int, end: int) -> float:
        return float((cost[end] - cost[start]) / (p[end] - p[start]))

    hull = [0]
    for point in range(1, len(p)):
        while len(hull) > 1 and slope(hull[-2], hull[-1]) >= slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    excess = cost - np.interp(p, p[hull], cost[hull])
    if excess.max() > ROUNDING * np.abs(cost).max():
        raise InputError(
            f"{place}: the piecewise-linear cost is not convex, since its slope falls at "
            f"{sign * p[excess.argmax()]:g} MW. "
            "Give each segment a slope no lower than the one before."
        )
    slopes = np.diff(cost[hull]) / np.diff(p[hull])
    return np.array([cost[hull[:-1]] - slopes * p[hull[:-1]], slopes])
