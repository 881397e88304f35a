"""The shunts that are controls."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.grid.model import Grid


@dataclass(frozen=True, eq=False)
class SwitchedShunts:
    """One row for each bus whose susceptance may take any value in a range. It may have none."""

    bus: Ints  # rows of the whole grid's `Buses`, in order
    b_min: Floats  # in p.u.
    b_max: Floats

    def __getitem__(self, rows: Any) -> "SwitchedShunts":
        """Select snapshots, which all have the same ranges."""
        return self

    def by_bus(self, grid: Grid) -> tuple[Floats, Floats]:
        """Return the least and the greatest susceptance of every bus of a whole grid."""
        b_min, b_max = grid.buses.b_shunt.copy(), grid.buses.b_shunt.copy()
        b_min[self.bus], b_max[self.bus] = self.b_min, self.b_max
        return b_min, b_max


def marked_shunts(grid: Grid) -> SwitchedShunts | None:
    """Return the shunts that the case itself marks as switched, if there are any."""
    buses = grid.buses
    if buses.b_min is None or buses.b_max is None:
        return None
    bus = np.flatnonzero(buses.in_service & (buses.b_min < buses.b_max))
    return SwitchedShunts(bus, buses.b_min[bus], buses.b_max[bus]) if len(bus) else None
