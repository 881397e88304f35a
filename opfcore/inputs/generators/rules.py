"""What the given quantities mean for each snapshot's units, whether files or arrays gave them."""

from dataclasses import replace
from typing import Any

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.errors import InputError
from opfcore.formats.tables.names import listing
from opfcore.grid.model import Grid
from opfcore.inputs.elements import unit_label
from opfcore.inputs.generators.conflict import Conflict, Given, forbid
from opfcore.inputs.generators.offers import (
    case_costs,
    check_offers,
    costs_with,
    has_cost,
    has_offer,
)
from opfcore.inputs.generators.quantities import LIMITS, count_steps, step_of
from opfcore.inputs.generators.shares import in_mw
from opfcore.problem.snapshots import Snapshots

# A limit that has been to p.u. and back may miss the same number in a file by this much.
ROUNDING_MW = 1e-9


def check_cells(given: Given) -> None:
    """Refuse the values that are wrong whatever else is given."""
    for name, values in given.items():
        unbounded = {"min": -np.inf, "max": np.inf}.get(name[2:5], np.nan)
        infinite = np.isinf(values) & (values != unbounded)
        forbid(infinite, [name], f"{name} is {{}}. Give a finite number.", values)
        if name == "status":
            neither = (values != 0) & (values != 1) & ~np.isnan(values)
            forbid(neither, [name], "status is {}. Give 1 for on or 0 for off.", values)
        elif name == "cost_factor":
            forbid(values < 0, [name], "cost_factor is {}. Give 0 or more.", values)
        elif step_of(name) and "marginal_cost" in given:
            both = ~np.isnan(values) & ~np.isnan(given["marginal_cost"])
            forbid(both, [name], f"it has both marginal_cost and {name}. Give one kind of offer.")


def check_together(grid: Grid, given: Given) -> None:
    """Refuse what `with_units` would, without the work of building costs."""
    _status_and_limits(grid, given, None)


def with_units(grid: Grid, snapshots: Snapshots, given: Given, ever_on: Bools) -> Snapshots:
    """Return the snapshots with the given values, whose offers are those of `as_steps`.

    Which fields are set depends only on the names in `given` and on `ever_on`, the units that
    these or any other snapshots turn on.
    """
    if not given:
        return snapshots
    given = in_mw(given, limit_of(grid, None, "p_max_mw"))
    fields = _status_and_limits(grid, given, snapshots)
    if "status" in fields and snapshots.status is not None:
        # That status is false for a unit out of service unless something has turned it on.
        fields["status"] &= snapshots.status | ~grid.generators.in_service
    if "cost_factor" in given or count_steps(given) or needs_costs(grid, ever_on):
        if snapshots.costs is None:
            forbid(
                _lack_costs(grid, replace(snapshots, **fields)) & ~has_offer(given),
                ["marginal_cost", "price_1"],
                "it has no offer, and the case gives it no cost. Give it a marginal_cost, which "
                "is 0 if it is free.",
            )
        fields["costs"] = costs_with(snapshots.costs or case_costs(grid), given, grid.base_mva)
    return replace(snapshots, **fields)


def require_costs(grid: Grid, snapshots: Snapshots) -> None:
    """Refuse to dispatch units that have neither a cost in the case nor an offer."""
    if snapshots.costs is None and (lacking := _lack_costs(grid, snapshots)).any():
        units = [unit_label(grid, row) for row in np.flatnonzero(lacking.any(axis=0)).tolist()]
        raise InputError(
            f"{grid.name} gives no cost for {listing(units, 3)}, so there is no cheapest dispatch. "
            f"Give the costs in {grid.name}.rop beside the case, or give offers, such as "
            "marginal_cost, in a generator file."
        )


def _lack_costs(grid: Grid, snapshots: Snapshots) -> Bools:
    """Say where a unit that the case gives no cost is on, and has a choice of outputs."""
    units = grid.generators
    if units.needs_offer is None:
        return np.array(False)
    on = units.in_service if snapshots.status is None else snapshots.status
    low, high = (limit_of(grid, snapshots, name) for name in LIMITS[:2])
    lacking = units.needs_offer & on & (high - low > ROUNDING_MW)
    return np.broadcast_to(lacking, (len(snapshots), len(units.number)))


