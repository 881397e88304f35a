"""The compiled power flow whose buses regulate their voltage. Each lane has its own factors."""

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import (
    LANES,
    kernel,
    larger,
    load,
    loop,
    magnitude,
    spread,
    store,
)
from opfcore.kernels.sparse_lu import Pattern, matrix_rows, substitute
from opfcore.powerflow.balancing import Balancing, share_surplus
from opfcore.powerflow.forward import measure, scatter_state
from opfcore.powerflow.regulators import (
    Regulators,
    factor_with_regulators,
    gather_regulators,
    new_regulator_tiles,
    regulate,
)
from opfcore.powerflow.tiles import (
    clear,
    gather_injection,
    gather_state,
    gather_table,
    new_coarse_tile,
    new_tile,
    port_power,
    scatter_table,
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
    given, work, switched = (
        new_tile(controls.shape[1]),
        new_regulator_tiles(regulators),
        new_tile(1),
    )
    p_min, p_max = new_tile(units), new_tile(units)
    surplus, room = new_tile(len(balancing.slack_rows)), new_tile(2 * len(balancing.slack_rows))
    balances = len(balancing.p_min) > 0
    for tile in range(first, last):
        gather_state(topology, start, tile, polar)
        gather_injection(topology, controls, p_load, q_load, tile, injection)
        gather_regulators(regulators, tile, work)
        if len(earlier):
            gather_table(earlier, tile, given)
            regulate(topology, True, True, given, polar, work, step, switched)
        gather_table(controls, tile, given)
        if balances:
            gather_table(balancing.p_min, tile, p_min)
            gather_table(balancing.p_max, tile, p_max)
        before[:] = 0.0
        for steps in range(MAX_STEPS + 1):
            settled = steps > 0  # before that, the voltages have not answered the set-points
            to_rectangular(polar, voltage)
            _mismatch(topology, balancing, voltage, injection, step, surplus)
            regulate(topology, settled, steps < FREE_STEPS, given, polar, work, step, switched)
            _find_worst(topology, balancing, balances, step, worst)
            going, stale = _progress(worst, before, switched, tolerance)
            if steps == MAX_STEPS or (settled and not going):
                break
            if balances and settled:
                share_surplus(
                    topology, balancing, p_min, p_max, surplus, room, given, injection, step
                )
            if stale or not steps:
                factor_with_regulators(topology, pattern, work, polar, voltage, matrix)
            _newton_step(topology, pattern, matrix, step, polar)
        scatter_state(topology, polar, worst, tile, state, mismatch)
        measure(topology, kinds, indices, polar, voltage, injection, worst, tile, values)
        scatter_table(given, tile, controls)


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
    clear(surplus)
    for bus in range(len(topology.place)):
        p, q = port_power(topology, voltage, bus)
        p = load(injection, 2 * bus) - p
        store(mismatch, 2 * bus, p)
        store(mismatch, 2 * bus + 1, load(injection, 2 * bus + 1) - q)
        store(surplus, balancing.island[bus], load(surplus, balancing.island[bus]) + p)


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
