"""Steps on the factors of the intact grid's Jacobian J, for outages of at most one branch.

A branch's flows depend on three numbers: the angle across it and its two voltages. So without it
the Jacobian is J - D Eᵀ, where E picks those three and D has the flows' derivatives. With
W = J⁻¹ D, its inverse is (I + W (I - Eᵀ W)⁻¹ Eᵀ) J⁻¹.

Where the branch cuts buses off, D leaves out their end. They then follow the rest and do not act on
it, and the matrix stays regular.

In J every regulator holds its voltage. Those that would pass a limit get another voltage instead,
from the dense matrix dQ/dV among the regulators. So lanes that differ in them still share J.
"""

from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Complex, Floats, Ints
from opfcore.kernels.lanes import (
    LANES,
    any_positive,
    inlined,
    load,
    loop,
    magnitude,
    store,
)
from opfcore.kernels.sparse_lu import Pattern, substitute
from opfcore.powerflow.tiles import clear, new_coarse_tile, new_tile
from opfcore.powerflow.topology import Topology
from opfcore.security.power_flow.equations import (
    Intact,
    Outages,
    Tile,
    end_port,
    end_power,
    opened,
    within_room,
)
from opfcore.security.power_flow.shared import Shared, q_change

MAX_SWEEPS = 40
SWEEP_ACCURACY = 0.02  # of the mismatch, which the step only lessens anyway


class Chord(NamedTuple):
    """A thread's tiles."""

    step: Floats  # in float32, like the next two, `q` and `shift`
    columns: Floats  # W
    weights: Floats  # of its three columns in a step
    inverse: Floats  # of I - Eᵀ W
    picked: Floats  # Eᵀ of a step
    ends: Ints  # by lane: the buses of its branch
    derivatives: Complex  # by lane and end: D
    q: Floats  # by regulator: its output after the step
    shift: Floats  # by regulator: how its voltage has to change
    moving: Ints  # the regulators that have a shift in some lane
    is_moving: Ints


def new_chord(rows: int, regulators: int) -> Chord:
    """Return them for a snapshot with so many unknowns."""
    return Chord(
        step=new_coarse_tile(rows),
        columns=new_coarse_tile(3 * rows),
        weights=new_coarse_tile(3),
        inverse=new_tile(9),
        picked=new_tile(3),
        ends=np.zeros((LANES, 2), int),
        derivatives=np.zeros((LANES, 2, 3), complex),
        q=new_coarse_tile(regulators),
        shift=new_coarse_tile(regulators),
        moving=np.zeros(regulators, np.uint32),
        is_moving=np.zeros(regulators, np.uint32),
    )


@loop
def open_branches(
    topology: Topology, pattern: Pattern, outages: Outages, shared: Shared, tile: Tile, own: Chord
) -> None:
    """Work out W and the small inverse, with the tile at the intact state."""
    rows, d = len(own.step), own.derivatives
    for lane in range(LANES):
        branch, share = 0, 0.0
        for place in opened(outages, tile, lane):
            branch, share = outages.branch[place], outages.share[place]
        for end in range(2):
            port = end_port(topology, branch, end)
            _, in_angle, in_here, in_there = end_power(topology, tile, port, lane)
            own.ends[lane, end] = topology.bus[port]
            d[lane, end, 0] = in_angle * ((1 - 2 * end) * share)
            d[lane, end, 1 + end] = in_here * share
            d[lane, end, 2 - end] = in_there * share
    for column in range(3):
        w = own.columns[column * rows : (column + 1) * rows]
        clear(w)
        for lane in range(LANES):
            for end in range(2):
                row = 2 * own.ends[lane, end]
                w[row, lane] += d[lane, end, column].real * tile.balanced[row, lane]
                w[row + 1, lane] += d[lane, end, column].imag * tile.balanced[row + 1, lane]
        substitute(pattern, shared.factors, w, False)
        _pick(own, w)
        for row in range(3):
            store(own.inverse, 3 * row + column, (row == column) - load(own.picked, row))
    _invert(own.inverse)


@inlined
def _pick(own: Chord, step: Floats) -> None:
    for lane in range(LANES):
        f, t = 2 * own.ends[lane, 0], 2 * own.ends[lane, 1]
        own.picked[0, lane] = step[f, lane] - step[t, lane]
        own.picked[1, lane], own.picked[2, lane] = step[f + 1, lane], step[t + 1, lane]


