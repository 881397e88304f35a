"""Users' loads as the physics takes them."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.grid.model import Grid
from opfcore.problem.snapshots import Snapshots


def per_unit_loads(grid: Grid, snapshots: Snapshots) -> tuple[Floats, Floats]:
    """Return P and Q in p.u. and float64, as (snapshots, buses in service)."""
    live = grid.buses.in_service
    p, q = (
        np.divide(load if live.all() else load[:, live], grid.base_mva, dtype=float, order="C")
        for load in (snapshots.p_mw, snapshots.q_mvar)
    )
    return p, q


def chunks(snapshots: int, buses: int) -> list[slice]:
    """Cut a run of snapshots into pieces whose working arrays stay small on any grid."""
    size = min(max(2**18 // buses // 16, 2), 64) * 16
    return [slice(first, min(first + size, snapshots)) for first in range(0, snapshots, size)]
