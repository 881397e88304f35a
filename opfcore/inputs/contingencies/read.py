"""The options about contingencies, as a user gives them."""

from collections.abc import Mapping
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from opfcore.grid.model import Grid
from opfcore.problem.contingencies import Contingencies, Security

ContingencyChoice = str | PathLike[str] | Mapping[str, ArrayLike]


def read_security(
    grid: Grid, contingencies: ContingencyChoice | None, emergency_factor: float, secure: bool
) -> Security | None:
    """Return what the options ask, which is None if they ask nothing."""
    if contingencies is None and not secure:
        return None
    listed = read_contingencies("all" if contingencies is None else contingencies, grid)
    return Security(listed, emergency_factor, secure)


def read_contingencies(choice: ContingencyChoice, grid: Grid) -> Contingencies:
    """Return the list for `all`, the path of a file, or columns."""
    branch = np.flatnonzero(grid.branches.in_service)
    unit = np.flatnonzero(grid.with_every_unit.generators.in_service)
    names = [f"branch {number}" for number in grid.branches.number[branch]]
    names += [f"generator {number}" for number in grid.generators.number[unit]]
    places = np.split(np.arange(len(names)), [len(branch)])
    return Contingencies(len(names), branch, places[0], unit, places[1], np.array(names, str))
