"""The main loop. A lane whose snapshot has ended takes the next one that no thread has taken.

No operation mixes lanes, and a lane is set afresh for each attempt. So a snapshot's result does not
depend on its lane, its thread or its neighbours.
"""

import math
from typing import NamedTuple

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import in_lane, inlined, kernel, loop, take_ticket
from opfcore.kernels.narrow_lanes import LANES, load
from opfcore.kernels.sparse_lu import Pattern
from opfcore.solvers.interior_point.residuals import add_limit_gradients, evaluate
from opfcore.solvers.interior_point.step import take_step
from opfcore.solvers.interior_point.structure import P_BALANCE, Network
from opfcore.solvers.interior_point.termination import Ending, measure, verdict
from opfcore.solvers.interior_point.variables import (
    IDLE,
    Layout,
    Problem,
    Workspace,
    first_outage_limit,
)

SHORT_STEP = 0.1
# A poor start is given up to this μ: the square of the share of the load that it misses, or twice
# its mean gap. That is large if its multipliers belong to other limits than those that it meets.
MAX_RAISED_MU = 0.1
MAX_LIFTED_SLACK = 0.3


class Attempt(NamedTuple):
    """Where a solve starts, and when it is given up."""

    x: Floats  # a row a snapshot or one for all, like the next
    z: Floats
    mu: float
    max_iterations: int
    max_short_steps: int  # in a row


class Batch(NamedTuple):
    """The tables that the threads share."""

    problem: Problem
    attempts: tuple[Attempt, ...]  # the next is made unless one ends at an optimum
    next_row: Ints  # one number
    x: Floats  # this and the rest are the results, by snapshot
    z: Floats
    ending: Ints
    iterations: Ints


@kernel
def iterate(
    network: Network, pattern: Pattern, layout: Layout, batch: Batch, work: Workspace, rounds: int
) -> bool:
    """Take up to `rounds` iterations in every lane. Return whether there is more to do."""
    progress, now, residuals = work.progress, work.iterate, work.residuals
    for _ in range(rounds):
        if not _refill(batch, work):
            return False
        evaluate(network, layout, work.problem, now.x, residuals)
        for lane in range(LANES):
            if progress.limit_count[0, lane] < 0:
                _centre(layout, work, lane, batch.attempts[progress.attempt[lane]].mu)
        add_limit_gradients(network, layout, residuals, now.z, residuals.gradient)
        errors, changed = measure(network, layout, work), False
        for lane in range(LANES):
            if progress.snapshot[lane] != IDLE:
                changed |= _end_if_due(batch, work, lane, verdict(errors, lane))
        if changed:
            continue  # to evaluate the new snapshots, so that they take this step too
        # A smaller μ than the gap needs would only make the matrix worse.
        min_target = 0.1 * errors.max_gap / load(progress.limit_count, 0)
        length = take_step(network, pattern, layout, work, min_target)
        for lane in range(LANES):
            progress.iterations[lane] += 1
            is_short = in_lane(length, lane) < SHORT_STEP
            progress.short_steps[lane] = progress.short_steps[lane] + 1 if is_short else 0
    return True


@loop
def _refill(batch: Batch, work: Workspace) -> bool:
    """Give each idle lane a snapshot, while there are any. Return whether any lane has one."""
    snapshot, busy = work.progress.snapshot, False
    for lane in range(LANES):
        if snapshot[lane] == IDLE:
            row = take_ticket(batch.next_row)
            if row >= len(batch.x):
                continue
            snapshot[lane] = row
            for field in range(len(batch.problem)):
                _put(batch.problem[field], row, work.problem[field], lane)
            _begin(batch, work, lane, 0)
        busy = True
    return busy


@inlined
def _put(table: Floats, row: int, tile: Floats, lane: int) -> None:
    row = min(row, len(table) - 1)
    for column in range(len(tile)):
        tile[column, lane] = table[row, column]


@loop
def _begin(batch: Batch, work: Workspace, lane: int, attempt: int) -> None:
    """Put a start in a lane. Until it is centred, negative numbers mark it and absent limits."""
    progress, row, bounds = work.progress, work.progress.snapshot[lane], batch.problem.bound
    _put(batch.attempts[attempt].x, row, work.iterate.x, lane)
    _put(batch.attempts[attempt].z, row, work.iterate.z, lane)
    for limit in range(len(work.iterate.z)):
        if math.isinf(bounds[min(row, len(bounds) - 1), limit]):
            work.problem.bound[limit, lane], work.iterate.z[limit, lane] = 1.0, -1.0
    progress.attempt[lane], progress.iterations[lane], progress.short_steps[lane] = attempt, 0, 0
    progress.limit_count[0, lane] = -1.0


@loop
def _centre(layout: Layout, work: Workspace, lane: int, mu: float) -> None:
    """Lift the slacks and multipliers of a start off their bounds, to near the central path."""
    now, count, gap = work.iterate, 0, 0.0
    missed, demand = 0.0, 1e-9
    for bus in range(len(work.problem.anchored)):
        missed += work.residuals.gradient[4 * bus + P_BALANCE, lane]
        demand += abs(work.problem.load[2 * bus, lane])
    for limit in range(len(now.z)):
        if not now.z[limit, lane] < 0:
            h = work.residuals.h[limit, lane]
            count, gap = count + 1, gap + max(now.z[limit, lane] * abs(h), h)
    mu = max(mu, min(max((missed / demand) ** 2, 2 * gap / max(count, 1)), MAX_RAISED_MU))
    min_z = mu / min(math.sqrt(mu), MAX_LIFTED_SLACK)
    for limit in range(len(now.z)):
        s = e = z = 0.0
        if not now.z[limit, lane] < 0:
            s = max(-work.residuals.h[limit, lane], mu / max(now.z[limit, lane], min_z))
            z = min(max(now.z[limit, lane], mu / s), layout.penalty[limit] / 2)
            e = mu / (layout.penalty[limit] - z)
            if limit >= first_outage_limit(layout):  # it may well stay broken
                e += max(work.residuals.h[limit, lane], 0.0)
                z = max(z, min(now.z[limit, lane], layout.penalty[limit] - mu / e))
                s = min(s, max(-work.residuals.h[limit, lane], mu / z))
        now.s[limit, lane], now.e[limit, lane], now.z[limit, lane] = s, e, z
    work.progress.limit_count[0, lane] = count


@loop
def _end_if_due(batch: Batch, work: Workspace, lane: int, ending: Ending) -> bool:
    """Go on to the next attempt, or hand in the result. Return whether either happened."""
    progress = work.progress
    row, attempt = progress.snapshot[lane], progress.attempt[lane]
    if ending == Ending.UNFINISHED:
        if progress.short_steps[lane] >= batch.attempts[attempt].max_short_steps:
            ending = Ending.STALLED
        elif progress.iterations[lane] >= batch.attempts[attempt].max_iterations:
            ending = Ending.ITERATION_LIMIT
        else:
            return False
    batch.iterations[row] += progress.iterations[lane]
    if ending != Ending.OPTIMAL and attempt + 1 < len(batch.attempts):
        _begin(batch, work, lane, attempt + 1)
        return True
    for column in range(len(work.iterate.x)):
        batch.x[row, column] = work.iterate.x[column, lane]
    for column in range(len(work.iterate.z)):
        batch.z[row, column] = work.iterate.z[column, lane]
    batch.ending[row], progress.snapshot[lane] = ending.value, IDLE
    return True
