"""The problem and the iterate as the kernels hold them: tiles, with a snapshot in each lane.

A *source* is a variable that injects power at one bus: a unit's reactive output, one segment of
its active output, load that is unserved, or a shunt's susceptance. A vector of the unknowns has
four rows a bus, and then one a source.

A limit h ≤ 0 is elastic: h + s - e = 0, where the slack s and the violation e are positive and e
has the price ρ. Its multiplier z lies between 0 and ρ. Limits come in pairs, upper and lower or
from end and to end. One that a snapshot does not have keeps s, e and z at zero.
"""

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import inlined
from opfcore.kernels.narrow_lanes import LANES, zero_tile
from opfcore.kernels.sparse_ldl import block_count
from opfcore.kernels.sparse_lu import Pattern

# ρ, over the mean marginal cost. Only at the very edge of what can be served is a z larger.
PENALTY = 1e6
# Where there is no dispatch, the grid's limits give way before those of the units.
SOURCE_PENALTY = 30 * PENALTY
IDLE = -1


class Layout(NamedTuple):
    """Which sources and limits a batch has. Pairs of limits are in the order of these fields."""

    source_row: Ints  # the balance that each source feeds, as a row of the unknowns
    first_shunt: int  # the sources from here on inject their value times V²
    bounded: Ints  # the unknowns that have a pair of bounds: the sources, then the voltages
    angled: Ints  # the branches that have a pair of angle limits
    rated: Ints  # the branches that have a pair of flow limits
    flow_limit: Ints  # by branch, the first of that pair, or 0 if it has none
    # Limits after outages. Each pair has some terms, which are branches, and each term has four
    # slots: the angles of its from and to end, and their voltages.
    terms: Ints  # (pairs, terms)
    slots: Ints  # (pairs, slots): rows of the unknowns
    entries: Ints  # (pairs, slots, slots): rows of the matrix, or -1 above its diagonal
    flow_price: Ints  # by branch, its first row in `System.flow_price`, or 0 if it is no term
    penalty: Floats  # ρ, by limit
    first_priced: int  # an optimum may violate the limits from here on, if it pays their ρ
    max_gap: float  # at an optimum, over the objective


@inlined
def first_flow_limit(layout: Layout) -> int:
    """Return where the limits on the flows of the intact grid begin."""
    return 2 * (len(layout.bounded) + len(layout.angled))


@inlined
def first_outage_limit(layout: Layout) -> int:
    """Return where the limits after outages begin. They are the last."""
    return len(layout.penalty) - 2 * len(layout.slots)


class Problem(NamedTuple):
    """What poses a snapshot. These are tables with a row a snapshot or one for all, or tiles."""

    load: Floats  # two a bus, less the fixed injections
    marginal_cost: Floats  # a polynomial for each source, the highest power first
    bound: Floats  # by limit; infinite where there is none
    movable: Floats  # by source, 1 or 0
    closed: Floats  # by branch, 1 or 0
    anchored: Floats  # by bus: 1 at the last of each island, whose angle stays as it is
    factors: Floats  # this and the rest are those of `OutageLimits`
    offset: Floats
    tilt: Floats  # two a bus, or none
    damping: Floats


class Iterate(NamedTuple):
    """A point with its multipliers, or a step from one."""

    x: Floats  # the unknowns
    z: Floats  # by limit, like the next two
    s: Floats
    e: Floats


class Residuals(NamedTuple):
    """The functions and their first derivatives at the iterate."""

    phasor: Floats  # three rows a bus: the real and imaginary part of its voltage, and 1/V
    gradient: Floats  # the Lagrangian's, in each unknown: in a balance's multiplier, its mismatch
    h: Floats
    flow_gradient: Floats  # three rows a flow limit: in the angle across, and the two voltages
    outage_gradient: Floats  # by pair, each of its four flows, and slot
    outage_share: Floats  # by pair: each of its four flows over its rating


class System(NamedTuple):
    """The Newton system, with the limits and then the sources eliminated."""

    matrix: Floats
    weight: Floats  # by limit: Σ, which its elimination puts on ∇h ∇hᵀ
    compliance: Floats  # by source: one over its diagonal entry, or 0 if it cannot move
    shift: Floats  # by limit: Δz = Σ ∇h·Δx + shift
    flow_price: Floats  # what the limits after outages put on each of a term's four flows


class Progress(NamedTuple):
    """One number a lane."""

    snapshot: Ints  # the row of the tables, or IDLE
    attempt: Ints
    iterations: Ints  # of this attempt
    short_steps: Ints  # in a row
    limit_count: Floats  # a tile of one row


class Workspace(NamedTuple):
    """All that one thread works on."""

    problem: Problem
    iterate: Iterate
    step: Iterate
    residuals: Residuals
    system: System
    progress: Progress


def new_workspace(pattern: Pattern, layout: Layout, tables: Problem) -> Workspace:
    """Return idle lanes for the snapshots of some tables."""
    buses, sources, limits = len(pattern.starts) - 1, len(layout.source_row), tables.bound.shape[1]
    unknowns = 4 * buses + sources
    attempt, iterations, short_steps = np.zeros((3, LANES), int)
    by_limit = limits, 6 * len(layout.rated), 4 * layout.slots.size, 4 * len(layout.slots)
    priced = int(layout.flow_price.max()) + 4
    return Workspace(
        Problem(*(zero_tile(table.shape[1]) for table in tables)),
        Iterate(*map(zero_tile, (unknowns, limits, limits, limits))),
        Iterate(*map(zero_tile, (unknowns, limits, limits, limits))),
        Residuals(*map(zero_tile, (3 * buses, unknowns, *by_limit))),
        System(*map(zero_tile, (16 * block_count(pattern), limits, sources, limits, priced))),
        Progress(np.full(LANES, IDLE), attempt, iterations, short_steps, zero_tile(1)),
    )
