"""The options about contingencies, as a user gives them."""

import os
import sys
from collections.abc import Mapping
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.columns import outages_in_rows, rows_of_arrays
from opfcore.inputs.contingencies.files import outages_in_file
from opfcore.inputs.contingencies.outage import as_contingencies
from opfcore.inputs.contingencies.singles import single_outages
from opfcore.problem.contingencies import Contingencies, Security

ContingencyChoice = str | PathLike[str] | Mapping[str, ArrayLike]


def read_security(
    grid: Grid, contingencies: ContingencyChoice | None, emergency_factor: float, secure: bool
) -> Security | None:
    """Return what the options ask, which is None if they ask nothing."""
    _check_options(emergency_factor, secure)
    switched_off = _word(contingencies) == "none"
    if switched_off and secure:
        raise InputError(
            "A secure dispatch needs contingencies, and they are set to none. Give all or a list, "
            "or turn secure off."
        )
    if switched_off or (contingencies is None and not secure):
        return None
    listed = read_contingencies("all" if contingencies is None else contingencies, grid)
    return Security(listed, float(emergency_factor), bool(secure))


def rating_warnings(security: Security, grid: Grid) -> list[str]:
    """Say so if no branch has a rating, or the emergency factor applies to none."""
    branches, factor = grid.branches, security.emergency_factor
    rated = branches.in_service & np.isfinite(branches.rating)
    own = np.zeros_like(rated)
    if branches.emergency_rating is not None:
        own = branches.in_service & np.isfinite(branches.emergency_rating)
    if not (rated | own).any():
        return [
            f"{grid.name}: no branch has a rating, so no overload can be found unless a snapshot "
            "brings ratings of its own. Give the branches ratings in the case."
        ]
    if factor == 1 or (rated & ~own).any():
        return []
    return [
        f"The emergency factor, {factor:g}, has no effect: {grid.name} gives every rated branch an "
        "emergency rating of its own. To use the factor, set those to 0 in the case."
    ]


def read_contingencies(choice: ContingencyChoice, grid: Grid) -> Contingencies:
    """Return the list for `all`, the path of a file, or columns. That for `none` is empty."""
    word = _word(choice)
    if word == "all":
        return single_outages(grid)
    if word == "none":
        return as_contingencies([], grid)
    if word == "":
        raise InputError("contingencies is empty. Give all, none or a file.")
    if isinstance(choice, str | PathLike):
        source = os.fsdecode(choice)
        outages = outages_in_file(source, grid)
    elif isinstance(choice, Mapping) or (hasattr(choice, "columns") and hasattr(choice, "items")):
        source = "contingencies"
        outages = outages_in_rows(rows_of_arrays(choice, source), grid)
    else:
        raise InputError(
            f"contingencies cannot be of the type {type(choice).__name__}. Give all, none, a file, "
            'or columns such as {"branch": [17, 18]}.'
        )
    if not outages:
        raise InputError(f"{source} lists no outage. Add one, or give none to check nothing.")
    return as_contingencies(outages, grid)


def _word(choice: object) -> str | None:
    return choice.strip().lower() if isinstance(choice, str) else None


def _check_options(factor: object, secure: object) -> None:
    if not isinstance(secure, bool | np.bool_):
        raise InputError(f"secure is {secure!r:.40}. Give true or false.")
    number = factor.item() if isinstance(factor, np.generic) else factor
    if (
        not isinstance(number, int | float)
        or isinstance(number, bool)
        or not 0 < number <= sys.float_info.max
    ):
        raise InputError(
            f"The emergency factor is {factor!r:.40}. Give a finite number above 0, such as 1.1."
        )
