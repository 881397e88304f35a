"""Snapshots as a caller of the library gives them."""

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Floats, flatten
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.problem.snapshots import Snapshots


def snapshots_from_arrays(grid: Grid, p_mw: ArrayLike, q_mvar: ArrayLike | None) -> Snapshots:
    """Return checked snapshots. Without `q_mvar` each bus keeps its nominal power factor."""
    p = _as_table("p_mw", p_mw)
    if q_mvar is not None:
        snapshots = Snapshots.untimed(p, _as_table("q_mvar", q_mvar))
        require_usable(grid, snapshots)
        return snapshots
    require_usable(grid, Snapshots.untimed(p, p))
    loaded = grid.buses.p_load != 0
    ratio = grid.buses.q_load / np.where(loaded, grid.buses.p_load, 1)
    return Snapshots.untimed(p, np.where(loaded, p * ratio, grid.buses.q_load * grid.base_mva))


def snapshots_if_given(
    grid: Grid, p_mw: ArrayLike | None, q_mvar: ArrayLike | None
) -> Snapshots | None:
    """Like `snapshots_from_arrays`, for a caller whose loads are optional."""
    if p_mw is None and q_mvar is not None:
        raise InputError("q_mvar was given without p_mw. Give both, p_mw alone, or neither.")
    return None if p_mw is None else snapshots_from_arrays(grid, p_mw, q_mvar)


def require_usable(grid: Grid, snapshots: Snapshots) -> None:
    """Refuse arrays of the wrong shape, or that are not numbers."""
    for name, load in (("p_mw", snapshots.p_mw), ("q_mvar", snapshots.q_mvar)):
        if load.shape != (len(snapshots), grid.bus_count):
            raise InputError(
                f"{name} has the shape {load.shape}, and {grid.name} needs"
                f" ({len(snapshots)}, {grid.bus_count}): a row for each snapshot, and a column for"
                " each bus in the case's order."
            )
        if not np.isfinite(load).all():
            row, bus = np.argwhere(~np.isfinite(load))[0]
            raise InputError(
                f"{name} is {load[row, bus]} at bus {grid.buses.number[bus]} in snapshot {row}"
                " (counted from 0). Give a number for every bus."
            )
    units = len(grid.generators.number)
    for name, given in flatten(snapshots).items():
        if name in ("p_mw", "q_mvar", "timestamps"):
            continue
        # With another shape, selecting a snapshot would select a unit or a branch instead.
        shape = len(snapshots), len(grid.branches.number) if name == "rating_mva" else units
        if (
            given.shape[:2] != shape
            or given.ndim != 2 + name.startswith("costs.")
            or np.isnan(given).any()
        ):
            raise InputError(
                f"{name} has the shape {given.shape}, or holds NaN. {grid.name} needs numbers for"
                f" {shape}: a row for each snapshot, and a column for each unit or branch."
            )


def _as_table(name: str, values: ArrayLike) -> Floats:
    try:
        return np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, as (snapshots, buses): {error}") from error
