"""The compiled gradient of the monitored quantities through the power flow, by one adjoint solve.

With r the gradient with respect to the state and J the power flow's Jacobian, the multipliers
solve Jᵀk = r. They are the gradient with respect to the injections, and what is left of r - Jᵀk
where a voltage is held is the gradient with respect to that voltage.
"""

from typing import Any

from opfcore.arrays import Floats, Ints
from opfcore.kernels.anderson import extrapolate
from opfcore.kernels.lanes import LANES, inlined, kernel, load, loop, spread, square_root, store
from opfcore.kernels.sparse_lu import Pattern, matrix_rows, substitute
from opfcore.powerflow.jacobian import factor_each_lane, stored_term
from opfcore.powerflow.monitored import ANGLE, ANGLE_DIFFERENCE, PV_Q, SLACK_P, VOLTAGE
from opfcore.powerflow.tiles import (
    gather_state,
    lanes_used,
    monitored_port,
    new_tile,
    port_current,
    port_power,
    source_row,
    to_rectangular,
)
from opfcore.powerflow.topology import Topology


@kernel
def pull_back_tiles(
    first: int,
    last: int,
    topology: Topology,
    pattern: Pattern,
    factors: Floats,
    terms: Floats,
    sweeps: int,
    slopes: Floats,
    state: Floats,
    kinds: Ints,
    indices: Ints,
    weights: Floats,
    rows: Ints,
    is_voltage: Ints,
    gradient: Floats,
) -> None:
    """Fill `gradient` with that of each snapshot's `weights` times its quantities.

    Its columns are the injections, or the held voltages, at `rows`. With no `factors` each lane
    makes its own. With no `terms` the products use each lane's own Jacobian, to which
    `slopes` adds those of its regulators, if it has rows.
    """
    size = len(topology.free)
    polar, voltage, residual, step = new_tile(size), new_tile(size), new_tile(size), new_tile(size)
    multipliers, cartesian, weight = new_tile(size), new_tile(size), new_tile(1)
    own = new_tile(0 if len(factors) else matrix_rows(pattern))
    kept = size * sweeps if len(slopes) else 0
    changes, moves = new_tile(kept), new_tile(kept)
    for tile in range(first, last):
        if tile == first or len(state) > 1:
            gather_state(topology, state, tile, polar)
            to_rectangular(polar, voltage)
            if not len(factors):
                factor_each_lane(topology, pattern, polar, voltage, own)
        residual[:], multipliers[:], cartesian[:] = 0.0, 0.0, 0.0
        work = (voltage, residual, cartesian)
        seed(topology, terms, kinds, indices, weights, tile, weight, work, multipliers)
        for sweep in range(sweeps):
            fold(topology, polar, work, step)
            if len(factors):
                substitute(pattern, factors, step, True)
            else:
                substitute(pattern, own, step, True)
            if len(slopes):  # with regulators, plain sweeps barely converge
                extrapolate(changes, moves, sweep, step)
            _subtract_product(topology, terms, step, work, multipliers)
            if len(slopes):
                _subtract_regulators(topology, slopes, tile, step, residual)
        fold(topology, polar, work, step)
        _scatter(rows, is_voltage, multipliers, residual, tile, gradient)


@inlined
def _add(array: Floats, row: int, value: Any) -> None:
    store(array, row, load(array, row) + value)


@inlined
def _add_port(
    topology: Topology, terms: Floats, port: int, on_p: Any, on_q: Any, work: Any
) -> None:
    """Add the gradient of `on_p * P + on_q * Q` at a port with respect to the state."""
    voltage, residual, cartesian = work
    here = 2 * topology.bus[port]
    if len(terms):
        for entry in range(topology.starts[port], topology.starts[port + 1]):
            there, term = 2 * topology.columns[entry], stored_term(terms, entry)
            turning = on_q * term[0] - on_p * term[1]
            _add(residual, here, turning)
            _add(residual, there, 0.0 - turning)
            _add(residual, there + 1, on_p * term[2] + on_q * term[3])
            _add(residual, here + 1, on_p * term[4] + on_q * term[5])
    else:
        # In real and imaginary parts the product needs the admittances alone, and no Jacobian.
        real, imaginary = port_current(topology, voltage, port)
        _add(cartesian, here, on_p * real - on_q * imaginary)
        _add(cartesian, here + 1, on_p * imaginary + on_q * real)
        e, f = load(voltage, here), load(voltage, here + 1)
        e, f = on_p * e + on_q * f, on_p * f - on_q * e
        for entry in range(topology.starts[port], topology.starts[port + 1]):
            there = 2 * topology.columns[entry]
            _add(cartesian, there, topology.g[entry] * e + topology.b[entry] * f)
            _add(cartesian, there + 1, topology.g[entry] * f - topology.b[entry] * e)