@loop
def _invert(m: Floats) -> None:
    """Invert a 3 × 3 in place, by Gauss and Jordan. Its pivots are all of the grid's own sign."""
    for pivot in range(3):
        scale = 1.0 / load(m, 4 * pivot)
        store(m, 4 * pivot, 1.0)
        for column in range(3):
            store(m, 3 * pivot + column, load(m, 3 * pivot + column) * scale)
        for row in range(3):
            if row != pivot:
                factor = load(m, 3 * row + pivot)
                store(m, 3 * row + pivot, 0.0)
                for column in range(3):
                    at = 3 * row + column
                    store(m, at, load(m, at) - factor * load(m, 3 * pivot + column))


@inlined
def _weight(own: Chord, row: int) -> Any:
    inverse, picked = own.inverse, own.picked
    weight = load(inverse, 3 * row) * load(picked, 0) + load(inverse, 3 * row + 1) * load(picked, 1)
    return weight + load(inverse, 3 * row + 2) * load(picked, 2)


@loop
def _advance(pattern: Pattern, shared: Shared, tile: Tile, own: Chord) -> None:
    """Turn the right-hand side in `own.step` into a step, and take it."""
    step, w, rows = own.step, own.columns, len(own.step)
    substitute(pattern, shared.factors, step, False)
    _pick(own, step)
    for row in range(3):
        store(own.weights, row, _weight(own, row))
    a, b, c = load(own.weights, 0), load(own.weights, 1), load(own.weights, 2)
    for row in range(rows):
        move = load(step, row) + a * load(w, row)
        move = move + b * load(w, rows + row) + c * load(w, 2 * rows + row)
        store(step, row, move)
        store(tile.polar, row, load(tile.polar, row) + move)


@loop
def chord_step(
    topology: Topology, pattern: Pattern, intact: Intact, shared: Shared, tile: Tile, own: Chord
) -> None:
    """Move each lane, and then once more if some regulator's voltage has to change."""
    for row in range(0, len(own.step), 2):
        # Where the voltage has fallen, the true derivatives are smaller than J's.
        ratio = intact.polar[row + 1] / load(tile.polar, row + 1)
        store(own.step, row, load(tile.mismatch, row) * ratio * ratio)
        store(own.step, row + 1, load(tile.mismatch, row + 1) * ratio * ratio)
    _advance(pattern, shared, tile, own)
    for regulator in range(len(own.q)):
        change = q_change(topology, shared, intact.unit_buses[regulator], own.step)
        store(own.q, regulator, load(tile.q, regulator) + change)
    _pick(own, own.step)
    for lane in range(LANES):
        for end in range(2):
            regulator = intact.regulator_of[own.ends[lane, end]]
            for column in range(3 if regulator >= 0 else 0):
                lost = own.derivatives[lane, end, column].imag * own.picked[column, lane]
                own.q[regulator, lane] -= lost
    moving = _keep_to_limits(intact, shared, tile, own)
    if moving:
        clear(own.step)
        for regulator in own.moving[:moving]:
            store(own.step, 2 * intact.unit_buses[regulator] + 1, load(own.shift, regulator))
        _advance(pattern, shared, tile, own)


@inlined
def _shifted_q(response: Floats, own: Chord, regulator: int, moving: int) -> Any:
    """Return a regulator's output under the shifts so far. Two sums hide each other's latency."""
    even = load(own.q, regulator)
    odd = even * 0.0
    for place in range(0, moving - 1, 2):
        first, second = own.moving[place], own.moving[place + 1]
        even += response[first] * load(own.shift, first)
        odd += response[second] * load(own.shift, second)
    if moving % 2:
        even += response[own.moving[moving - 1]] * load(own.shift, own.moving[moving - 1])
    return even + odd


@loop
def _keep_to_limits(intact: Intact, shared: Shared, tile: Tile, own: Chord) -> int:
    """Find the shifts by projected Gauss-Seidel. Return how many regulators have one."""
    count, moving, settled = len(own.q), 0, True
    accuracy = SWEEP_ACCURACY * load(tile.error, 0) + 1e-8
    for regulator in range(count):
        own.is_moving[regulator] = 0
        store(own.shift, regulator, 0.0)
    for _ in range(MAX_SWEEPS):
        everyone, settled = settled, True
        for place in range(count if everyone else moving):
            regulator = place if everyone else own.moving[place]
            q = _shifted_q(shared.response[regulator], own, regulator, moving)
            row, stiffness = 2 * intact.unit_buses[regulator] + 1, shared.stiffness[regulator]
            shift = load(own.shift, regulator)
            holding = q - stiffness * (load(tile.polar, row) - intact.polar[row] + shift)
            change = within_room(tile, regulator, holding) - q
            if any_positive(magnitude(change) - accuracy):
                store(own.shift, regulator, shift + change * (1.0 / stiffness))
                settled = False
                if not own.is_moving[regulator]:
                    own.is_moving[regulator], own.moving[moving] = 1, regulator
                    moving += 1
        if everyone and settled:
            break
    return moving
