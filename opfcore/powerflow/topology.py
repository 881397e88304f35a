"""A grid and its controls as the index arrays that the kernels walk.

A port is a place where power is measured: a bus, or one end of a branch. Its power is
`v[bus] * conj(sum(y * v[columns]))`. The ports are the buses, then the from ends, then the to ends.
Buses are renumbered in the order of elimination.
"""

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.admittance import branch_admittance, bus_admittance
from opfcore.grid.model import Grid
from opfcore.kernels.sparse_lu import Pattern, analyse, block_of, elimination_order
from opfcore.powerflow.controls import ControlLayout


class Topology(NamedTuple):
    """Vectors over buses have two rows a bus: (P, Q), (angle, magnitude) or (real, imaginary)."""

    place: Ints  # the new number of each bus
    bus: Ints  # of each port
    starts: Ints  # port k's entries are starts[k]:starts[k + 1]
    columns: Ints
    g: Floats  # the real part of each entry's admittance
    b: Floats
    blocks: Ints  # where in the Jacobian each entry of a bus's port goes
    free: Floats  # by row: 1 where the power flow solves for it, 0 where it is given
    fixed_injection: Floats  # by row: what neither the loads nor the controls give
    control_rows: Ints  # the row that each control sets
    first_voltage: int  # the controls that set a magnitude, and not an injection
    last_voltage: int


def bare_topology(grid: Grid, order: Ints) -> tuple[Topology, Pattern]:
    """Lay out the admittances and the Jacobian's factors, with no controls and every row free."""
    count, place = grid.bus_count, np.argsort(order)
    admittance = bus_admittance(grid)[order][:, order]
    links = admittance.copy()
    links.data = np.ones(links.nnz)
    pattern = analyse(links)

    start, end = place[grid.branches.from_bus], place[grid.branches.to_bus]
    y = branch_admittance(grid)
    branch_entries = np.array([[y.ff, y.ft], [y.tt, y.tf]]).transpose(0, 2, 1).ravel()
    branch_columns = np.array([[start, end], [end, start]]).transpose(0, 2, 1).ravel()
    entries = np.concatenate([admittance.data, branch_entries])
    widths = np.concatenate([np.diff(admittance.indptr), np.full(2 * len(start), 2)])
    topology = Topology(
        place=_indices(place),
        bus=_indices(np.arange(count), start, end),
        starts=_indices(np.array([0]), np.cumsum(widths)),
        columns=_indices(admittance.indices, branch_columns),
        g=entries.real.copy(),
        b=entries.imag.copy(),
        blocks=block_of(pattern, np.repeat(np.arange(count), widths[:count]), admittance.indices),
        free=np.ones(2 * count),
        fixed_injection=np.zeros(2 * count),
        control_rows=np.empty(0, np.uint32),
        first_voltage=0,
        last_voltage=0,
    )
    return topology, pattern


def build_topology(layout: ControlLayout) -> tuple[Topology, Pattern]:
    """Order the buses, and mark the rows that the controls set."""
    grid = layout.grid
    count, units = grid.bus_count, grid.generators
    topology, pattern = bare_topology(grid, elimination_order(bus_admittance(grid)))
    place = topology.place
    free, fixed = np.ones((count, 2)), np.empty((count, 2))
    free[place[layout.slack_buses], 0] = 0
    free[place[layout.pv_buses], 1] = layout.regulated
    fixed[place, 0] = grid.buses.p_fixed + np.bincount(units.bus, layout.fixed_output, count)
    fixed[place, 1] = grid.buses.q_fixed
    control_rows = [
        2 * place[units.bus[layout.units]],
        2 * place[layout.pv_buses] + 1,
        2 * place[layout.pq_unit_buses] + 1,
    ]
    topology = topology._replace(
        free=free.ravel(),
        fixed_injection=fixed.ravel(),
        control_rows=_indices(*control_rows),
        first_voltage=layout.voltage.start,
        last_voltage=layout.voltage.stop,
    )
    return topology, pattern


def with_open_branches(topology: Topology, grid: Grid, closed: Bools, energised: Bools) -> Topology:
    """Return other admittances on the same pattern. A de-energised bus keeps its start."""
    count, opened = grid.bus_count, np.flatnonzero(~closed)
    y = topology.g + 1j * topology.b
    for port in count + np.concatenate([opened, opened + len(closed)]):
        bus = topology.bus[port]
        row = slice(topology.starts[bus], topology.starts[bus + 1])
        for entry in range(topology.starts[port], topology.starts[port + 1]):
            y[row][topology.columns[row] == topology.columns[entry]] -= y[entry]
            y[entry] = 0
    free = topology.free.reshape(count, 2).copy()
    free[topology.place[~energised]] = 0
    return topology._replace(g=y.real.copy(), b=y.imag.copy(), free=free.ravel())


def _indices(*parts: Ints) -> Ints:
    # Unsigned, so that compiled code need not allow for negative indices.
    return np.concatenate(parts).astype(np.uint32)
