"""Repair's quadratic programme: the nearest cheap step that meets some linear limits.

    minimise ½|d|² + cost·d + Σ max(0, a_i·d - room_i)² / (2 ε_i)   with lower ≤ d ≤ upper

Given the limits' multipliers λ, the step is just clip(-cost - Σ λ_i a_i). So Newton's method works
on the few multipliers that are not zero, and the bounds, however many bind, cost nothing. The small
ε_i make the limits elastic: if they conflict, the step breaks them as little as it can.
"""

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import kernel, loop

MIN_ELASTICITY = 5e-7  # ε_i over |a_i|²: what float32 sensitivities can resolve
MAX_ITERATIONS = 40
MAX_ADDED = 24  # limits an iteration: neighbouring ones are near copies of each other
# Counting clipped controls a little keeps Newton's step finite when few are free.
CLIPPED_SHARE = 1e-4


class LinearLimits(NamedTuple):
    """Several snapshots' limits a_i·d ≤ room_i. Each a_i is a signed row of `sensitivity`."""

    sensitivity: Floats  # (rows, controls), in float32
    lengths: Floats  # the squared length of each of its rows
    starts: Ints  # snapshot k has the limits starts[k]:starts[k + 1]
    rows: Ints  # this and the next two are by limit
    signs: Floats
    room: Floats


class StepProblem(NamedTuple):
    """The rest of the programme, with one row a snapshot."""

    elasticity: Floats
    cost: Floats  # (snapshots, controls), like the next two
    lower: Floats
    upper: Floats


@kernel
def solve_steps(
    first: int,
    last: int,
    limits: LinearLimits,
    problem: StepProblem,
    accuracy: float,
    steps: Floats,
) -> None:
    """Fill `steps` for snapshots `first` to `last`, meeting the limits to within `accuracy`."""
    for k in range(first, last):
        its = slice(limits.starts[k], limits.starts[k + 1])
        rows = limits.rows[its]
        regularisation = problem.elasticity[k] + MIN_ELASTICITY * limits.lengths[rows]
        cost, lower, upper = problem.cost[k], problem.lower[k], problem.upper[k]
        its_limits = rows, limits.signs[its], limits.room[its]
        _solve_step(
            limits.sensitivity, regularisation, its_limits, accuracy, cost, lower, upper, steps[k]
        )


@kernel
def _solve_step(
    sensitivity: Floats,
    regularisation: Floats,
    limits: tuple[Ints, Floats, Floats],
    accuracy: float,
    cost: Floats,
    lower: Floats,
    upper: Floats,
    step: Floats,
) -> None:
    rows, signs, room = limits
    count, size = len(rows), len(step)
    multipliers, slope = np.zeros(count), np.empty(count)
    unclipped, direction, is_free = -cost, np.empty(size), np.empty(size, np.float32)
    in_float32, working = np.empty(size, np.float32), np.empty(count, np.int64)
    for iteration in range(MAX_ITERATIONS + 1):
        for j in range(size):
            in_float32[j] = step[j] = min(max(unclipped[j], lower[j]), upper[j])
            is_free[j] = 1.0 if lower[j] <= unclipped[j] <= upper[j] else CLIPPED_SHARE
        error = 0.0
        for i in range(count):
            slope[i] = (
                signs[i] * _dot(sensitivity[rows[i]], in_float32)
                - room[i]
                - regularisation[i] * multipliers[i]
            )
            error = max(error, abs(slope[i]) if multipliers[i] > 0 else slope[i])
        if not error > accuracy or iteration == MAX_ITERATIONS:
            return

        used = _choose(multipliers, slope, working)
        curvature = np.empty((used, used))
        for a in range(used):
            row = sensitivity[rows[working[a]]]
            for j in range(size):
                in_float32[j] = row[j] * is_free[j]
            for b in range(a + 1):
                sign = signs[working[a]] * signs[working[b]]
                curvature[a, b] = curvature[b, a] = sign * _dot(
                    sensitivity[rows[working[b]]], in_float32
                )
            curvature[a, a] += regularisation[working[a]]
        change = _newton_step(curvature, slope, multipliers, working)

        direction[:] = 0.0
        dual_slope = dual_curvature = 0.0
        for a in range(used):
            i, row = working[a], sensitivity[rows[working[a]]]
            dual_slope += change[a] * slope[i]
            dual_curvature += change[a] ** 2 * regularisation[i]
            pull = change[a] * signs[i]
            for j in range(size):
                direction[j] += pull * row[j]
        length = _step_length(unclipped, direction, step, lower, upper, dual_slope, dual_curvature)
        for a in range(used):
            multipliers[working[a]] = max(multipliers[working[a]] + length * change[a], 0.0)
        for j in range(size):
            unclipped[j] -= length * direction[j]


