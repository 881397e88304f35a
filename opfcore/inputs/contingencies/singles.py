"""The list `all`: each circuit, transformer and unit by itself."""

from weakref import WeakKeyDictionary

import numpy as np

from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.outage import Outage, as_contingencies
from opfcore.inputs.elements import three_winding_transformers
from opfcore.problem.contingencies import Contingencies

# A model asks for the list at every solve, and writing the names takes milliseconds.
_LISTS: WeakKeyDictionary[Grid, Contingencies] = WeakKeyDictionary()


def single_outages(grid: Grid) -> Contingencies:
    """Return an outage for each branch in service, then for each unit that can run."""
    if grid not in _LISTS:
        _LISTS[grid] = as_contingencies([*each_branch(grid, "all"), *each_unit(grid, "all")], grid)
    return _LISTS[grid]


def each_branch(grid: Grid, place: str) -> list[Outage]:
    """A three-winding transformer goes whole, and a row of parallel circuits loses one."""
    branches, outages = grid.branches, dict[int, Outage]()
    first = {
        row: min(windings) for windings in three_winding_transformers(grid) for row in windings
    }
    for row in np.flatnonzero(branches.in_service).tolist():
        share = 1.0 if branches.parallel is None else 1 / int(branches.parallel[row])
        outages.setdefault(first.get(row, row), Outage(place, share=share)).branches.add(row)
    return list(outages.values())


def each_unit(grid: Grid, place: str) -> list[Outage]:
    """Those that can run, but for dispatchable loads."""
    units = grid.with_every_unit.generators
    can_run = units.in_service
    if units.standby is not None:
        can_run = can_run & (units.standby.obstacle == "")
    only_draws = (units.p_min < 0) & (units.p_max <= 0)
    return [Outage(place, units={row}) for row in np.flatnonzero(can_run & ~only_draws).tolist()]
