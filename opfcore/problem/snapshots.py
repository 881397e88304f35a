"""The inputs of an optimal power flow, for many moments at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Floats, take


@dataclass(frozen=True, eq=False)
class Snapshots:
    """Loads as (snapshots, buses), with every bus of the case in the case's order."""

    p_mw: Floats
    q_mvar: Floats
    timestamps: NDArray[np.datetime64]  # interval starts in UTC, as datetime64[ns]; NaT if drawn

    @classmethod
    def untimed(cls, p_mw: Floats, q_mvar: Floats) -> "Snapshots":
        """Return snapshots that belong to no particular time."""
        return cls(p_mw, q_mvar, np.full(len(p_mw), "NaT", dtype="datetime64[ns]"))

    def __len__(self) -> int:
        return len(self.p_mw)

    def __getitem__(self, rows: Any) -> "Snapshots":
        """Select by slice, mask or index array."""
        return take(self, rows)
