"""The compiled power flow, and the quantities taken from its solution."""

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import (
    LANES,
    kernel,
    larger,
    load,
    loop,
    magnitude,
    spread,
    square_root,
    store,
)
from opfcore.kernels.sparse_lu import Pattern, matrix_rows, substitute
from opfcore.powerflow.jacobian import factor_each_lane
from opfcore.powerflow.monitored import ANGLE, ANGLE_DIFFERENCE, PV_Q, SLACK_P, VOLTAGE
from opfcore.powerflow.tiles import (
    gather_injection,
    gather_state,
    lanes_used,
    monitored_port,
    new_tile,
    port_power,
    source_row,
    to_rectangular,
)
from opfcore.powerflow.topology import Topology

CHORD = 0  # every step on the shared factors, with each lane's own secant corrections
FAST_DECOUPLED = 1  # half-steps in angle and in magnitude, on shared factors of B' and B''
NEWTON = 2  # each lane factorises its own Jacobian at each step

# The first step is so long that its secant says little about the solution's neighbourhood.
PLAIN_STEPS = 1


@kernel
def solve_tiles(
    first: int,
    last: int,
    topology: Topology,
    pattern: Pattern,
    scheme: int,
    factors: Floats,
    tolerance: float,
    max_steps: int,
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
    """Fill `state`, `mismatch` and the monitored `values` for tiles `first` to `last`."""
    rows = len(topology.free)
    polar, voltage, injection, step = new_tile(rows), new_tile(rows), new_tile(rows), new_tile(rows)
    own = new_tile(matrix_rows(pattern) if scheme == NEWTON else 0)
    past = new_tile(rows * max_steps if scheme == CHORD else 0)
    scratch, lengths = new_tile(1), new_tile(max_steps)
    for tile in range(first, last):
        gather_state(topology, start, tile, polar)
        gather_injection(topology, controls, p_load, q_load, tile, injection)
        _hold_voltages(topology, controls, tile, polar)
        for steps in range(max_steps + 1):
            to_rectangular(polar, voltage)
            _mismatch(topology, voltage, injection, step, scratch)
            if steps == max_steps or _finished(scratch, tolerance):
                break
            if scheme == NEWTON:
                factor_each_lane(topology, pattern, polar, voltage, own)
                substitute(pattern, own, step, False)
            else:
                if scheme == FAST_DECOUPLED:
                    _keep_half(polar, step, steps % 2)
                substitute(pattern, factors, step, False)
                if scheme == CHORD and steps >= PLAIN_STEPS:
                    _correct(past, lengths, steps - PLAIN_STEPS, step)
            _advance(polar, step)
        scatter_state(topology, polar, scratch, tile, state, mismatch)
        measure(topology, kinds, indices, polar, voltage, injection, scratch, tile, values)


@loop
def _hold_voltages(topology: Topology, controls: Floats, tile: int, polar: Floats) -> None:
    for control in range(topology.first_voltage, topology.last_voltage):
        for lane in range(LANES):
            source = source_row(controls, tile, lane)
            polar[topology.control_rows[control], lane] = controls[source, control]


@loop
def _mismatch(
    topology: Topology, voltage: Floats, injection: Floats, mismatch: Floats, worst: Floats
) -> None:
    largest, total = spread(0.0), spread(0.0)
    for bus in range(len(topology.place)):
        p, q = port_power(topology, voltage, bus)
        p = (load(injection, 2 * bus) - p) * topology.free[2 * bus]
        q = (load(injection, 2 * bus + 1) - q) * topology.free[2 * bus + 1]
        store(mismatch, 2 * bus, p)
        store(mismatch, 2 * bus + 1, q)
        largest = larger(larger(magnitude(p), magnitude(q)), largest)
        total += p + q
    # A comparison drops NaN, and the sum does not.
    store(worst, 0, largest + 0.0 * total)


@loop
def _finished(worst: Floats, tolerance: float) -> bool:
    """Say whether every lane has converged or is lost, so that one bad lane holds none up."""
    for lane in range(LANES):  # noqa: SIM110 (numba has no generator expressions)
        if tolerance < worst[0, lane] < 1e9:
            return False
    return True


@loop
def _keep_half(polar: Floats, mismatch: Floats, half: int) -> None:
    for row in range(0, len(polar), 2):
        store(mismatch, row + half, load(mismatch, row + half) / load(polar, row + 1))
        store(mismatch, row + 1 - half, 0.0)


@loop
def _correct(past: Floats, lengths: Floats, taken: int, step: Floats) -> None:
    """Turn a chord step into Broyden's, from the `taken` steps before it, and remember it.

    This learns the few directions in which a lane's Jacobian differs most from the shared one.
    """
    rows = len(step)
    overlap = spread(0.0)
    if taken:
        for row in range(rows):
            overlap += load(past, row) * load(step, row)
    for earlier in range(1, taken):
        weight, overlap = overlap / load(lengths, earlier - 1), spread(0.0)
        for row in range(rows):
            old = load(past, earlier * rows + row)
            new = load(step, row) + weight * old
            store(step, row, new)
            overlap += old * new
    stretch = spread(1.0)
    if taken:
        stretch = 1.0 / larger(1.0 - overlap / load(lengths, taken - 1), 0.25)
    length = spread(1e-24)  # so that a lane that has converged stays put
    for row in range(rows):
        new = load(step, row) * stretch
        store(step, row, new)
        store(past, taken * rows + row, new)
        length += new * new
    store(lengths, taken, length)


@loop
def _advance(polar: Floats, step: Floats) -> None:
    for row in range(len(polar)):
        store(polar, row, load(polar, row) + load(step, row))


@loop
def scatter_state(
    topology: Topology, polar: Floats, worst: Floats, tile: int, state: Floats, mismatch: Floats
) -> None:
    """Copy a tile's state and worst mismatch to their tables."""
    count, used = len(topology.place), lanes_used(state, tile)
    for lane in range(used):
        mismatch[tile * LANES + lane] = worst[0, lane]
    for bus in range(count):
        row = 2 * topology.place[bus]
        for lane in range(LANES):  # a fixed count, so that the loop is unrolled
            if lane < used:
                state[tile * LANES + lane, bus] = polar[row, lane]
                state[tile * LANES + lane, count + bus] = polar[row + 1, lane]


@loop
def measure(
    topology: Topology,
    kinds: Ints,
    indices: Ints,
    polar: Floats,
    voltage: Floats,
    injection: Floats,
    scratch: Floats,
    tile: int,
    values: Floats,
) -> None:
    """Fill a tile's rows of `values` with the monitored quantities."""
    used = lanes_used(values, tile)
    for quantity in range(len(kinds)):
        kind = kinds[quantity]
        port = monitored_port(topology, kind, indices[quantity])
        if kind == VOLTAGE:
            value = load(polar, 2 * port + 1)
        elif kind == ANGLE:
            value = load(polar, 2 * port)
        elif kind == ANGLE_DIFFERENCE:
            far = topology.columns[topology.starts[port] + 1]
            value = load(polar, 2 * topology.bus[port]) - load(polar, 2 * far)
        else:
            p, q = port_power(topology, voltage, port)
            if kind == SLACK_P:
                value = p - load(injection, 2 * port)
            elif kind == PV_Q:
                value = q - load(injection, 2 * port + 1)
            else:
                value = square_root(p * p + q * q)
        store(scratch, 0, value)
        for lane in range(used):
            values[tile * LANES + lane, quantity] = scratch[0, lane]
