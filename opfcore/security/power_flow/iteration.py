"""Solving tiles of outages, and noting the flows and voltages that are beyond their thresholds."""

from typing import NamedTuple

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import (
    LANES,
    any_positive,
    in_lane,
    inlined,
    kernel,
    larger,
    load,
    loop,
    magnitude,
    smaller,
    spread,
    square_root,
    store,
    take_ticket,
)
from opfcore.kernels.sparse_lu import Pattern
from opfcore.powerflow.tiles import port_power, to_rectangular
from opfcore.powerflow.topology import Topology
from opfcore.security.power_flow.chord import Chord, chord_step, open_branches
from opfcore.security.power_flow.equations import (
    Intact,
    Outages,
    Tile,
    begin,
    cut_off,
    end_port,
    evaluate,
    opened,
    take_states,
)
from opfcore.security.power_flow.newton import newton_step
from opfcore.security.power_flow.shared import Shared

MAX_CHORD_STEPS, MAX_NEWTON_STEPS = 20, 30
# After so many Newton steps, a regulator stays at the limit that the dispatch put it at. Where most
# are there, as on a light night, voltages answer them the wrong way and the steps would cycle.
FREE_STEPS = 8
PATIENT_STEPS = 4  # after these, the chord goes on only while its mismatch falls
LOST = 1e6  # a mismatch in p.u.
COLLAPSED = 0.1  # p.u.: the equations also hold where a bus has next to no voltage


class Thresholds(NamedTuple):
    """What is worth noting, in p.u."""

    flow: Floats  # by branch
    rating: Floats  # what `Findings.loading` is a share of
    vm_min: Floats  # by bus
    vm_max: Floats
    tolerance: float  # of the mismatch


class Findings(NamedTuple):
    """What the threads fill in. A note that does not fit is counted all the same."""

    loading: Floats  # by outage, the highest; it stays NaN without a solution
    states: Floats  # by outage, if it has any rows. The chord starts from what they hold.
    note_count: Ints  # one number
    notes: Floats  # each has an outage, a branch or else -1 less a bus, and the value there


class Scratch(NamedTuple):
    """A thread's tiles beside those of the chord."""

    flow: Floats  # by branch, squared
    free: Floats
    matrix: Floats  # only for Newton's method, which is used if it has any rows


@kernel
def solve_outages(
    topology: Topology,
    pattern: Pattern,
    intact: Intact,
    outages: Outages,
    shared: Shared,
    thresholds: Thresholds,
    chosen: Ints,
    next_tile: Ints,
    tile: Tile,
    chord: Chord,
    scratch: Scratch,
    found: Findings,
) -> None:
    """Take tiles of the `chosen` outages until no thread has left any."""
    newton = len(scratch.matrix) > 0
    max_steps = MAX_NEWTON_STEPS if newton else MAX_CHORD_STEPS
    while True:
        first = LANES * take_ticket(next_tile)
        if first >= len(chosen):
            return
        begin(intact, outages, chosen, first, tile)
        if not newton:
            to_rectangular(tile.polar, tile.voltage)
            open_branches(topology, pattern, outages, shared, tile, chord)
            take_states(found.states, tile)
        ceiling = spread(LOST)
        for steps in range(max_steps + 1):
            free = not newton or steps <= FREE_STEPS
            evaluate(topology, intact, outages, shared.stiffness, free, tile)
            error = load(tile.error, 0)
            going = any_positive(smaller(error - thresholds.tolerance, ceiling - error))
            if steps >= PATIENT_STEPS and not newton:
                ceiling = smaller(error, ceiling)
            if steps == max_steps or not going:
                break
            if newton:
                # Before the first step, a regulator's Q says little of where it will end.
                own = scratch.free, scratch.matrix
                newton_step(topology, pattern, intact, outages, steps > 0, tile, *own)
                continue
            chord_step(topology, pattern, intact, shared, tile, chord)
        _darken(intact, outages, tile)
        _measure(
            topology, outages, thresholds, min(LANES, len(chosen) - first), tile, scratch, found
        )


@loop
def _darken(intact: Intact, outages: Outages, tile: Tile) -> None:
    """Leave the cut-off buses their intact state, and no voltage to drive a flow."""
    for lane in range(LANES):
        for place in cut_off(outages, tile, lane):
            for row in range(2 * outages.cut_off[place], 2 * outages.cut_off[place] + 2):
                tile.polar[row, lane], tile.voltage[row, lane] = intact.polar[row], 0.0


@loop
def _measure(
    topology: Topology,
    outages: Outages,
    thresholds: Thresholds,
    used: int,
    tile: Tile,
    scratch: Scratch,
    found: Findings,
) -> None:
    lowest = spread(1.0)
    for bus in range(len(topology.place)):
        lowest = smaller(load(tile.polar, 2 * bus + 1), lowest)
    for lane in range(LANES):
        solved = tile.error[0, lane] <= thresholds.tolerance and in_lane(lowest, lane) > COLLAPSED
        tile.error[0, lane] = solved and lane < used
    counted = load(tile.error, 0)

    for branch in range(len(scratch.flow)):
        p_from, q_from = port_power(topology, tile.voltage, end_port(topology, branch, 0))
        p_to, q_to = port_power(topology, tile.voltage, end_port(topology, branch, 1))
        square = larger(p_from * p_from + q_from * q_from, p_to * p_to + q_to * q_to)
        store(scratch.flow, branch, square)
    for lane in range(LANES):
        for place in opened(outages, tile, lane):
            # The circuits that are left are as loaded as the whole branch would be.
            scratch.flow[outages.branch[place], lane] *= outages.share[place] < 1
    highest = spread(0.0)
    for branch in range(len(scratch.flow)):
        square, threshold = load(scratch.flow, branch), thresholds.flow[branch]
        highest = larger(square * (1.0 / thresholds.rating[branch] ** 2), highest)
        beyond = counted * (square - threshold * threshold)
        if any_positive(beyond):
            _note(tile, branch, beyond, square_root(square), found)
    for bus in range(len(topology.place)):
        vm = load(tile.polar, 2 * bus + 1)
        beyond = counted * larger(vm - thresholds.vm_max[bus], thresholds.vm_min[bus] - vm)
        if any_positive(beyond):
            lit = magnitude(load(tile.voltage, 2 * bus)) + magnitude(
                load(tile.voltage, 2 * bus + 1)
            )
            _note(tile, -1 - bus, beyond * lit, vm, found)

    for lane in range(used):
        if tile.error[0, lane]:
            found.loading[tile.outage[lane]] = in_lane(square_root(highest), lane)
            for row in range(len(tile.polar) if len(found.states) else 0):
                found.states[tile.outage[lane], row] = tile.polar[row, lane]


@inlined
def _note(tile: Tile, element: int, beyond: Floats, value: Floats, found: Findings) -> None:
    for lane in range(LANES):
        if in_lane(beyond, lane) > 0:
            row = take_ticket(found.note_count)
            if row < len(found.notes):
                found.notes[row, 0], found.notes[row, 1] = tile.outage[lane], element
                found.notes[row, 2] = in_lane(value, lane)
