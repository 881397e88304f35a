"""Where a cold solve begins."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from opfcore.arrays import Floats
from opfcore.grid.model import Grid

# How strongly a voltage is drawn to the middle of its range, beside admittances in p.u.
PULL = 1.0


def voltages_of_least_flow(grid: Grid) -> tuple[Floats, Floats]:
    """Return the magnitudes and angles at which the branches carry least.

    At a flat start, a transformer with a tap or a shift can carry many times its rating. So each
    branch's voltage drop is made small by least squares, weighted by its admittance.
    """
    buses, branches = grid.buses, grid.branches
    admittance = sparse.diags_array(1 / np.hypot(branches.r, branches.x))
    rows, shape = np.arange(len(branches.r)), (len(branches.r), grid.bus_count)
    at_from, at_to = (
        sparse.csr_array((np.ones(len(rows)), (rows, bus)), shape)
        for bus in (branches.from_bus, branches.to_bus)
    )

    def least_squares(drop: sparse.csr_array, weights: Floats, right: Floats) -> Floats:
        normal = drop.T @ admittance @ drop + sparse.diags_array(weights)
        return np.asarray(spsolve(sparse.csc_array(normal), right))

    across = at_from - at_to
    va = least_squares(across, 1.0 * buses.is_reference, across.T @ (admittance @ branches.shift))
    middle = (buses.vm_min.clip(0.5) + buses.vm_max.clip(max=1.5)) / 2
    drop = sparse.diags_array(1 / branches.tap) @ at_from - at_to
    return least_squares(drop, np.full(grid.bus_count, PULL), PULL * middle), va
