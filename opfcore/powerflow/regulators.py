"""Regulators in compiled code. A regulator is a bus's units and shunt together.

It gives the middle of its reactive range at its set-point, and the whole range over a band of
`DROOP` around that. Which regulators are at a limit differs between snapshots.
"""

from typing import NamedTuple

from opfcore.arrays import Floats
from opfcore.kernels.lanes import (
    if_positive,
    kernel,
    larger,
    load,
    loop,
    magnitude,
    spread,
    store,
)
from opfcore.kernels.sparse_lu import Pattern, factorise
from opfcore.powerflow.controls import DROOP
from opfcore.powerflow.jacobian import assemble_each_lane
from opfcore.powerflow.tiles import (
    clear,
    gather_table,
    new_tile,
)
from opfcore.powerflow.topology import Topology


class Regulators(NamedTuple):
    """Tables with a column for each regulated bus, and a row a snapshot or one for all."""

    q_min: Floats  # of its units together
    q_max: Floats
    b_min: Floats  # of its shunt, less the susceptance that the admittances hold
    b_max: Floats


class RegulatorTiles(NamedTuple):
    """Tiles with a row for each regulator: its limits, and how it stands."""

    q_min: Floats
    q_max: Floats
    b_min: Floats
    b_max: Floats
    mode: Floats  # 1 at its most, -1 at its least, and 0 between
    gain: Floats  # the rise of its output with its set-point
    slope: Floats  # the fall of its output with its voltage


@kernel
def new_regulator_tiles(regulators: Regulators) -> RegulatorTiles:
    """Return unfilled tiles."""
    count = regulators.q_min.shape[1]
    q_min, q_max, b_min, b_max = new_tile(count), new_tile(count), new_tile(count), new_tile(count)
    return RegulatorTiles(
        q_min, q_max, b_min, b_max, new_tile(count), new_tile(count), new_tile(count)
    )


@loop
def gather_regulators(regulators: Regulators, tile: int, work: RegulatorTiles) -> None:
    """Fill in a tile's limits, with no regulator at one."""
    gather_table(regulators.q_min, tile, work.q_min)
    gather_table(regulators.q_max, tile, work.q_max)
    gather_table(regulators.b_min, tile, work.b_min)
    gather_table(regulators.b_max, tile, work.b_max)
    clear(work.mode)


@loop
def regulate(
    topology: Topology,
    may_switch: bool,
    may_return: bool,
    controls: Floats,
    polar: Floats,
    work: RegulatorTiles,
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
def factor_with_regulators(
    topology: Topology,
    pattern: Pattern,
    work: RegulatorTiles,
    polar: Floats,
    voltage: Floats,
    matrix: Floats,
) -> None:
    """Fill the tile `matrix` with the factors of each lane's Jacobian, slopes included."""
    assemble_each_lane(topology, polar, voltage, matrix)
    for regulator in range(len(work.slope)):
        row = topology.control_rows[topology.first_voltage + regulator]
        at = 2 * row + 1  # dQ/dV in the bus's own block
        store(matrix, at, load(matrix, at) + load(work.slope, regulator) * topology.free[row])
    factorise(pattern, matrix)
