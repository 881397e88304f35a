"""What must hold after an outage, and how far each lane is from it.

Every bus injects what it did before, but for what the units share out. A *regulator* is a bus whose
units have a reactive range. It keeps its voltage, or is at the limit that the change pushes it to.
A bus that the outage cuts off has no equations.
"""

from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import (
    LANES,
    if_positive,
    inlined,
    larger,
    load,
    loop,
    magnitude,
    smaller,
    spread,
    store,
)
from opfcore.powerflow.tiles import new_tile, port_power, to_rectangular
from opfcore.powerflow.topology import Topology

FAR, AT_LIMIT = 1e6, 1e-3  # p.u.: beyond any reactive limit, and near enough to one


class Intact(NamedTuple):
    """The snapshot before any outage. Vectors have the topology's two rows a bus."""

    polar: Floats
    injection: Floats
    unit_buses: Ints  # those that have a unit running, the regulators first
    regulator_of: Ints  # by bus, or -1


class Outages(NamedTuple):
    """Outage k opens `branch[starts[k]:starts[k + 1]]`, and has row `units[k]` of the tables.

    Row 0 is for those that change no unit's output. It cuts off a run of `cut_off` in the same way.
    """

    starts: Ints
    branch: Ints
    share: Floats  # of each branch's admittance that goes: less than 1 for one of its circuits
    cut_off_starts: Ints
    cut_off: Ints
    units: Ints
    change: Floats  # of P and of Q, at each unit bus
    room: Floats  # how far each regulator's Q may then fall, and rise
    slack: Ints  # the bus that takes the change in each island's losses


class Tile(NamedTuple):
    """The outages that are in the lanes."""

    outage: Ints
    polar: Floats
    voltage: Floats
    injection: Floats
    balanced: Floats  # by row: 0 at a slack bus, a regulator and a cut-off bus, and else 1
    mismatch: Floats
    room: Floats
    q: Floats  # by regulator: its output above its injection
    beyond: Floats  # by regulator: zero while it holds its voltage, else signed as its limit is
    error: Floats  # one row


def new_outage_tile(intact: Intact, regulators: int) -> Tile:
    """Return lanes for the outages of a snapshot."""
    sizes = [len(intact.polar)] * 5 + [2 * regulators, regulators, regulators, 1]
    return Tile(np.zeros(LANES, int), *map(new_tile, sizes))


@loop
def begin(intact: Intact, outages: Outages, chosen: Ints, first: int, tile: Tile) -> None:
    """Put the outages from `chosen[first]` on in the lanes, at the intact state."""
    for row in range(len(intact.polar)):
        store(tile.polar, row, intact.polar[row])
        store(tile.injection, row, intact.injection[row])
        store(tile.balanced, row, 1.0)
    for regulator in range(len(tile.q)):
        store(tile.balanced, 2 * intact.unit_buses[regulator] + 1, 0.0)
        store(tile.beyond, regulator, 0.0)
    for lane in range(LANES):
        tile.outage[lane] = chosen[min(first + lane, len(chosen) - 1)]
        row = outages.units[tile.outage[lane]]
        for column in range(len(tile.room)):
            tile.room[column, lane] = outages.room[row, column]
        for place in range(len(intact.unit_buses) if row else 0):
            at = 2 * intact.unit_buses[place]
            tile.injection[at, lane] += outages.change[row, 2 * place]
            tile.injection[at + 1, lane] += outages.change[row, 2 * place + 1]
        for bus in outages.slack[row]:
            tile.balanced[2 * bus, lane] = 0.0
        _free_the_cut_off(intact, outages, lane, tile)


@loop
def _free_the_cut_off(intact: Intact, outages: Outages, lane: int, tile: Tile) -> None:
    for place in cut_off(outages, tile, lane):
        bus = outages.cut_off[place]
        tile.balanced[2 * bus, lane] = 0.0
        tile.balanced[2 * bus + 1, lane] = 0.0
        regulator = intact.regulator_of[bus]
        if regulator >= 0:
            tile.room[2 * regulator, lane] = -np.inf
            tile.room[2 * regulator + 1, lane] = np.inf


@loop
def take_states(states: Floats, tile: Tile) -> None:
    """Put each lane at its outage's row of a table, if that has any rows."""
    for row in range(len(tile.polar) if len(states) else 0):
        for lane in range(LANES):
            tile.polar[row, lane] = states[tile.outage[lane], row]


