"""The list `all`: each branch and each unit by itself."""

from weakref import WeakKeyDictionary

import numpy as np

from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.outage import element_names
from opfcore.problem.contingencies import Contingencies

# A model asks for the list at every solve, and writing the names takes milliseconds.
_LISTS: WeakKeyDictionary[Grid, Contingencies] = WeakKeyDictionary()


def single_outages(grid: Grid) -> Contingencies:
    """Return an outage for each branch in service, then for each unit that can run."""
    if grid not in _LISTS:
        _LISTS[grid] = _listed(grid)
    return _LISTS[grid]


def _listed(grid: Grid) -> Contingencies:
    units = grid.with_every_unit.generators
    can_run = units.in_service
    if units.standby is not None:
        can_run = can_run & (units.standby.obstacle == "")
    only_draws = (units.p_min < 0) & (units.p_max <= 0)  # a dispatchable load
    branch, unit = np.flatnonzero(grid.branches.in_service), np.flatnonzero(can_run & ~only_draws)
    names = np.array(element_names(grid, branch.tolist(), unit.tolist()), str)
    branch_in, unit_in = np.split(np.arange(len(names)), [len(branch)])
    return Contingencies(len(names), branch, branch_in, unit, unit_in, names)