@loop
def seed(
    topology: Topology,
    terms: Floats,
    kinds: Ints,
    indices: Ints,
    weights: Floats,
    tile: int,
    scratch: Floats,
    work: Any,
    multipliers: Floats,
) -> None:
    """Add the quantities' own derivatives, passing over those that no lane weighs."""
    voltage, residual, _ = work
    for quantity in range(len(kinds)):
        weighed = False
        for lane in range(LANES):
            scratch[0, lane] = weights[source_row(weights, tile, lane), quantity]
            weighed |= scratch[0, lane] != 0
        if not weighed:
            continue
        kind, weight = kinds[quantity], load(scratch, 0)
        port = monitored_port(topology, kind, indices[quantity])
        if kind == VOLTAGE:
            _add(residual, 2 * port + 1, weight)
        elif kind == ANGLE:
            _add(residual, 2 * port, weight)
        elif kind == ANGLE_DIFFERENCE:
            _add(residual, 2 * topology.bus[port], weight)
            _add(residual, 2 * topology.columns[topology.starts[port] + 1], 0.0 - weight)
        else:
            if kind == SLACK_P:
                on_p, on_q = weight, spread(0.0)
                _add(multipliers, 2 * port, 0.0 - weight)
            elif kind == PV_Q:
                on_p, on_q = spread(0.0), weight
                _add(multipliers, 2 * port + 1, 0.0 - weight)
            else:
                p, q = port_power(topology, voltage, port)
                weight = weight / square_root(p * p + q * q + 1e-30)
                on_p, on_q = weight * p, weight * q
            _add_port(topology, terms, port, on_p, on_q, work)


@loop
def fold(topology: Topology, polar: Floats, work: Any, unknowns: Floats) -> None:
    """Move the cartesian part into the polar residual, and copy out its rows that are not given."""
    voltage, residual, cartesian = work
    for row in range(0, len(polar), 2):
        e, f = load(voltage, row), load(voltage, row + 1)
        on_e, on_f = load(cartesian, row), load(cartesian, row + 1)
        _add(residual, row, on_f * e - on_e * f)
        _add(residual, row + 1, (on_e * e + on_f * f) / load(polar, row + 1))
        for part in (row, row + 1):
            store(cartesian, part, 0.0)
            store(unknowns, part, load(residual, part) * topology.free[part])


@loop
def _subtract_product(
    topology: Topology, terms: Floats, step: Floats, work: Any, multipliers: Floats
) -> None:
    for bus in range(len(topology.place)):
        on_p, on_q = load(step, 2 * bus), load(step, 2 * bus + 1)
        _add(multipliers, 2 * bus, on_p)
        _add(multipliers, 2 * bus + 1, on_q)
        _add_port(topology, terms, bus, 0.0 - on_p, 0.0 - on_q, work)


@loop
def _subtract_regulators(
    topology: Topology, slopes: Floats, tile: int, step: Floats, residual: Floats
) -> None:
    for regulator in range(slopes.shape[1]):
        row = topology.control_rows[topology.first_voltage + regulator]
        for lane in range(LANES):
            residual[row, lane] -= (
                slopes[source_row(slopes, tile, lane), regulator] * step[row, lane]
            )


@loop
def _scatter(
    rows: Ints, is_voltage: Ints, multipliers: Floats, residual: Floats, tile: int, gradient: Floats
) -> None:
    used = lanes_used(gradient, tile)
    for column in range(len(rows)):
        source = residual if is_voltage[column] else multipliers
        for lane in range(used):
            gradient[tile * LANES + lane, column] = source[rows[column], lane]
