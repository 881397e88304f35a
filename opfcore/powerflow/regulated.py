"""The compiled power flow whose buses regulate their voltage, within their reactive limits.

A regulator is a bus's units and shunt together. It gives the middle of its range at its set-point,
and the whole range over a band of `DROOP` around that. Which regulators are at a limit differs
between snapshots, so each lane has its own factors.
"""

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import (
    LANES,
    if_positive,
    in_lane,
    kernel,
    larger,
    load,
    loop,
    magnitude,
    smaller,
    spread,
    store,
)
from opfcore.kernels.sparse_lu import Pattern, factorise, matrix_rows, substitute
from opfcore.powerflow.adjoint import fold, seed
from opfcore.powerflow.controls import DROOP
from opfcore.powerflow.forward import measure, scatter_state
from opfcore.powerflow.jacobian import assemble_each_lane
from opfcore.powerflow.tiles import (
    gather_injection,
    gather_state,
    lanes_used,
    new_coarse_tile,
    new_tile,
    port_power,
    source_row,
    to_rectangular,
)
from opfcore.powerflow.topology import Topology

MAX_STEPS = 20
# After so many steps a regulator that is at a limit stays there, which ends any cycle of modes. It
# then departs from its droop, but any output within its limits will do for a dispatch.
FREE_STEPS = 7
LOST = 1e6  # a mismatch in p.u.
MAX_VOLTAGE_STEP = 0.1
# Factors are kept while no mode changes, and each step leaves no more of the mismatch than this.
GOOD_STEP = 0.2
AT_LIMIT = 1e-4  # p.u.: the network's outputs miss their limits by float32's rounding
MAX_ROOM = 1.0  # p.u.: the most that a unit takes of an imbalance in one step


class Regulators(NamedTuple):
    """Tables with a column for each regulated bus, and a row a snapshot or one for all."""

    q_min: Floats  # of its units together
    q_max: Floats
    b_min: Floats  # of its shunt, less the susceptance that the admittances hold
    b_max: Floats


class Balancing(NamedTuple):
    """How the units share what the slack buses would take up. With no `p_min` rows, they do not."""

    island: Ints  # by bus, in the order of elimination
    slack_rows: Ints  # by island
    p_min: Floats  # by unit, with a row a snapshot or one for all
    p_max: Floats


class _Work(NamedTuple):
    """Tiles with a row for each regulator: its limits, and how it stands."""

    q_min: Floats
    q_max: Floats
    b_min: Floats
    b_max: Floats
    mode: Floats  # 1 at its most, -1 at its least, and 0 between
    gain: Floats  # the rise of its output with its set-point
    slope: Floats  # the fall of its output with its voltage


