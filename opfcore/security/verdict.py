"""The check against every outage of a list, and what it says about one dispatch."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, Ints, take
from opfcore.problem.check import LIMIT_TOLERANCE
from opfcore.security.analysis import AfterOutages, Analysis, Beyond
from opfcore.security.splits import star_points
from opfcore.security.violations import Violations


@dataclass(frozen=True, eq=False)
class Verdict:
    """It rests on the outages that open a branch, with the units and loads they cut off."""

    obstacle: str  # why the dispatch is not secure; empty if it is
    worst_percent: float  # NaN if none of them was solved
    violations: Violations  # of all the outages, with 0 for the snapshot
    flows: Beyond  # that come near their ratings after one of those
    unsolved: Ints  # those of them that have no power flow

    @property
    def secure(self) -> bool:
        """Whether each of them has a power flow, enough units, and no overload."""
        return not self.obstacle


def check_outages(analysis: Analysis) -> Verdict:
    """Solve every outage that changes something."""
    changes, rating = analysis.opens_branch | analysis.moves_units, analysis.rating
    after = analysis.solve(np.flatnonzero(changes))
    overloads = take(after.flows, after.flows.value > rating[after.flows.element] + LIMIT_TOLERANCE)
    loading = after.loading[analysis.opens_branch[after.outage]]
    solved = loading[~np.isnan(loading)]
    unsolved = after.outage[analysis.opens_branch[after.outage] & np.isnan(after.loading)]
    return Verdict(
        _obstacle(
            analysis, after, take(overloads, analysis.opens_branch[overloads.outage]), unsolved
        ),
        100 * float(solved.max()) if len(solved) else np.nan,
        _violations(analysis, after, overloads),
        take(after.flows, analysis.opens_branch[after.flows.outage]),
        unsolved,
    )


def _obstacle(analysis: Analysis, after: AfterOutages, overloads: Beyond, unsolved: Ints) -> str:
    grid, names, causes = analysis.listed.grid, analysis.listed.names, []

    def others(count: int, what: str) -> str:
        return f" ({count - 1:,} other {what}{'s' * (count > 2)} too)" if count > 1 else ""

    if len(overloads.value):
        rating = analysis.rating[overloads.element]
        at = np.argmax(overloads.value / rating)
        base = grid.base_mva * analysis.listed.left_in(overloads.outage, overloads.element)[at]
        flow, limit = base * overloads.value[at], base * rating[at]
        causes.append(
            f"the loss of {names[overloads.outage[at]]} overloads branch"
            f" {grid.branches.number[overloads.element[at]]}, with {flow:,.2f} against"
            f" {limit:,.2f} MVA{others(len(rating), 'overload')}"
        )
    # The slack bus gives that in the power flow, which then shows a state that cannot come about.
    lacking = after.shortage.max(axis=1) * analysis.opens_branch[after.outage]
    if count := int(np.sum(lacking > LIMIT_TOLERANCE)):
        causes.append(
            f"the loss of {names[after.outage[lacking.argmax()]]} leaves the units"
            f" {grid.base_mva * lacking.max():,.2f} MW short{others(count, 'outage')}"
        )
    if len(unsolved):
        first = names[unsolved[0]]
        causes.append(f"the loss of {first} has no power flow{others(len(unsolved), 'outage')}")
    return "; ".join(causes)


def _violations(analysis: Analysis, after: AfterOutages, overloads: Beyond) -> Violations:
    grid = analysis.listed.grid
    buses, base, parts = grid.buses, grid.base_mva, []

    def add(kind: str, outage: Ints, element: Ints, limit: Floats | float, value: Floats) -> None:
        kinds, limits = np.full(len(outage), kind), np.full(len(outage), limit)
        parts.append((outage, kinds, element, limits, value))

    branch, (outage, bus, vm) = overloads.element, vars(after.voltages).values()
    left = base * analysis.listed.left_in(overloads.outage, branch)
    rating, flow = left * analysis.rating[branch], left * overloads.value
    add("flow", overloads.outage, grid.branches.number[branch], rating, flow)
    limit = np.where(vm > buses.vm_max[bus], buses.vm_max[bus], buses.vm_min[bus])
    add("voltage", outage, buses.number[bus], limit, vm)
    short = np.nonzero(np.abs(after.shortage) > LIMIT_TOLERANCE)
    slack = buses.number[after.slack[short]]
    add("balance", after.outage[short[0]], slack, 0.0, base * after.shortage[short])
    real = np.flatnonzero(~star_points(grid))
    cuts_off = analysis.cuts_off[:, real].sorted_indices()
    outage = np.flatnonzero(np.diff(cuts_off.indptr))
    load = cuts_off @ analysis.snapshot.p_load[real]
    first = real[cuts_off.indices[cuts_off.indptr[outage]]]
    add("islanded", outage, buses.number[first], np.nan, base * load[outage])
    running = np.flatnonzero(analysis.units.on)
    outage, unit = analysis.cuts_off[:, grid.generators.bus[running]].sorted_indices().nonzero()
    unit = running[unit]
    add("tripped", outage, grid.generators.number[unit], np.nan, base * analysis.point.p[unit])
    outage = after.outage[np.isnan(after.loading)]
    where = buses.number[[_bus_of(analysis, one) for one in outage]]
    add("diverged", outage, where, np.nan, np.full(len(outage), np.nan))

    outage, *columns = map(np.concatenate, zip(*parts, strict=True))
    violations = Violations(np.zeros_like(outage), analysis.listed.names[outage], *columns)
    return take(violations, np.argsort(outage, kind="stable"))


def _bus_of(analysis: Analysis, outage: int) -> int:
    grid = analysis.listed.grid
    of_branches = grid.branches.from_bus[analysis.opens[[outage]].indices]
    return int(np.r_[of_branches, grid.generators.bus[analysis.loses[[outage]].indices]][0])
