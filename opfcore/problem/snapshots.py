"""What is asked: all that varies from one moment to the next, in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Bools, Floats, take
from opfcore.grid.costs import Costs
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Arrays of (snapshots, elements), with every bus, unit or branch in the case's order.

    A field that is None has the grid's value in every snapshot.
    """

    p_mw: Floats  # the load at each bus
    q_mvar: Floats
    timestamps: NDArray[np.datetime64]  # interval starts in UTC, as datetime64[ns]; NaT if drawn
    p_min_mw: Floats | None = None  # by unit
    p_max_mw: Floats | None = None
    q_min_mvar: Floats | None = None
    q_max_mvar: Floats | None = None
    costs: Costs | None = None  # of outputs in p.u., with a first axis for the snapshots
    rating_mva: Floats | None = None  # by branch; infinite for no limit
    status: Bools | None = None  # by unit. One that is off has no P, no Q and no cost.
    closed: Bools | None = None  # by branch. One that the case has out of service stays open.
    shunts: SwitchedShunts | None = None

    @classmethod
    def untimed(cls, p_mw: Floats, q_mvar: Floats) -> "Snapshots":
        """Return snapshots that belong to no particular time."""
        return cls(p_mw, q_mvar, np.full(len(p_mw), "NaT", dtype="datetime64[ns]"))

    @classmethod
    def nominal(cls, grid: Grid) -> "Snapshots":
        """Return one snapshot with the case's own loads."""
        buses = grid.buses
        return cls.untimed(grid.base_mva * buses.p_load[None], grid.base_mva * buses.q_load[None])

    def posed_on(self, grid: Grid) -> Grid:
        """Return the whole grid whose units in service are those that may run."""
        return grid if self.status is None else grid.with_every_unit

    @property
    def has_operations(self) -> bool:
        """Whether anything but the loads is given."""
        return any(value is not None for value in list(vars(self).values())[3:])

    def __len__(self) -> int:
        return len(self.p_mw)

    def __getitem__(self, rows: Any) -> "Snapshots":
        """Select by slice, mask or index array."""
        return take(self, rows)