@kernel
def solve_regulated_tiles(
    first: int,
    last: int,
    topology: Topology,
    pattern: Pattern,
    regulators: Regulators,
    balancing: Balancing,
    tolerance: float,
    earlier: Floats,
    controls: Floats,
    p_load: Floats,
    q_load: Floats,
    start: Floats,
    kinds: Ints,
    indices: Ints,
    state: Floats,
    mismatch: Floats,
    values: Floats,
) -> None:
    """Fill `state`, `mismatch` and `values`, and update the units' outputs in `controls`.

    `earlier` are the controls that gave `start`, and so its modes. With no rows, all are free.
    """
    rows, units = len(topology.free), topology.first_voltage
    polar, voltage, injection, step = new_tile(rows), new_tile(rows), new_tile(rows), new_tile(rows)
    matrix, worst, before = new_coarse_tile(matrix_rows(pattern)), new_tile(1), np.empty(LANES)
    given, work, switched = new_tile(controls.shape[1]), _new_work(regulators), new_tile(1)
    p_min, p_max = new_tile(units), new_tile(units)
    surplus, room = new_tile(len(balancing.slack_rows)), new_tile(2 * len(balancing.slack_rows))
    balances = len(balancing.p_min) > 0
    for tile in range(first, last):
        gather_state(topology, start, tile, polar)
        gather_injection(topology, controls, p_load, q_load, tile, injection)
        _begin(regulators, tile, work)
        if len(earlier):
            _gather(earlier, tile, given)
            _regulate(topology, True, True, given, polar, work, step, switched)
        _gather(controls, tile, given)
        if balances:
            _gather(balancing.p_min, tile, p_min)
            _gather(balancing.p_max, tile, p_max)
        before[:] = 0.0
        for steps in range(MAX_STEPS + 1):
            settled = steps > 0  # before that, the voltages have not answered the set-points
            to_rectangular(polar, voltage)
            _mismatch(topology, balancing, voltage, injection, step, surplus)
            _regulate(topology, settled, steps < FREE_STEPS, given, polar, work, step, switched)
            _find_worst(topology, balancing, balances, step, worst)
            going, stale = _progress(worst, before, switched, tolerance)
            if steps == MAX_STEPS or (settled and not going):
                break
            if balances and settled:
                _share(topology, balancing, p_min, p_max, surplus, room, given, injection, step)
            if stale or not steps:
                _factor(topology, pattern, work, polar, voltage, matrix)
            _newton_step(topology, pattern, matrix, step, polar)
        scatter_state(topology, polar, worst, tile, state, mismatch)
        measure(topology, kinds, indices, polar, voltage, injection, worst, tile, values)
        _scatter(given, tile, controls)


@kernel
def own_gradient_tiles(
    first: int,
    last: int,
    topology: Topology,
    pattern: Pattern,
    regulators: Regulators,
    controls: Floats,
    state: Floats,
    kinds: Ints,
    indices: Ints,
    starts: Ints,
    weights: Floats,
    gradient: Floats,
) -> None:
    """Fill each row of `gradient` with that of the same row of `weights` times the quantities.

    Snapshot k has the rows starts[k]:starts[k + 1], which share its factors.
    """
    rows = len(topology.free)
    polar, voltage, residual, step = new_tile(rows), new_tile(rows), new_tile(rows), new_tile(rows)
    direct, cartesian, scratch = new_tile(rows), new_tile(rows), new_tile(1)
    matrix, given = new_tile(matrix_rows(pattern)), new_tile(controls.shape[1])
    weighed, targets = np.empty((LANES, len(kinds))), np.empty(LANES, np.int64)
    work, sums, no_terms = _new_work(regulators), (voltage, residual, cartesian), state[0, :0]
    cartesian[:], step[:] = 0.0, 0.0
    for tile in range(first, last):
        gather_state(topology, state, tile, polar)
        _gather(controls, tile, given)
        _begin(regulators, tile, work)
        to_rectangular(polar, voltage)
        _regulate(topology, True, True, given, polar, work, step, scratch)
        _factor(topology, pattern, work, polar, voltage, matrix)
        turn = 0
        while _next_rows(starts, tile, turn, weights, weighed, targets):
            _clear(residual)
            _clear(direct)
            seed(topology, no_terms, kinds, indices, weighed, 0, scratch, sums, direct)
            fold(topology, polar, sums, step)
            substitute(pattern, matrix, step, True)
            _scatter_gradient(topology, work.gain, step, direct, targets, gradient)
            turn += 1


@kernel
def _new_work(regulators: Regulators) -> _Work:
    count = regulators.q_min.shape[1]
    q_min, q_max, b_min, b_max = new_tile(count), new_tile(count), new_tile(count), new_tile(count)
    return _Work(q_min, q_max, b_min, b_max, new_tile(count), new_tile(count), new_tile(count))


@loop
def _begin(regulators: Regulators, tile: int, work: _Work) -> None:
    _gather(regulators.q_min, tile, work.q_min)
    _gather(regulators.q_max, tile, work.q_max)
    _gather(regulators.b_min, tile, work.b_min)
    _gather(regulators.b_max, tile, work.b_max)
    _clear(work.mode)


