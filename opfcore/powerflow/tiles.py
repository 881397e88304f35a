"""Compiled building blocks over one tile: `LANES` snapshots, held as (rows, LANES) arrays."""

from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfcore.kernels.lanes import LANES, inlined, kernel, load, loop, sine_and_cosine, spread, store
from opfcore.powerflow.monitored import FROM_FLOW, TO_FLOW
from opfcore.powerflow.topology import Topology


@kernel
def new_tile(rows: int) -> Floats:
    """Return an unfilled tile whose rows each lie on one cache line."""
    memory = np.empty((rows + 1) * LANES)
    skip = (-memory.ctypes.data // 8) % LANES
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)


@kernel
def new_coarse_tile(rows: int) -> Floats:
    """Return one in float32, for factors that only have to give the direction of a step."""
    memory = np.empty((rows + 2) * LANES, np.float32)
    skip = (-memory.ctypes.data // 4) % (2 * LANES)
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)


@inlined
def source_row(table: Floats, tile: int, lane: int) -> int:
    """Return the row of `table` for a lane. Lanes past its end repeat its last row."""
    return min(tile * LANES + lane, len(table) - 1)


@inlined
def lanes_used(table: Floats, tile: int) -> int:
    """Return how many of the tile's lanes stand for a row of `table`."""
    return min(LANES, len(table) - tile * LANES)


@loop
def gather_table(table: Floats, tile: int, into: Floats) -> None:
    """Fill a tile from its snapshots' rows of a table."""
    for lane in range(LANES):
        source = source_row(table, tile, lane)
        for column in range(len(into)):
            into[column, lane] = table[source, column]


@loop
def scatter_table(lanes: Floats, tile: int, table: Floats) -> None:
    """Copy a tile to its snapshots' rows of a table."""
    for lane in range(lanes_used(table, tile)):
        for column in range(len(lanes)):
            table[tile * LANES + lane, column] = lanes[column, lane]


@loop
def clear(lanes: Floats) -> None:
    """Fill a tile with zeros."""
    for row in range(len(lanes)):
        store(lanes, row, 0.0)


@loop
def gather_state(topology: Topology, state: Floats, tile: int, polar: Floats) -> None:
    """Fill `polar` from a table of states: angles, then magnitudes, in the grid's bus order."""
    place = topology.place
    count = len(place)
    for bus in range(count):
        row = 2 * place[bus]
        if len(state) == 1:  # a shared start fills all the lanes in one move
            store(polar, row, state[0, bus])
            store(polar, row + 1, state[0, count + bus])
            continue
        for lane in range(LANES):
            source = source_row(state, tile, lane)
            polar[row, lane] = state[source, bus]
            polar[row + 1, lane] = state[source, count + bus]


@loop
def gather_injection(
    topology: Topology,
    controls: Floats,
    p_load: Floats,
    q_load: Floats,
    tile: int,
    injection: Floats,
) -> None:
    """Fill `injection` with the net power that the loads and the controls put on each bus."""
    place, fixed, rows = topology.place, topology.fixed_injection, topology.control_rows
    for bus in range(len(place)):
        row = 2 * place[bus]
        for lane in range(LANES):
            source = source_row(p_load, tile, lane)
            injection[row, lane] = fixed[row] - p_load[source, bus]
            injection[row + 1, lane] = fixed[row + 1] - q_load[source, bus]
    for control in range(len(rows)):
        if not topology.first_voltage <= control < topology.last_voltage:
            for lane in range(LANES):
                source = source_row(controls, tile, lane)
                injection[rows[control], lane] += controls[source, control]


@loop
def to_rectangular(polar: Floats, voltage: Floats) -> None:
    """Fill `voltage` with real and imaginary parts."""
    for row in range(0, len(polar), 2):
        sine, cosine = sine_and_cosine(load(polar, row))
        store(voltage, row, load(polar, row + 1) * cosine)
        store(voltage, row + 1, load(polar, row + 1) * sine)


@inlined
def port_current(topology: Topology, voltage: Floats, port: int) -> tuple[Any, Any]:
    """Return the real and imaginary current into a port, in every lane."""
    real, imaginary = spread(0.0), spread(0.0)
    for entry in range(topology.starts[port], topology.starts[port + 1]):
        row = 2 * topology.columns[entry]
        e, f = load(voltage, row), load(voltage, row + 1)
        real += topology.g[entry] * e - topology.b[entry] * f
        imaginary += topology.g[entry] * f + topology.b[entry] * e
    return real, imaginary


@inlined
def port_power(topology: Topology, voltage: Floats, port: int) -> tuple[Any, Any]:
    """Return the active and reactive power into a port, in every lane."""
    real, imaginary = port_current(topology, voltage, port)
    e, f = load(voltage, 2 * topology.bus[port]), load(voltage, 2 * topology.bus[port] + 1)
    return e * real + f * imaginary, f * real - e * imaginary


@inlined
def monitored_port(topology: Topology, kind: int, index: int) -> int:
    """Return the port of a quantity's bus or branch end; the from end for an angle difference."""
    count = len(topology.place)
    if kind < FROM_FLOW:
        return topology.place[index] + 0  # type: ignore[no-any-return]  # signed, like the others
    return count + index + ((len(topology.bus) - count) // 2 if kind == TO_FLOW else 0)