@inlined
def opened(outages: Outages, tile: Tile, lane: int) -> range:
    """Return where in `outages.branch` those of a lane are."""
    return range(outages.starts[tile.outage[lane]], outages.starts[tile.outage[lane] + 1])


@inlined
def cut_off(outages: Outages, tile: Tile, lane: int) -> range:
    """Return where in `outages.cut_off` the buses of a lane are."""
    outage = tile.outage[lane]
    return range(outages.cut_off_starts[outage], outages.cut_off_starts[outage + 1])


@inlined
def end_port(topology: Topology, branch: int, end: int) -> int:
    """Return the port of a branch's from end, 0, or its to end, 1."""
    count = len(topology.place)
    return count + branch + end * ((len(topology.bus) - count) // 2)


@loop
def end_power(topology: Topology, tile: Tile, port: int, lane: int) -> tuple[Any, Any, Any, Any]:
    """Return the complex power into a branch's end, and its derivatives.

    Those are in the angle of its own bus less the other's, in its own voltage and in the other's.
    """
    entry, polar, voltage = topology.starts[port], tile.polar, tile.voltage
    here, there = 2 * topology.columns[entry], 2 * topology.columns[entry + 1]
    v_here, v_there = polar[here + 1, lane], polar[there + 1, lane]
    own = complex(topology.g[entry], -topology.b[entry]) * v_here
    mutual = complex(topology.g[entry + 1], -topology.b[entry + 1])
    mutual *= complex(voltage[here, lane], voltage[here + 1, lane])
    mutual *= complex(voltage[there, lane], -voltage[there + 1, lane])
    in_here, in_there = 2.0 * own + mutual * (1.0 / v_here), mutual * (1.0 / v_there)
    return own * v_here + mutual, 1j * mutual, in_here, in_there


@loop
def evaluate(
    topology: Topology, intact: Intact, outages: Outages, stiffness: Floats, free: bool, tile: Tile
) -> None:
    """Fill the tile from its `polar`. `stiffness` is each regulator's own dQ/dV.

    Unless they are `free`, regulators stay at a limit that they were at before the outage too.
    """
    to_rectangular(tile.polar, tile.voltage)
    mismatch = tile.mismatch
    for bus in range(len(topology.place)):
        p, q = port_power(topology, tile.voltage, bus)
        store(mismatch, 2 * bus, load(tile.injection, 2 * bus) - p)
        store(mismatch, 2 * bus + 1, load(tile.injection, 2 * bus + 1) - q)
    for lane in range(LANES):
        for place in opened(outages, tile, lane):
            for end in range(2):
                port = end_port(topology, outages.branch[place], end)
                power, row = end_power(topology, tile, port, lane)[0], 2 * topology.bus[port]
                mismatch[row, lane] += outages.share[place] * power.real
                mismatch[row + 1, lane] += outages.share[place] * power.imag

    largest, total = spread(0.0), spread(0.0)
    for regulator in range(len(tile.q)):
        row = 2 * intact.unit_buses[regulator] + 1
        q = -load(mismatch, row)
        holding = q - stiffness[regulator] * (load(tile.polar, row) - intact.polar[row])
        before = load(tile.beyond, regulator)
        if not free:
            pushed = if_positive(before, FAR, -FAR)
            had_no_room = AT_LIMIT - magnitude(within_room(tile, regulator, pushed))
            holding = if_positive(smaller(magnitude(before), had_no_room), pushed, holding)
        allowed = within_room(tile, regulator, holding)
        store(tile.q, regulator, q)
        # From one limit it goes back to holding first. Stiff ones would else swing between the two.
        width = load(tile.room, 2 * regulator + 1) - load(tile.room, 2 * regulator)
        swings = smaller(before * (allowed - holding), width)
        store(tile.beyond, regulator, if_positive(swings, 0.0, holding - allowed))
        largest = larger(magnitude(q - allowed), largest)
    for row in range(len(mismatch)):
        missed = load(mismatch, row) * load(tile.balanced, row)
        store(mismatch, row, missed)
        largest, total = larger(magnitude(missed), largest), total + missed
    # A comparison drops NaN, and the sum does not.
    store(tile.error, 0, largest + 0.0 * total)


@inlined
def within_room(tile: Tile, regulator: int, q: Any) -> Any:
    """Return the output nearest to `q` that a regulator can give."""
    return smaller(larger(q, load(tile.room, 2 * regulator)), load(tile.room, 2 * regulator + 1))