@loop
def _gather(table: Floats, tile: int, into: Floats) -> None:
    for lane in range(LANES):
        source = source_row(table, tile, lane)
        for column in range(len(into)):
            into[column, lane] = table[source, column]


@loop
def _scatter(lanes: Floats, tile: int, table: Floats) -> None:
    for lane in range(lanes_used(table, tile)):
        for column in range(len(lanes)):
            table[tile * LANES + lane, column] = lanes[column, lane]


@loop
def _clear(lanes: Floats) -> None:
    for row in range(len(lanes)):
        store(lanes, row, 0.0)


@loop
def _mismatch(
    topology: Topology,
    balancing: Balancing,
    voltage: Floats,
    injection: Floats,
    mismatch: Floats,
    surplus: Floats,
) -> None:
    """Fill in each bus's mismatch with nothing from its regulator, and each island's total in P."""
    _clear(surplus)
    for bus in range(len(topology.place)):
        p, q = port_power(topology, voltage, bus)
        p = load(injection, 2 * bus) - p
        store(mismatch, 2 * bus, p)
        store(mismatch, 2 * bus + 1, load(injection, 2 * bus + 1) - q)
        store(surplus, balancing.island[bus], load(surplus, balancing.island[bus]) + p)


@loop
def _regulate(
    topology: Topology,
    may_switch: bool,
    may_return: bool,
    controls: Floats,
    polar: Floats,
    work: _Work,
    mismatch: Floats,
    switched: Floats,
) -> None:
    """Choose the modes, and add each regulator's output to its bus's Q row.

    `switched` is then positive in the lanes where a mode that matters has changed.
    """
    most_changed = spread(0.0)
    for bus in range(len(work.mode)):
        control = topology.first_voltage + bus
        row, before = topology.control_rows[control], load(work.mode, bus)
        vm, b_min = load(polar, row), load(work.b_min, bus)
        b_range, q_min = load(work.b_max, bus) - b_min, load(work.q_min, bus)
        width = load(work.q_max, bus) - q_min + b_range * vm * vm
        wanted, mode = (load(controls, control) - vm) * (2 / DROOP), before
        if may_switch:
            mode = if_positive(wanted - 1.0, 1.0, 0.0) - if_positive(-1.0 - wanted, 1.0, 0.0)
            # Straight from one limit to the other, Newton's method would go round in circles.
            mode = if_positive(0.0 - mode * before, 0.0, mode)
        if not may_return:
            mode = if_positive(magnitude(before), before, mode)
        free = 1.0 - magnitude(mode)
        share = 0.5 + 0.5 * (mode + free * wanted)
        gain = free * width * (1 / DROOP)
        store(mismatch, row, load(mismatch, row) + q_min + b_min * vm * vm + share * width)
        store(work.mode, bus, mode)
        store(work.gain, bus, gain)
        store(work.slope, bus, gain - 2.0 * vm * (b_min + share * b_range))
        most_changed = larger(magnitude(mode - before) * width, most_changed)
    store(switched, 0, most_changed)


@loop
def _find_worst(
    topology: Topology, balancing: Balancing, balances: bool, mismatch: Floats, worst: Floats
) -> None:
    largest, total = spread(0.0), spread(0.0)
    for row in range(len(mismatch)):
        value = load(mismatch, row) * topology.free[row]
        largest, total = larger(magnitude(value), largest), total + value
    for row in balancing.slack_rows[: len(balancing.slack_rows) * balances]:
        largest = larger(magnitude(load(mismatch, row)), largest)
    # A comparison drops NaN, and the sum does not.
    store(worst, 0, largest + 0.0 * total)


@loop
def _progress(
    worst: Floats, before: Floats, switched: Floats, tolerance: float
) -> tuple[bool, bool]:
    """Say whether some lane is still going, and whether one of those needs new factors."""
    going = stale = False
    for lane in range(LANES):
        if tolerance < worst[0, lane] < LOST:
            going = True
            stale |= switched[0, lane] > 0 or worst[0, lane] > GOOD_STEP * before[lane]
        before[lane] = worst[0, lane]
    return going, stale


