"""One outage as a reader finds it, and the list that such outages make."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from opfcore.arrays import Ints
from opfcore.errors import InputError
from opfcore.formats.grid_checks import MAX_NAME, first_of
from opfcore.grid.model import Grid
from opfcore.problem.contingencies import Contingencies

logger = logging.getLogger(__name__)

_MAX_NAMED_ELEMENTS = 4


@dataclass
class Outage:
    """The elements that go out together, as rows of the case from 0."""

    place: str  # where the user first gives it
    name: str = ""  # empty if it is to be named for its elements
    branches: set[int] = field(default_factory=set)
    units: set[int] = field(default_factory=set)
    share: float = 1.0  # of each branch: less where only one of its circuits goes


def _element_names(grid: Grid, branches: Sequence[int], units: Sequence[int]) -> list[str]:
    """Return a name such as `branch 17` for each of these rows, the branches first."""
    return [
        *(f"branch {grid.branches.number[row]}" for row in branches),
        *(f"generator {grid.generators.number[row]}" for row in units),
    ]


def as_contingencies(outages: Sequence[Outage], grid: Grid) -> Contingencies:
    """Return the outages in their order, each under a name of its own.

    One that repeats both the name and the elements of another counts once.
    """
    distinct: dict[tuple[str, frozenset[int], frozenset[int]], Outage] = {}
    for outage in outages:
        if len(outage.name) > MAX_NAME:
            raise InputError(
                f"{outage.place}: the name has over {MAX_NAME} characters. Shorten it."
            )
        name = outage.name or _name_from_elements(outage, grid)
        distinct.setdefault((name, frozenset(outage.branches), frozenset(outage.units)), outage)
    kept = list(distinct.values())
    names = _told_apart([name for name, _, _ in distinct], kept)
    branch, branch_in = _flattened([outage.branches for outage in kept])
    share = np.array([outage.share for outage in kept])[branch_in]
    return Contingencies(
        len(kept),
        branch,
        branch_in,
        *_flattened([outage.units for outage in kept]),
        np.array(names, str),
        share if (share < 1).any() else None,
    )


def _name_from_elements(outage: Outage, grid: Grid) -> str:
    names = _element_names(grid, sorted(outage.branches), sorted(outage.units))
    if len(names) > _MAX_NAMED_ELEMENTS:
        names[_MAX_NAMED_ELEMENTS:] = [f"{len(names) - _MAX_NAMED_ELEMENTS} more"]
    return " + ".join(names) + " (one circuit)" * (outage.share < 1)


def _told_apart(wanted: list[str], outages: Sequence[Outage]) -> list[str]:
    """Number the later uses of a name, as in `North (2)`. The user's own names come first."""
    names, taken, renamed = list(wanted), set(wanted), []
    uses: Counter[str] = Counter()
    for at in sorted(range(len(wanted)), key=lambda at: not outages[at].name):
        name = wanted[at]
        uses[name] += 1
        if uses[name] > 1:
            while f"{name} ({uses[name]})" in taken:
                uses[name] += 1
            names[at] = f"{name} ({uses[name]})"
            renamed.append(at)
    for at in renamed[:1]:
        logger.warning(
            "%s: another contingency is named %s, so this one is named %s.",
            first_of(len(renamed), outages[at].place),
            wanted[at],
            names[at],
        )
    return names


def _flattened(groups: list[set[int]]) -> tuple[Ints, Ints]:
    """Return every group's rows, and for each the group that it is in."""
    rows = np.array([row for group in groups for row in sorted(group)], np.int64)
    return rows, np.arange(len(groups)).repeat([len(group) for group in groups] or 0)
