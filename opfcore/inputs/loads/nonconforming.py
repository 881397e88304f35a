"""The load that does not follow a total, such as a smelter's, and how much of it a total holds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Ints
from opfcore.grid.model import Grid


@dataclass(frozen=True, eq=False)
class Nonconforming:
    """That load in each region whose total is shared among its buses."""

    regions: tuple[str, ...]  # in words
    of_series: sparse.csr_array  # (series, regions): the part of a series that each takes
    shares: sparse.csr_array  # this and the next two: (regions, buses). Of the conforming load.
    p_mw: sparse.csr_array
    q_mvar: sparse.csr_array

    def held(self, p_mw: Floats) -> Floats:
        """Return the share of it that each total has room for, as (snapshots, regions).

        It shrinks only once the conforming load is gone. `p_mw` is (snapshots, series).
        """
        totals, fixed = p_mw @ self.of_series, self.p_mw.sum(axis=1)
        room: Floats = np.divide(totals, fixed, out=np.ones(totals.shape), where=fixed > 0)
        return room.clip(0, 1)


def nonconforming_load(grid: Grid, rows: Sequence[int] | Ints) -> Floats | None:
    """Return the P and Q that stay as they are at a region's buses, as (2, rows) in p.u.

    It is None if there are none, or if no other load is left to follow the region's total.
    """
    buses = grid.buses
    if buses.p_nonconforming is None:
        return None
    q = np.zeros(grid.bus_count) if buses.q_nonconforming is None else buses.q_nonconforming
    fixed = (np.stack([buses.p_nonconforming, q]) * buses.in_service)[:, rows]
    nominal = (buses.p_load * buses.in_service)[rows]
    follows = (nominal - fixed[0]).sum() > 1e-9 * np.abs(nominal).sum()
    return fixed if fixed.any() and follows else None
