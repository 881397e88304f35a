"""Whether loads are of their grid's size, or in other units."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.grid.model import Grid
from opfcore.problem.supply import supply_range


def nominal_mw(grid: Grid) -> float:
    """Return the case's own load on the buses in service."""
    return float(grid.live.buses.p_load.sum() * grid.base_mva)


def size_mismatch(grid: Grid, total_mw: Floats, min_share: float) -> str | None:
    """Return advice if every total is above the units' capacity, or below a share of nominal."""
    nominal, (_, most) = nominal_mw(grid), supply_range(grid)
    too_high = total_mw.min() > min(most, 100 * nominal if nominal > 0 else np.inf)
    if not too_high and total_mw.max() >= min_share * nominal:
        return None
    return (
        f"The loads add up to between {total_mw.min():,.1f} and {total_mw.max():,.1f} MW, far from "
        f"the size of {grid.name}: its nominal load is {nominal:,.1f} MW and its units supply at "
        f"most {most:,.1f} MW. If the file is in {'kW' if too_high else 'GW'}, set loads.units. "
        'To fit the loads to the grid, set loads.scale = "peak".'
    )
