"""Why a snapshot has no feasible dispatch, in words."""

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.dispatch.constraints import Constraints
from opfcore.grid.model import Grid
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE
from opfcore.problem.conditions import Conditions
from opfcore.problem.supply import branch_label

_LIMITS = {"flow": "rating", "angle": "angle limit", "voltage": "voltage limit"}


def obstacle(snapshot: Conditions, p: Floats, limits: Constraints, of_supply: str) -> str:
    """Word a least violation: the load that it drops, and the dearest of its limits.

    `p` is its outputs. `of_supply` compares the load with the units' range, if it lies outside.
    """
    grid, causes, of_grid = snapshot.grid, [], limits.kind != "balance"
    if (limits.value[limits.unit == "MW"] > 0).any() and np.all(
        p >= snapshot.p_max - LIMIT_TOLERANCE
    ):
        causes.append(of_supply or "the load and the losses are above the units' capacity")
    elif of_supply and (limits.unit == "MW").any():
        causes.append(of_supply)
    broken = of_grid & limits.broken
    if not of_grid.all():
        within = ""
        if of_grid.any() and not causes and not broken.any():
            at = int(np.argmax(of_grid * limits.shadow_price * np.abs(limits.limit)))
            within = f", within {_limit(grid, limits, at)}"
        causes.append(_imbalance(limits) + within)
    if broken.any():
        at = int(np.argmax(broken * limits.shadow_price * np.abs(limits.value - limits.limit)))
        digits = 4 if limits.kind[at] == "voltage" else 2
        value, limit = (round(float(a[at]), digits) for a in (limits.value, limits.limit))
        causes.append(
            f"{_limit(grid, limits, at)} cannot be met{_opposed_voltage(limits, at)}"
            f" ({value:,g} against {limit:,g} {limits.unit[at]})"
            + _others(int(broken.sum()), ", nor {} other limit")
        )
    return "; ".join(causes)


def bottled_surplus(grid: Grid, spare: Floats) -> str:
    """Word the surplus that an overload carries away, as the end of a reason.

    `spare` is what each bus is left with, in p.u., where the ratings hold.
    """
    if not (at := spare > BALANCE_TOLERANCE).any():
        return ""
    amount, where = _spread(spare[at] * grid.base_mva, grid.buses.number[at], "MW")
    return f"; within the ratings, the units' minimum output leaves a surplus of {amount}, {where}"


def _imbalance(limits: Constraints) -> str:
    """Word the active power that is missing and that is left over, or else the reactive."""
    unit, said = "MW" if (limits.unit == "MW").any() else "MVAr", []
    for sign, words in (
        (1, "{} cannot be served, {}"),
        (-1, "a surplus of {} cannot be taken up, {}"),
    ):
        if (own := (limits.unit == unit) & (sign * limits.value > 0)).any():
            said.append(words.format(*_spread(sign * limits.value[own], limits.element[own], unit)))
    return "; ".join(said)


def _spread(amounts: Floats, buses: Ints, unit: str) -> tuple[str, str]:
    """Word the total of some amounts, and where they are."""
    total = amounts.sum()
    where = f"at bus {buses[amounts.argmax()]}" + _others(len(buses), " and {} other")
    return f"{total:{',.0f' if total >= 100 else '.3g'}} {unit}", where


def _others(count: int, words: str) -> str:
    return words.format(f"{count - 1:,}") + "s" * (count > 2) if count > 1 else ""


def _limit(grid: Grid, limits: Constraints, at: int) -> str:
    kind, number = limits.kind[at], limits.element[at]
    if kind == "voltage":
        return f"the {_LIMITS[kind]} of bus {number}"
    row = np.flatnonzero(grid.branches.number == number)[0]
    return f"the {_LIMITS[kind]} of {branch_label(grid, row)}"


def _opposed_voltage(limits: Constraints, at: int) -> str:
    """Name the bus that pulls the other way: raising a substation can mend a whole feeder."""
    if limits.kind[at] != "voltage":
        return ""
    opposed = (limits.limit - limits.limit[at]) * (limits.limit[at] - limits.value[at]) > 0
    against = limits.shadow_price * (opposed & (limits.kind == "voltage"))
    if against.max() <= 0.1 * limits.shadow_price[at]:
        return ""
    return f" together with that of bus {limits.element[against.argmax()]}"
