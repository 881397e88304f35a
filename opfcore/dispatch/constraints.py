"""The limits that bind or are broken, with their shadow prices, in the user's units."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts, join, take
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE, CheckResult
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Multipliers
from opfcore.security.outage_list import OutageList
from opfcore.security.rounds import Secured

DEGREES = 180 / np.pi


@dataclass(frozen=True, eq=False)
class Constraints:
    """One row for each limit of each snapshot that binds or is broken."""

    snapshot: Ints  # its row in the dispatch
    kind: Texts  # flow, voltage, angle or balance
    element: Ints  # the user's number of the branch or bus
    contingency: Texts  # empty for a limit of the grid as it stands
    limit: Floats
    value: Floats  # of a balance, the load that is unserved. A surplus is negative.
    shadow_price: Floats  # what one more `unit` of room would save, an hour
    unit: Texts  # MVA, p.u., degrees, MW or MVAr
    broken: Bools

    @classmethod
    def gathered(cls, parts: list["Constraints"]) -> "Constraints":
        """Join some, in the order of the snapshots."""
        whole, number, text, mark = (np.empty(0, kind) for kind in (int, float, str, bool))
        none = cls(whole, text, whole, text, number, number, number, text, mark)
        joined = join([none, *parts])
        return take(joined, np.argsort(joined.snapshot, kind="stable"))


def constraints_after_outages(listed: OutageList, secured: Secured, row: int) -> Constraints:
    """List the pairs that bind or are broken in one snapshot, with the flows of the AC check."""
    pairs, base, shown = secured.pairs, listed.grid.base_mva, secured.binds
    limits = Constraints(
        np.full(len(pairs), row),
        np.full(len(pairs), "flow"),
        listed.grid.branches.number[pairs.branch],
        listed.names[pairs.outage],
        secured.rating * base,
        secured.flow * base,
        secured.price / base,
        np.full(len(pairs), "MVA"),
        secured.flow > secured.rating + LIMIT_TOLERANCE,
    )
    return take(limits, shown)


def constraints_of(
    conditions: Conditions, checked: CheckResult, multipliers: Multipliers, rows: Ints
) -> Constraints:
    """List the limits of some optima, which are `rows` of a dispatch. The check measured them."""
    grid, base = conditions.grid, conditions.grid.base_mva
    buses, branches = grid.buses, grid.branches
    parts = []

    def add(
        kind: str, unit: str, snapshot: Ints, element: Ints, figures: Floats, broken: Bools
    ) -> None:
        kinds, contingencies, units = (np.full(len(element), text) for text in (kind, "", unit))
        limit, value, price = figures
        parts.append(
            Constraints(
                rows[snapshot], kinds, element, contingencies, limit, value, price, units, broken
            )
        )

    # A limit binds if it is met as closely as the check can tell.
    at = np.nonzero(checked.excess["flow"] >= -LIMIT_TOLERANCE)
    excess = checked.excess["flow"][at]
    rating = np.broadcast_to(conditions.rating, multipliers.from_flow.shape)[at]
    price = 2 * (rating + excess) * (multipliers.from_flow[at] + multipliers.to_flow[at])
    figures = np.array([rating * base, (rating + excess) * base, price / base])
    add("flow", "MVA", at[0], branches.number[at[1]], figures, excess > LIMIT_TOLERANCE)

    for kind, name, unit, scale, numbers, lower, upper in (
        ("voltage", "vm", "p.u.", 1.0, buses.number, buses.vm_min, buses.vm_max),
        (
            "angle",
            "angle",
            "degrees",
            DEGREES,
            branches.number,
            branches.angle_min,
            branches.angle_max,
        ),
    ):
        at = np.nonzero(checked.excess[name] >= -LIMIT_TOLERANCE)
        excess, price = checked.excess[name][at], getattr(multipliers, name)[at]
        value, least, most = checked.values[name][at], lower[at[1]], upper[at[1]]
        limit = np.where(value - most >= least - value, most, least)
        figures = np.array([limit * scale, value * scale, np.abs(price) / scale])
        add(kind, unit, at[0], numbers[at[1]], figures, excess > LIMIT_TOLERANCE)

    if penalties := conditions.penalties:
        for unit, unserved in zip(("MW", "MVAr"), np.hsplit(checked.unserved, 2), strict=True):
            at = np.nonzero(np.abs(unserved) > BALANCE_TOLERANCE)
            figures = np.array(np.broadcast_arrays(0.0, unserved[at] * base, penalties.load))
            add("balance", unit, at[0], buses.number[at[1]], figures, np.ones(len(at[0]), bool))
    return Constraints.gathered(parts)
