"""The factors of the intact grid's Jacobian, in which every regulator holds its voltage."""

from typing import Any, NamedTuple

from opfcore.arrays import Floats
from opfcore.kernels.lanes import LANES, inlined, kernel, load, spread, store
from opfcore.kernels.sparse_lu import Pattern, substitute
from opfcore.powerflow.tiles import clear, to_rectangular
from opfcore.powerflow.topology import Topology
from opfcore.security.power_flow.equations import Intact, Outages, Tile, begin
from opfcore.security.power_flow.newton import assemble, factorise_rows

MIN_STIFFNESS = 1e-3  # p.u. of Q for each of V: a bus with no branch has none


class Shared(NamedTuple):
    """What all the outages of a snapshot use."""

    factors: Floats  # in float32, like `response`
    q_rows: Floats  # by entry of a bus's port: the derivatives of its Q in angle and voltage
    response: Floats  # dQ/dV among the regulators
    stiffness: Floats  # its diagonal


@kernel
def share_factors(
    topology: Topology,
    pattern: Pattern,
    intact: Intact,
    none: Outages,
    tile: Tile,
    matrix: Floats,
    step: Floats,
    shared: Shared,
) -> None:
    """Fill `shared`. The first of `none` is an outage that changes nothing."""
    begin(intact, none, none.units, 0, tile)
    to_rectangular(tile.polar, tile.voltage)
    assemble(topology, none, tile, matrix)
    for entry in range(len(topology.blocks)):
        shared.q_rows[2 * entry] = matrix[4 * topology.blocks[entry] + 2, 0]
        shared.q_rows[2 * entry + 1] = matrix[4 * topology.blocks[entry] + 3, 0]
    factorise_rows(topology, pattern, tile.balanced, matrix)
    for row in range(len(matrix)):
        shared.factors[row] = matrix[row, 0]
    count = len(shared.stiffness)
    for first in range(0, count, LANES):
        used = min(LANES, count - first)
        clear(step)
        for lane in range(used):
            step[2 * intact.unit_buses[first + lane] + 1, lane] = 1.0
        substitute(pattern, shared.factors, step, False)
        for regulator in range(count):
            store(tile.error, 0, q_change(topology, shared, intact.unit_buses[regulator], step))
            for lane in range(used):
                shared.response[regulator, first + lane] = tile.error[0, lane]
    for regulator in range(count):
        shared.stiffness[regulator] = max(shared.response[regulator, regulator], MIN_STIFFNESS)


@inlined
def q_change(topology: Topology, shared: Shared, bus: int, step: Floats) -> Any:
    """Return what a step adds to the Q that a bus injects."""
    change = spread(0.0)
    for entry in range(topology.starts[bus], topology.starts[bus + 1]):
        row = 2 * topology.columns[entry]
        change += shared.q_rows[2 * entry] * load(step, row)
        change += shared.q_rows[2 * entry + 1] * load(step, row + 1)
    return change
