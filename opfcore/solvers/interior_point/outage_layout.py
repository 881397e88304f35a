"""The limits after outages, as the kernels' tables hold them."""

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.kernels.sparse_lu import block_of
from opfcore.problem.outage_limits import OutageLimits
from opfcore.solvers.interior_point.structure import ANGLE, VOLTAGE, Structure

NO_LIMITS = OutageLimits(
    branches=np.empty((0, 1), int),
    factors=np.empty((1, 0, 4, 4)),
    offset=np.empty((1, 0, 4)),
    rating=np.empty((1, 0)),
    tilt=np.empty((1, 0)),
    damping=np.zeros(1),
    price=1.0,
)


def places(structure: Structure, limits: OutageLimits) -> tuple[Ints, Ints, Ints, Ints]:
    """Return the layout's `terms`, `slots`, `entries` and `flow_price`."""
    network, terms = structure.network, np.argsort(structure.branches)[limits.branches]
    f, t = 4 * network.from_bus[terms].astype(int), 4 * network.to_bus[terms].astype(int)
    slots = np.stack([f + ANGLE, t + ANGLE, f + VOLTAGE, t + VOLTAGE], axis=-1)
    slots = slots.reshape(len(terms), 4 * terms.shape[1])
    row, column = np.broadcast_arrays(slots[:, :, None], slots[:, None, :])
    entries = np.full(row.shape, -1)
    if (below := row >= column).any():
        block = block_of(structure.pattern, column[below] // 4, row[below] // 4)
        entries[below] = 16 * block + 4 * (row[below] % 4) + column[below] % 4
    flow_price, priced = np.zeros(len(structure.branches), np.uint32), np.unique(terms)
    flow_price[priced] = 4 + 4 * np.arange(len(priced))
    return terms.astype(np.uint32, "C"), slots.astype(np.uint32, "C"), entries, flow_price


def tables(
    structure: Structure, limits: OutageLimits, gain: Floats, scale: Floats
) -> tuple[Floats, ...]:
    """Return the problem's last four tables, with each snapshot's flows times `gain`."""
    count = len(limits.rating)
    if not len(limits.branches):
        return (np.empty((1, 0)),) * 4
    tilt = limits.tilt.reshape(count, 2, -1).transpose(0, 2, 1)[:, structure.buses]
    return (
        np.ascontiguousarray(limits.factors.reshape(count, -1) * gain),
        np.ascontiguousarray(limits.offset.reshape(count, -1) * gain),
        np.ascontiguousarray(tilt.reshape(count, -1) / scale),
        limits.damping[:, None] / scale,
    )
