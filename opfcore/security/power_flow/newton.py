"""Newton's step on each outage's own Jacobian, which needs no outage to be like another."""

from opfcore.arrays import Floats
from opfcore.kernels.lanes import (
    LANES,
    if_positive,
    inlined,
    larger,
    load,
    loop,
    magnitude,
    spread,
    store,
)
from opfcore.kernels.sparse_lu import Pattern, factorise, substitute
from opfcore.powerflow.jacobian import assemble_each_lane
from opfcore.powerflow.topology import Topology
from opfcore.security.power_flow.equations import (
    FAR,
    Intact,
    Outages,
    Tile,
    end_port,
    end_power,
    opened,
    within_room,
)

MAX_VOLTAGE_STEP, MAX_ANGLE_STEP = 0.1, 0.6


@loop
def assemble(topology: Topology, outages: Outages, tile: Tile, matrix: Floats) -> None:
    """Fill the tile `matrix` with the derivatives of every bus's P and Q."""
    assemble_each_lane(topology, tile.polar, tile.voltage, matrix)
    for lane in range(LANES):
        for place in opened(outages, tile, lane):
            for end in range(2):
                port = end_port(topology, outages.branch[place], end)
                _, in_angle, in_here, in_there = end_power(topology, tile, port, lane)
                share = outages.share[place]
                bus, other = topology.bus[port], topology.columns[topology.starts[port] + 1]
                for entry in range(topology.starts[bus], topology.starts[bus + 1]):
                    at = 4 * topology.blocks[entry]
                    if topology.columns[entry] == bus:
                        _take_away(matrix, at, lane, share * in_angle, share * in_here)
                    if topology.columns[entry] == other:
                        _take_away(matrix, at, lane, -share * in_angle, share * in_there)


@inlined
def _take_away(matrix: Floats, at: int, lane: int, in_angle: complex, in_voltage: complex) -> None:
    matrix[at, lane] -= in_angle.real
    matrix[at + 1, lane] -= in_voltage.real
    matrix[at + 2, lane] -= in_angle.imag
    matrix[at + 3, lane] -= in_voltage.imag


@loop
def factorise_rows(topology: Topology, pattern: Pattern, free: Floats, matrix: Floats) -> None:
    """Factorise, with each row that is not `free` replaced by one that sets its own unknown."""
    for bus in range(len(topology.place)):
        for kind in range(2):
            kept = load(free, 2 * bus + kind)
            for entry in range(topology.starts[bus], topology.starts[bus + 1]):
                at = 4 * topology.blocks[entry] + 2 * kind
                store(matrix, at, load(matrix, at) * kept)
                store(matrix, at + 1, load(matrix, at + 1) * kept)
            store(matrix, 4 * bus + 3 * kind, load(matrix, 4 * bus + 3 * kind) + (1.0 - kept))
    factorise(pattern, matrix)


@loop
def newton_step(
    topology: Topology,
    pattern: Pattern,
    intact: Intact,
    outages: Outages,
    limited: bool,
    tile: Tile,
    free: Floats,
    matrix: Floats,
) -> None:
    """Move each lane. Unless `limited`, every regulator holds its voltage."""
    step = tile.mismatch
    for row in range(len(free)):
        store(free, row, load(tile.balanced, row))
    for regulator in range(len(tile.q) if limited else 0):
        row, beyond = 2 * intact.unit_buses[regulator] + 1, load(tile.beyond, regulator)
        limit = within_room(tile, regulator, if_positive(beyond, FAR, -FAR))
        to_limit, to_voltage = limit - load(tile.q, regulator), -load(tile.polar, row)
        store(free, row, if_positive(magnitude(beyond), 1.0, 0.0))
        store(step, row, if_positive(magnitude(beyond), to_limit, to_voltage + intact.polar[row]))
    assemble(topology, outages, tile, matrix)
    factorise_rows(topology, pattern, free, matrix)
    substitute(pattern, matrix, step, False)
    length = spread(1.0)
    for row in range(0, len(step), 2):
        length = larger(magnitude(load(step, row)) * (1 / MAX_ANGLE_STEP), length)
        length = larger(magnitude(load(step, row + 1)) * (1 / MAX_VOLTAGE_STEP), length)
    share = 1.0 / length
    for row in range(len(step)):
        store(tile.polar, row, load(tile.polar, row) + share * load(step, row))
