"""Vectors of four lanes, for work in which every snapshot has a matrix of its own.

Nothing is shared between such lanes, so more of them would only fill the caches and the registers,
and leave more idle for a snapshot that comes alone.
"""

from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfcore.kernels.lanes import accessors, inlined

LANES = 4
_CACHE_LINE = 8  # numbers

load, store, spread = accessors(LANES)


def zero_tile(rows: int) -> Floats:
    """Return a (rows, LANES) array of zeros in which no row straddles two cache lines."""
    memory = np.zeros(rows * LANES + _CACHE_LINE)
    skip = -memory.ctypes.data // 8 % _CACHE_LINE
    return memory[skip : skip + rows * LANES].reshape(rows, LANES)


@inlined
def add(tile: Floats, row: int, value: Any) -> None:
    """Add to `tile[row]`."""
    store(tile, row, load(tile, row) + value)