def needs_costs(grid: Grid, on: Bools) -> bool:
    """Say whether any of these units has a cost that the grid's own `costs` leave out."""
    standby = grid.generators.standby
    return standby is not None and bool((on & has_cost(standby.costs)).any())


def check_can_run(grid: Grid, on: Bools) -> None:
    """Refuse to turn on a unit that is cut off, or that the case describes wrongly."""
    units = grid.generators
    forbid(
        on & ~grid.buses.in_service[units.bus],
        ["status"],
        "it cannot be turned on, since its bus {} is out of service. Give it the status 0, or "
        "put the bus in service in the case.",
        grid.buses.number[units.bus].astype(float),
    )
    if units.standby is not None and (wrong := on & (units.standby.obstacle != "")).any():
        snapshot, unit = np.argwhere(wrong)[0].tolist()
        problem = f"it cannot be turned on. In {grid.name}, {units.standby.obstacle[unit]}"
        raise Conflict(problem, (snapshot, unit), ["status"])


def limit_of(grid: Grid, snapshots: Snapshots | None, name: str) -> Floats:
    """Return one of `LIMITS` as the snapshots have it, or else the case, in MW or MVAr."""
    if (own := getattr(snapshots, name, None)) is not None:
        return np.asarray(own)
    limit = getattr(grid.generators, name.rpartition("_")[0]) * grid.base_mva
    return np.where(np.isnan(limit), 0, limit)  # a unit out of service may have none


def _status_and_limits(grid: Grid, given: Given, before: Snapshots | None) -> dict[str, Any]:
    units, fields = grid.generators, {}
    on = units.in_service
    if "status" in given:
        on = fields["status"] = (given["status"] == 1) | (on & np.isnan(given["status"]))
        check_can_run(grid, on)
        if units.standby is None:
            forbid(
                on & (~units.in_service & ~has_cost(grid.costs)) & ~has_offer(given),
                ["status"],
                "the case has it out of service, and a grid stored by an earlier release has no "
                "cost for such a unit. Give it a marginal_cost, or retrain.",
            )
    check_offers(given)
    for names in (LIMITS[:2], LIMITS[2:]):
        active = names[0] == "p_min_mw"
        if given.keys() & {*names} or (active and "p_mw" in given):
            low, high = (limit_of(grid, before, name) for name in names)
            ends = _active(given, low, high, on) if active else _reactive(given, low, high, on)
            fields |= zip(names, ends, strict=True)
    return fields


def _active(given: Given, low: Floats, high: Floats, on: Bools) -> tuple[Floats, Floats]:
    high = _or_else(given, "p_max_mw", high)
    low = _or_else(given, "p_min_mw", np.minimum(low, high))
    if (fixed := given.get("p_mw")) is not None:
        for name, side, sign in (("p_min_mw", "below", -1), ("p_max_mw", "above", 1)):
            if name in given:
                forbid(
                    on & (sign * (fixed - given[name]) > ROUNDING_MW),
                    ["p_mw", name],
                    f"p_mw is {{}}, {side} its {name}, {{}}. Correct one of them.",
                    fixed,
                    given[name],
                )
        low, high = (_or_else(given, "p_mw", limit) for limit in (low, high))
    return _ordered(low, high, on, LIMITS[:2], "MW")


def _reactive(given: Given, low: Floats, high: Floats, on: Bools) -> tuple[Floats, Floats]:
    low, high = _or_else(given, "q_min_mvar", low), _or_else(given, "q_max_mvar", high)
    return _ordered(low, high, on, LIMITS[2:], "MVAr")


def _ordered(
    low: Floats, high: Floats, on: Bools, names: tuple[str, ...], unit: str
) -> tuple[Floats, Floats]:
    crossed = on & (low > high)
    if not crossed.any():
        return low, high
    forbid(
        crossed & (low > high + ROUNDING_MW),
        names,
        f"the minimum, {{}} {unit}, is above the maximum, {{}} {unit}. Correct {names[0]} or "
        f"{names[1]}: each holds until its next value, and is the case's before its first.",
        low,
        high,
    )
    return np.where(crossed, high, low), high


def _or_else(given: Given, name: str, otherwise: Floats) -> Floats:
    if name in given:
        return np.where(np.isnan(given[name]), otherwise, given[name])
    return np.broadcast_to(otherwise, next(iter(given.values())).shape).copy()
