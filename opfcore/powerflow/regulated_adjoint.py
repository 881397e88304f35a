"""The compiled exact gradients through a regulated power flow, several for each snapshot."""

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.kernels.lanes import (
    LANES,
    in_lane,
    kernel,
    load,
    loop,
)
from opfcore.kernels.sparse_lu import Pattern, matrix_rows, substitute
from opfcore.powerflow.adjoint import fold, seed
from opfcore.powerflow.regulators import (
    Regulators,
    factor_with_regulators,
    gather_regulators,
    new_regulator_tiles,
    regulate,
)
from opfcore.powerflow.tiles import (
    clear,
    gather_state,
    gather_table,
    new_tile,
    to_rectangular,
)
from opfcore.powerflow.topology import Topology


@kernel
def own_gradient_tiles(
    first: int,
    last: int,
    topology: Topology,
    pattern: Pattern,
    regulators: Regulators,
    controls: Floats,
    state: Floats,
    kinds: Ints,
    indices: Ints,
    starts: Ints,
    weights: Floats,
    gradient: Floats,
) -> None:
    """Fill each row of `gradient` with that of the same row of `weights` times the quantities.

    Snapshot k has the rows starts[k]:starts[k + 1], which share its factors.
    """
    rows = len(topology.free)
    polar, voltage, residual, step = new_tile(rows), new_tile(rows), new_tile(rows), new_tile(rows)
    direct, cartesian, scratch = new_tile(rows), new_tile(rows), new_tile(1)
    matrix, given = new_tile(matrix_rows(pattern)), new_tile(controls.shape[1])
    weighed, targets = np.empty((LANES, len(kinds))), np.empty(LANES, np.int64)
    work, sums, no_terms = (
        new_regulator_tiles(regulators),
        (voltage, residual, cartesian),
        state[0, :0],
    )
    cartesian[:], step[:] = 0.0, 0.0
    for tile in range(first, last):
        gather_state(topology, state, tile, polar)
        gather_table(controls, tile, given)
        gather_regulators(regulators, tile, work)
        to_rectangular(polar, voltage)
        regulate(topology, True, True, given, polar, work, step, scratch)
        factor_with_regulators(topology, pattern, work, polar, voltage, matrix)
        turn = 0
        while _next_rows(starts, tile, turn, weights, weighed, targets):
            clear(residual)
            clear(direct)
            seed(topology, no_terms, kinds, indices, weighed, 0, scratch, sums, direct)
            fold(topology, polar, sums, step)
            substitute(pattern, matrix, step, True)
            _scatter_gradient(topology, work.gain, step, direct, targets, gradient)
            turn += 1


@loop
def _next_rows(
    starts: Ints, tile: int, turn: int, weights: Floats, weighed: Floats, targets: Ints
) -> bool:
    """Give each lane its snapshot's next row of weights, or zeros. Say whether any had one."""
    found = False
    for lane in range(LANES):
        snapshot = tile * LANES + lane
        has_one = snapshot < len(starts) - 1 and starts[snapshot] + turn < starts[snapshot + 1]
        targets[lane] = starts[snapshot] + turn if has_one else -1
        found |= has_one
        for column in range(weights.shape[1]):
            weighed[lane, column] = weights[targets[lane], column] if has_one else 0.0
    return found


@loop
def _scatter_gradient(
    topology: Topology,
    gain: Floats,
    solved: Floats,
    direct: Floats,
    targets: Ints,
    gradient: Floats,
) -> None:
    units = topology.first_voltage
    for control, row in enumerate(topology.control_rows):
        value = load(solved, row)
        if control < units:
            value = value + load(direct, row)
        else:
            value = value * load(gain, control - units)
        for lane in range(LANES):
            if targets[lane] >= 0:
                gradient[targets[lane], control] = in_lane(value, lane)
