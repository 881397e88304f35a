"""Why a snapshot has no feasible dispatch, in words."""

import numpy as np

from opfcore.arrays import Ints
from opfcore.dispatch.constraints import Constraints
from opfcore.grid.model import Grid

_LIMITS = {"flow": "rating", "angle": "angle limit", "voltage": "voltage limit"}


def obstacle(grid: Grid, limits: Constraints, of_supply: str) -> str:
    """Word one snapshot's least violation: the load that it drops, and its dearest broken limit.

    `of_supply` compares the load with the units' range. It counts if MW are out of balance.
    """
    unserved = limits.kind == "balance"
    causes = [
        _imbalance(limits, rows, word)
        for unit in ("MW", "MVAr")
        for sign, word in ((1, "cannot be served"), (-1, "cannot be taken up"))
        if len(rows := np.flatnonzero(unserved & (limits.unit == unit) & (sign * limits.value > 0)))
    ][:1]
    if of_supply and (limits.unit == "MW").any():
        causes.insert(0, of_supply)
    broken = np.flatnonzero(limits.broken & ~unserved)
    if len(broken):
        at = broken[(limits.shadow_price * np.abs(limits.value - limits.limit))[broken].argmax()]
        cause = f"the {_LIMITS[limits.kind[at]]} of {_element(grid, limits, at)} cannot be met"
        digits, unit = 4 if limits.kind[at] == "voltage" else 2, limits.unit[at]
        value, limit = (round(float(a[at]), digits) for a in (limits.value, limits.limit))
        cause += f"{_opposed_voltage(limits, at)} ({value:,g} against {limit:,g} {unit})"
        others = len(broken) - 1
        causes.append(cause + (f", nor {others:,} other limit{'s' * (others > 1)}" * bool(others)))
    return "; ".join(causes)


def _imbalance(limits: Constraints, rows: Ints, word: str) -> str:
    amounts, unit = np.abs(limits.value[rows]), limits.unit[rows[0]]
    others = len(rows) - 1
    where = f"bus {limits.element[rows[amounts.argmax()]]}"
    where += f" and {others:,} other{'s' * (others > 1)}" * bool(others)
    total = amounts.sum()
    return f"{total:{',.0f' if total >= 100 else '.3g'}} {unit} {word}, at {where}"


def _element(grid: Grid, limits: Constraints, at: int) -> str:
    number, branches = limits.element[at], grid.branches
    if limits.kind[at] == "voltage":
        return f"bus {number}"
    row = np.flatnonzero(branches.number == number)[0]
    start, end = grid.buses.number[[branches.from_bus[row], branches.to_bus[row]]]
    return f"branch {number} (bus {start} to {end})"


def _opposed_voltage(limits: Constraints, at: int) -> str:
    """Name the bus that pulls the other way: raising a substation can mend a whole feeder."""
    if limits.kind[at] != "voltage":
        return ""
    opposed = np.sign(limits.limit - limits.limit[at]) == np.sign(
        limits.limit[at] - limits.value[at]
    )
    against = limits.shadow_price * (opposed & (limits.kind == "voltage"))
    if against.max() <= 0.1 * limits.shadow_price[at]:
        return ""
    return f" together with that of bus {limits.element[against.argmax()]}"
