"""The example's branch outages, drawn among those that the grid can bear."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import spsolve

from opfcore.arrays import Bools, Floats
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid

_CREWS, _MAX_DAYS = 4, 4
_MAX_LOADING, _LOADING_SLACK = 0.8, 0.01
_MAX_ANGLE = np.radians(8)  # across an open line; a wider one means a weak way round
_BACKBONE_KV = 500
_FAULT_HOURS = 5


def branch_outages(
    grid: Grid, midnights: pd.DatetimeIndex, random: np.random.Generator
) -> pd.DataFrame:
    """Keep four lines out for work between the midnights, and trip a main one on the last day."""
    branches, kv = grid.branches, grid.buses.base_kv
    is_line = branches.in_service & (kv[branches.from_bus] == kv[branches.to_bus])
    is_main = kv[branches.from_bus] >= _BACKBONE_KV
    back_on = np.zeros(len(is_line), int)  # the day on which each is closed again
    rows = []
    for day, midnight in enumerate(midnights[:-1]):
        while (back_on > day).sum() < _CREWS:
            line = _bearable(grid, back_on <= day, is_line & ~is_main, random)
            back_on[line] = min(day + random.integers(1, _MAX_DAYS + 1), len(midnights) - 1)
            rows.append((midnight, midnights[back_on[line]], branches.number[line], "yes"))
    line = _bearable(grid, back_on < len(midnights) - 1, is_line & is_main, random)
    start = midnights[-2] + pd.Timedelta(minutes=5 * int(random.integers(9 * 12, 16 * 12)))
    rows.append((start, start + pd.Timedelta(hours=_FAULT_HOURS), branches.number[line], "no"))
    return pd.DataFrame(rows, columns=["start", "end", "branch", "planned"])


def _bearable(grid: Grid, closed: Bools, candidates: Bools, random: np.random.Generator) -> int:
    """Draw a line whose loss cuts nothing off and, by a DC flow at the peak, overloads nothing."""
    branches, closed = grid.branches, closed & grid.branches.in_service
    allowed = np.abs(_dc_angles(grid, closed) / branches.x) / branches.rating + _LOADING_SLACK
    for line in random.permutation(np.flatnonzero(candidates & closed)):
        left = closed & (np.arange(len(closed)) != line)
        if islands(grid, left).any():
            continue
        angles = _dc_angles(grid, left)
        loading = np.abs(left * angles / branches.x) / branches.rating
        if abs(angles[line]) < _MAX_ANGLE and (loading < np.maximum(allowed, _MAX_LOADING)).all():
            return int(line)
    raise ValueError(f"{grid.name} can spare no further line")


def _dc_angles(grid: Grid, closed: Bools) -> Floats:
    """Return the angle across each branch under the case's own dispatch, less its losses."""
    buses, units, branches = grid.buses, grid.generators, grid.branches
    identity = sparse.eye_array(grid.bus_count, format="csr")
    incidence = identity[branches.from_bus] - identity[branches.to_bus]
    susceptance = incidence.T @ sparse.diags_array(closed / branches.x) @ incidence
    output = np.bincount(units.bus, units.p * units.in_service, grid.bus_count)
    injection = output * buses.p_load.sum() / output.sum() - buses.p_load
    grounded = susceptance + sparse.diags_array(buses.is_reference.astype(float))
    return np.asarray(incidence @ spsolve(grounded.tocsc(), injection))
