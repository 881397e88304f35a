"""The units' costs in each snapshot: the case's curve times a factor, or an offer."""

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.grid.costs import Costs
from opfcore.grid.model import Grid
from opfcore.inputs.generators.conflict import Given, forbid
from opfcore.inputs.generators.quantities import count_steps, step_names

# Marks a step that a new offer does not have. Unlike NaN, it ends the earlier offer's.
_WITHDRAWN = -np.inf


def as_steps(given: Given, steps: int) -> dict[str, Floats]:
    """Return the values with every offer in `steps` steps, so that one replaces another whole.

    A marginal cost becomes a single step without end.
    """
    values = dict(given)
    if not count_steps(given):
        return values
    nothing = np.full_like(next(iter(given.values())), np.nan)
    price = values.pop("marginal_cost", nothing)
    flat = ~np.isnan(price)
    values["mw_1"] = np.where(flat, np.inf, values.get("mw_1", nothing))
    values["price_1"] = np.where(flat, price, values.get("price_1", nothing))
    whole = ~np.isnan(values["mw_1"]) & ~np.isnan(values["price_1"])
    for name in step_names(steps)[2:]:
        own = values.get(name, nothing)
        values[name] = np.where(whole & np.isnan(own), _WITHDRAWN, own)
    return values


def check_offers(given: Given) -> None:
    """Refuse an offer with a part missing, or whose steps do not rise."""
    for step in range(1, count_steps(given) + 1):
        mw, price = f"mw_{step}", f"price_{step}"
        offered = _has(given[price])
        for one, other in ((mw, price), (price, mw)):
            lone = _has(given[one]) & ~_has(given[other])
            forbid(lone, [one], f"the offer has {one} but no {other}. Give both, or neither.")
        if step == 1:
            continue
        mw_below, price_below = f"mw_{step - 1}", f"price_{step - 1}"
        forbid(
            offered & ~np.isfinite(given[mw_below]),
            [mw, price],
            f"the offer has step {step} but no {mw_below}. Give its steps from 1, without a gap.",
        )
        forbid(
            offered & (given[mw] < given[mw_below]),
            [mw, mw_below],
            f"{mw} is {{}}, below {mw_below}, {{}}. Give the output at which each step ends, "
            "not its width.",
            given[mw],
            given[mw_below],
        )
        forbid(
            offered & (given[price] < given[price_below]),
            [price, price_below],
            f"the offer falls from {price_below}, {{}}, to {price}, {{}}. Give each step a price "
            "no lower than the one before.",
            given[price_below],
            given[price],
        )


def has_offer(given: Given) -> Bools:
    """Say where an offer takes the place of the case's curve."""
    return _has(given["price_1"]) if "price_1" in given else np.array(False)


def case_costs(grid: Grid) -> Costs:
    """Return the case's cost of every unit, of those out of service too."""
    if (standby := grid.generators.standby) is None:
        return grid.costs
    both = grid.costs, standby.costs
    terms = max(costs.polynomial.shape[-1] for costs in both)
    segments = max(costs.slopes.shape[-1] for costs in both)
    one, other = (_widened(costs, terms, segments) for costs in both)
    return Costs(
        one.polynomial + other.polynomial,
        one.slopes + other.slopes,
        one.intercepts + other.intercepts,
    )


def has_cost(costs: Costs) -> Bools:
    """Say which units cost anything."""
    return np.asarray(np.hstack([costs.polynomial, costs.slopes, costs.intercepts]).any(axis=1))


def costs_with(curves: Costs, given: Given, base_mva: float) -> Costs:
    """Return (snapshots, units) of costs: the offer where there is one, else the scaled curve."""
    steps = count_steps(given)
    shape = next(iter(given.values())).shape
    curves = _widened(curves, curves.polynomial.shape[-1], max(steps, curves.slopes.shape[-1]))
    factor = np.nan_to_num(given.get("cost_factor", np.ones(shape)), nan=1)[..., None]
    costs = Costs(curves.polynomial * factor, curves.slopes * factor, curves.intercepts * factor)
    if not steps:
        return costs
    offered = has_offer(given)
    price, slopes, intercepts = _lines(given, offered, costs.slopes.shape[-1])
    # As in a case, a single line is a polynomial, which solvers take more cheaply.
    flat = price[:, None] == slopes[:, -1:]
    polynomial = np.zeros((len(price), costs.polynomial.shape[-1]))
    polynomial[:, 1] = np.where(flat[:, 0], price * base_mva, 0)
    costs.polynomial[offered] = polynomial
    costs.slopes[offered] = np.where(flat, 0, slopes * base_mva)
    costs.intercepts[offered] = intercepts
    return costs


def _lines(given: Given, offered: Bools, segments: int) -> tuple[Floats, Floats, Floats]:
    """Return each offer's first price, and its lines a MW. The highest passes through zero."""
    slopes, intercepts = np.zeros((2, offered.sum(), segments))
    slopes[:] = given["price_1"][offered][:, None]
    for step in range(1, count_steps(given)):
        price, start = given[f"price_{step + 1}"][offered], given[f"mw_{step}"][offered]
        rows = _has(price)
        drop = (price[rows] - slopes[rows, step - 1]) * start[rows]
        slopes[rows, step:] = price[rows, None]
        intercepts[rows, step:] -= drop[:, None]
    # Storage begins its steps below 0 MW, and idling must cost it nothing.
    return slopes[:, 0], slopes, intercepts - intercepts.max(axis=1, keepdims=True)


def _has(part: Floats) -> Bools:
    return part > _WITHDRAWN


def _widened(costs: Costs, terms: int, segments: int) -> Costs:
    last = np.arange(segments).clip(max=costs.slopes.shape[-1] - 1)
    polynomial = np.zeros((*costs.polynomial.shape[:-1], terms))
    polynomial[..., : costs.polynomial.shape[-1]] = costs.polynomial
    return Costs(polynomial, costs.slopes.take(last, -1), costs.intercepts.take(last, -1))