@loop
def _share(
    topology: Topology,
    balancing: Balancing,
    p_min: Floats,
    p_max: Floats,
    surplus: Floats,
    room: Floats,
    p: Floats,
    injection: Floats,
    mismatch: Floats,
) -> None:
    """Take each island's surplus off its units, in proportion to their room."""
    _clear(room)
    for moving in (False, True):
        for unit in range(len(p_min)):
            row = topology.control_rows[unit]
            island, now = balancing.island[row // 2], load(p, unit)
            up = smaller(load(p_max, unit) - now, MAX_ROOM)
            down = smaller(now - load(p_min, unit), MAX_ROOM)
            over = load(surplus, island)
            that_way = if_positive(over, down, up)
            # First the units between their limits, as far as they can, and then the others.
            free = if_positive(smaller(up, down) - AT_LIMIT, that_way, 0.0)
            if not moving:
                store(room, 2 * island, load(room, 2 * island) + free)
                store(room, 2 * island + 1, load(room, 2 * island + 1) + that_way - free)
                continue
            first = smaller(magnitude(over) / (load(room, 2 * island) + 1e-30), 1.0)
            rest = larger(magnitude(over) - load(room, 2 * island), 0.0)
            second = smaller(rest / (load(room, 2 * island + 1) + 1e-30), 1.0)
            change = (first * free + second * (that_way - free)) * if_positive(over, -1.0, 1.0)
            store(p, unit, now + change)
            store(injection, row, load(injection, row) + change)
            store(mismatch, row, load(mismatch, row) + change)


@loop
def _factor(
    topology: Topology,
    pattern: Pattern,
    work: _Work,
    polar: Floats,
    voltage: Floats,
    matrix: Floats,
) -> None:
    assemble_each_lane(topology, polar, voltage, matrix)
    for regulator in range(len(work.slope)):
        row = topology.control_rows[topology.first_voltage + regulator]
        at = 2 * row + 1  # dQ/dV in the bus's own block
        store(matrix, at, load(matrix, at) + load(work.slope, regulator) * topology.free[row])
    factorise(pattern, matrix)


@loop
def _newton_step(
    topology: Topology, pattern: Pattern, factors: Floats, step: Floats, polar: Floats
) -> None:
    for row in range(len(step)):
        store(step, row, load(step, row) * topology.free[row])
    substitute(pattern, factors, step, False)
    # With most regulators at a limit, the level of the voltages is barely determined.
    longest = spread(MAX_VOLTAGE_STEP)
    for row in range(1, len(step), 2):
        longest = larger(magnitude(load(step, row)), longest)
    length = MAX_VOLTAGE_STEP / longest
    for row in range(len(step)):
        store(polar, row, load(polar, row) + length * load(step, row))


@loop
def _next_rows(
    starts: Ints, tile: int, turn: int, weights: Floats, weighed: Floats, targets: Ints
) -> bool:
    """Give each lane its snapshot's next row of weights, or zeros. Say whether any had one."""
    found = False
    for lane in range(LANES):
        snapshot = tile * LANES + lane
        has_one = snapshot < len(starts) - 1 and starts[snapshot] + turn < starts[snapshot + 1]
        targets[lane] = starts[snapshot] + turn if has_one else -1
        found |= has_one
        for column in range(weights.shape[1]):
            weighed[lane, column] = weights[targets[lane], column] if has_one else 0.0
    return found


@loop
def _scatter_gradient(
    topology: Topology,
    gain: Floats,
    solved: Floats,
    direct: Floats,
    targets: Ints,
    gradient: Floats,
) -> None:
    units = topology.first_voltage
    for control, row in enumerate(topology.control_rows):
        value = load(solved, row)
        if control < units:
            value = value + load(direct, row)
        else:
            value = value * load(gain, control - units)
        for lane in range(LANES):
            if targets[lane] >= 0:
                gradient[targets[lane], control] = in_lane(value, lane)
