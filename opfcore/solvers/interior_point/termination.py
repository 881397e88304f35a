"""How far an iterate is from an optimum, and when to stop."""

import math
from enum import IntEnum
from typing import Any, NamedTuple

from opfcore.kernels.lanes import if_positive, in_lane, larger, loop, magnitude, smaller
from opfcore.kernels.narrow_lanes import load, spread
from opfcore.solvers.interior_point.residuals import marginal_cost
from opfcore.solvers.interior_point.structure import ANGLE, P_BALANCE, Q_BALANCE, VOLTAGE, Network
from opfcore.solvers.interior_point.variables import PENALTY, Layout, Workspace

MAX_MISMATCH = 5e-7  # p.u., in P and in Q, so that the check's 1e-6 holds for their sum
MAX_VIOLATION = 1e-6
MAX_STATIONARITY = 1e-5
MIN_SIZE = 1e-3  # so that a dispatch that costs nothing has a gap to reach


class Ending(IntEnum):
    """How a solve ended."""

    UNFINISHED = 0
    OPTIMAL = 1
    INFEASIBLE = 2  # the least violation nearby is not zero
    ITERATION_LIMIT = 3
    STALLED = 4
    NOT_A_NUMBER = 5


class Errors(NamedTuple):
    """One vector each."""

    mismatch: Any
    stationarity: Any
    gap: Any
    max_gap: Any
    violation: Any
    paid_violation: Any  # as far as e covers it; the rest is only a step's error
    total: Any  # not finite if anything is not


@loop
def measure(network: Network, layout: Layout, work: Workspace) -> Errors:
    """Return the errors, given the whole gradient."""
    now, gradient = work.iterate, work.residuals.gradient
    mismatch = stationarity = gap = size = violation = paid = total = spread(0.0)
    price = spread(1.0)
    for bus, flexibility in enumerate(network.flexibility):
        row = 4 * bus
        p, q = (
            magnitude(load(gradient, row + P_BALANCE)),
            magnitude(load(gradient, row + Q_BALANCE)),
        )
        mismatch = larger(mismatch, larger(p, q))
        slope = magnitude(load(gradient, row + ANGLE)) + magnitude(load(gradient, row + VOLTAGE))
        # Over the admittance, or a stiff grid would never stop.
        stationarity = larger(stationarity, slope * flexibility)
        price = larger(price, magnitude(load(now.x, row + P_BALANCE)))
        total += p + q + slope
    first = len(now.x) - len(layout.source_row)
    for source in range(len(layout.source_row)):
        value, slope = load(now.x, first + source), magnitude(load(gradient, first + source))
        stationarity = larger(stationarity, slope * load(work.problem.movable, source))
        size += magnitude(value * marginal_cost(work.problem, source, value)[0])
    for limit in range(len(now.z)):
        s, e, z = load(now.s, limit), load(now.e, limit), load(now.z, limit)
        h = if_positive(z, load(work.residuals.h, limit), 0.0)
        if limit < layout.first_priced:
            violation, paid = larger(violation, h), larger(paid, smaller(h, e))
        else:
            violation = larger(violation, h - e)
        gap += s * z + e * (layout.penalty[limit] - z)
        size += e * z
    return Errors(
        mismatch,
        stationarity / price,
        gap,
        layout.max_gap * larger(size, MIN_SIZE),
        violation,
        paid,
        total + gap + size,
    )


@loop
def verdict(errors: Errors, lane: int) -> Ending:
    """Say whether one lane has reached an optimum, a least violation, or neither."""
    mismatch, stationarity = in_lane(errors.mismatch, lane), in_lane(errors.stationarity, lane)
    gap, violation = in_lane(errors.gap, lane), in_lane(errors.violation, lane)
    if not math.isfinite(in_lane(errors.total, lane)):
        return Ending.NOT_A_NUMBER
    if stationarity > MAX_STATIONARITY:
        return Ending.UNFINISHED
    if violation <= MAX_VIOLATION:
        converged = mismatch <= MAX_MISMATCH and gap <= in_lane(errors.max_gap, lane)
        return Ending.OPTIMAL if converged else Ending.UNFINISHED
    # The gap bounds what can still be gained, and that would pay for a tenth of the violation.
    settled = max(mismatch, gap / PENALTY) <= 0.1 * in_lane(errors.paid_violation, lane)
    return Ending.INFEASIBLE if settled else Ending.UNFINISHED
