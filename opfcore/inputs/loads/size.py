"""Whether loads are of their grid's size, or in other units."""

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats
from opfcore.formats.tables.names import listing
from opfcore.grid.model import Grid
from opfcore.inputs.loads.strays import SHARE
from opfcore.inputs.loads.table import LoadTable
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
        f"most {most:,.1f} MW. {_unit_advice(total_mw.max(), nominal)} Only if they are another "
        'system\'s loads, fit their peak to the grid with loads.scale = "peak".'
    )


def stray_sizes(grid: Grid, table: LoadTable, shares: sparse.csr_array) -> str | None:
    """Return advice if series are far from their own buses' size, which the total may not show.

    `shares` is (series, buses). One bus alone may well have next to no load, or a new one.
    """
    reach, peaks = (shares != 0).astype(float), np.abs(table.p_mw).max(axis=0)
    given = reach @ (peaks @ abs(shares))
    nominal = reach @ np.abs(grid.buses.p_load * grid.base_mva)
    low = (given > 0) & (given < nominal / np.where(peaks <= SHARE, 10, 50))
    low &= (np.diff(shares.indptr) > 1) | low[given > 0].all()
    high = (given > 100 * nominal) & (given > nominal_mw(grid) / 2) & (nominal > 0)
    if not len(strays := np.flatnonzero(low | high)):
        return None
    first = strays[0]
    fix = (
        _unit_advice(given[first], nominal[first])
        if len(strays) == np.count_nonzero(peaks)
        else "If it is in another unit than the rest, convert it."
    )
    return (
        f"{listing([table.series[n] for n in strays], 5)}: far from the size of the same buses in "
        f"{grid.name}. {table.series[first]} reaches {peaks[first]:,.1f} MW, where the nominal "
        f"load is {nominal[first]:,.1f} MW. {fix}"
    )


def _unit_advice(peak: float, nominal: float) -> str:
    """Name only a unit that would bring the loads near the grid's."""
    advice = "Check the file's unit (loads.units)."
    for unit, size in (("kW", 1e-3), ("GW", 1e3), ("W", 1e-6)):
        if 0.1 * nominal < size * peak < 3 * nominal:
            advice = f"If the file is in {unit}, set loads.units to that, or to {unit}h for energy."
    if 0 < peak <= SHARE:
        advice += " If it holds shares of 1, multiply each by the MW that 1 stands for."
    return advice