@loop
def _dot(left: Floats, right: Floats) -> float:
    total = np.float32(0)
    for j in range(len(left)):
        total += left[j] * right[j]
    return float(total)


@loop
def _choose(multipliers: Floats, slope: Floats, working: Ints) -> int:
    """List the limits that have a multiplier and the most broken ones; return how many."""
    held = 0
    for i in range(len(slope)):
        if multipliers[i] > 0:
            working[held] = i
            held += 1
    used = held
    for i in range(len(slope)):
        if multipliers[i] == 0 and slope[i] > 0:
            at = used
            while at > held and slope[working[at - 1]] < slope[i]:
                working[at] = working[at - 1]
                at -= 1
            working[at] = i
            used = min(used + 1, held + MAX_ADDED)
    return used


@kernel
def _newton_step(curvature: Floats, slope: Floats, multipliers: Floats, working: Ints) -> Floats:
    """Climb the dual's quadratic model, holding at zero each multiplier that gets there."""
    used = len(curvature)
    change, move, factor = np.zeros(used), np.empty(used), np.empty((used, used))
    moving, count = np.arange(used), used
    while count:
        for a in range(count):
            move[a] = slope[working[moving[a]]]
            for b in range(used):
                move[a] -= curvature[moving[a], b] * change[b]
        _cholesky_solve(curvature, moving, count, factor, move)
        length = 1.0
        for a in range(count):
            if move[a] < 0:
                length = min(
                    length, (multipliers[working[moving[a]]] + change[moving[a]]) / -move[a]
                )
        kept = 0
        for a in range(count):
            at = moving[a]
            left = multipliers[working[at]] + change[at]
            if move[a] < 0 and left / -move[a] <= length:
                change[at] = -multipliers[working[at]]
            else:
                change[at] += length * move[a]
                moving[kept] = at
                kept += 1
        if kept == count:
            break
        count = kept
    return change


@loop
def _cholesky_solve(matrix: Floats, rows: Ints, count: int, factor: Floats, x: Floats) -> None:
    """Solve with the submatrix on the first `count` of `rows`, overwriting `x`."""
    for a in range(count):
        for b in range(a + 1):
            total = matrix[rows[a], rows[b]]
            for c in range(b):
                total -= factor[a, c] * factor[b, c]
            if b < a:
                factor[a, b] = total / factor[b, b]
            else:
                # Rounding can take the pivot of a repeated limit below its true least value.
                factor[a, a] = np.sqrt(max(total, MIN_ELASTICITY * matrix[rows[a], rows[a]]))
        for c in range(a):
            x[a] -= factor[a, c] * x[c]
        x[a] /= factor[a, a]
    for a in range(count - 1, -1, -1):
        x[a] /= factor[a, a]
        for c in range(a):
            x[c] -= factor[a, c] * x[a]


@loop
def _step_length(
    unclipped: Floats,
    direction: Floats,
    step: Floats,
    lower: Floats,
    upper: Floats,
    dual_slope: float,
    dual_curvature: float,
) -> float:
    """Return how far, up to 1, the dual goes on rising. Its slope is piecewise linear."""
    short, long, length = 0.0, 1.0, 1.0
    for _ in range(30):
        slope, curve = dual_slope - length * dual_curvature, dual_curvature
        for j in range(len(step)):
            free = unclipped[j] - length * direction[j]
            clipped = min(max(free, lower[j]), upper[j])
            slope += direction[j] * (clipped - step[j])
            curve += direction[j] ** 2 * (clipped == free)
        if abs(slope) <= 0.01 * dual_slope or (slope > 0 and length == 1.0):
            break
        short, long = (length, long) if slope > 0 else (short, length)
        length += slope / curve
        if not short < length < long:
            length = (short + long) / 2
    return length
