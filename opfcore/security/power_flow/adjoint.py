"""How a branch's flows after an outage depend on the intact state, with a pair in each lane.

After the outage, each free row has the injection of the intact state and each held row its voltage.
With A the Jacobian of those equations, a flow with gradient g has the adjoint a = A⁻ᵀ g. That is
its derivative in those injections and voltages.
"""

from typing import NamedTuple

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import LANES, if_positive, inlined, kernel, load, loop, magnitude, store
from opfcore.kernels.sparse_lu import Pattern, substitute
from opfcore.powerflow.tiles import clear, to_rectangular
from opfcore.powerflow.topology import Topology
from opfcore.security.power_flow.equations import (
    Intact,
    Outages,
    Tile,
    begin,
    end_port,
    end_power,
    opened,
    take_states,
)
from opfcore.security.power_flow.newton import assemble, factorise_rows

HELD = 1e-7  # p.u.: a regulator whose voltage has moved no more is not at a limit


class Wanted(NamedTuple):
    """One row a pair."""

    outage: Ints  # a row of the outages and of their states
    branch: Ints
    weights: Floats  # of its four flows in the sums


class Derivatives(NamedTuple):
    """What the kernel fills in."""

    factors: Floats  # (pairs, 4, 4 × branches): the adjoint at the ends of those that open
    at_units: Floats  # (pairs, 4, unit buses): the adjoint of P, if the outage moves units
    # The weighted sums' derivatives, with a part in each lane.
    in_injection: Floats
    in_voltage: Floats


@kernel
def differentiate(
    topology: Topology,
    pattern: Pattern,
    intact: Intact,
    outages: Outages,
    states: Floats,
    wanted: Wanted,
    tile: Tile,
    free: Floats,
    matrix: Floats,
    found: Derivatives,
) -> None:
    """Fill `found`, whose tables come as zeros."""
    for first in range(0, len(wanted.outage), LANES):
        begin(intact, outages, wanted.outage, first, tile)
        take_states(states, tile)
        to_rectangular(tile.polar, tile.voltage)
        _mark_free(intact, tile, free)
        assemble(topology, outages, tile, matrix)
        factorise_rows(topology, pattern, free, matrix)
        for flow in range(4):
            _gradient(topology, wanted, first, flow, tile)
            substitute(pattern, matrix, tile.mismatch, True)
            _collect(topology, intact, outages, wanted, first, flow, tile, free, found)


@loop
def _mark_free(intact: Intact, tile: Tile, free: Floats) -> None:
    for row in range(len(free)):
        store(free, row, load(tile.balanced, row))
    for bus in intact.unit_buses[: len(tile.q)]:
        moved = magnitude(load(tile.polar, 2 * bus + 1) - intact.polar[2 * bus + 1])
        store(free, 2 * bus + 1, if_positive(moved - HELD, 1.0, 0.0))


@inlined
def _part(value: complex, flow: int) -> float:
    return value.imag if flow % 2 else value.real


@loop
def _gradient(topology: Topology, wanted: Wanted, first: int, flow: int, tile: Tile) -> None:
    gradient = tile.mismatch
    clear(gradient)
    for lane in range(min(LANES, len(wanted.outage) - first)):
        port = end_port(topology, wanted.branch[first + lane], flow // 2)
        _, in_angle, in_here, in_there = end_power(topology, tile, port, lane)
        here, there = 2 * topology.bus[port], 2 * topology.columns[topology.starts[port] + 1]
        gradient[here, lane], gradient[there, lane] = _part(in_angle, flow), -_part(in_angle, flow)
        gradient[here + 1, lane] = _part(in_here, flow)
        gradient[there + 1, lane] = _part(in_there, flow)


@loop
def _collect(
    topology: Topology,
    intact: Intact,
    outages: Outages,
    wanted: Wanted,
    first: int,
    flow: int,
    tile: Tile,
    free: Floats,
    found: Derivatives,
) -> None:
    adjoint = tile.mismatch
    store(tile.error, 0, 0.0)
    for lane in range(min(LANES, len(wanted.outage) - first)):
        tile.error[0, lane], column = wanted.weights[first + lane, flow], 0
        for place in opened(outages, tile, lane):
            for end in range(2):
                bus = topology.bus[end_port(topology, outages.branch[place], end)]
                for row in range(2 * bus, 2 * bus + 2):
                    factor = outages.share[place] * adjoint[row, lane] * free[row, lane]
                    found.factors[first + lane, flow, column] = factor
                    column += 1
        for place in range(len(intact.unit_buses) if outages.units[tile.outage[lane]] else 0):
            row = 2 * intact.unit_buses[place]
            found.at_units[first + lane, flow, place] = adjoint[row, lane] * free[row, lane]
    weight = load(tile.error, 0)
    for row in range(len(adjoint)):
        weighted = weight * load(adjoint, row)
        held = weighted * (1.0 - load(free, row))
        if row % 2:
            # A change in a bus's Q comes from its shunt, which gives more as its voltage rises.
            ratio = load(tile.polar, row) * (1.0 / intact.polar[row])
            weighted = weighted * ratio * ratio
        # A regulator at its limit gives that, whatever it gave before.
        given = weighted * load(tile.balanced, row)
        store(found.in_injection, row, load(found.in_injection, row) + given)
        store(found.in_voltage, row, load(found.in_voltage, row) + held)
