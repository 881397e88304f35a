"""A list of contingencies on the part of a grid that is in service."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.contingencies import Security
from opfcore.security.pairs import Pairs
from opfcore.security.splits import cut_off

TOPOLOGIES_KEPT = 16


class OpenBranches(NamedTuple):
    """What each outage does to one topology."""

    opens: sparse.csr_array  # (outages, branches): those that were closed
    cuts_off: sparse.csr_array  # (outages, buses)


class OutageList:
    """It remembers which outages split the last few topologies."""

    def __init__(self, live: Grid, security: Security) -> None:
        self.grid, self.security, listed = live, security, security.contingencies
        self._opens = _marks(listed.count, listed.branch_in, listed.branch, live.branches.number)
        self.loses = _marks(listed.count, listed.unit_in, listed.unit, live.generators.number)
        self.names = np.arange(listed.count).astype(str) if listed.name is None else listed.name
        self._under = lru_cache(TOPOLOGIES_KEPT)(self._find)

    def under(self, closed: Bools | None) -> OpenBranches:
        """Return the outages of the branches that a snapshot has closed."""
        return self._under((self.grid.branches.in_service if closed is None else closed).tobytes())

    def terms(self, pairs: Pairs, opens: sparse.csr_array | None = None) -> tuple[Ints, Ints]:
        """Return the `branches` of some pairs' limits, where the limited one pads a short row.

        Return also where each of an outage's branches is among those that it `opens`, or -1.
        """
        listed = self._opens[pairs.outage]
        sizes = np.diff(listed.indptr)
        filled = np.arange(sizes.max(initial=1)) < sizes[:, None]
        branches = np.where(filled, 0, pairs.branch[:, None])
        branches[filled] = listed.indices
        if opens is not None and len(pairs):
            filled[filled] = opens[pairs.outage.repeat(sizes), listed.indices]
        return np.column_stack([pairs.branch, branches]), filled * filled.cumsum(axis=1) - 1

    @np.errstate(invalid="ignore")
    def ratings(self, conditions: Conditions) -> Floats:
        """Return what each branch may carry after an outage.

        A snapshot's own rating moves the case's emergency rating in proportion.
        """
        branches, usual = self.grid.branches, self.security.emergency_factor * conditions.rating
        if (given := branches.emergency_rating) is None:
            return usual
        moved = np.where(
            np.isfinite(branches.rating),
            given * (conditions.rating / branches.rating),
            np.minimum(given, usual),
        )
        return np.where(np.isfinite(given), moved, usual)

    def _find(self, marks: bytes) -> OpenBranches:
        closed = np.frombuffer(marks, bool)
        opens = sparse.csr_array(self._opens.multiply(closed))
        opens.eliminate_zeros()
        opens.sort_indices()
        _keep_star_points(self.grid, closed, opens)
        return OpenBranches(opens, cut_off(self.grid, closed, opens))


def _marks(count: int, outage: Ints, rows: Ints, numbers: Ints) -> sparse.csr_array:
    """Return (outages, live elements), from rows of the case."""
    live = np.isin(rows + 1, numbers)
    cells = outage[live], np.searchsorted(numbers, rows[live] + 1)
    return sparse.csr_array((np.ones(live.sum(), bool), cells), (count, len(numbers)))


def _keep_star_points(live: Grid, closed: Bools, opens: sparse.csr_array) -> None:
    """Leave one winding in where all of a transformer's would open.

    It carries nothing. Its star point is no real bus, and must not count as an island.
    """
    branches = live.branches
    if branches.winding is None:
        return
    is_winding = closed & (branches.winding > 0)
    windings = np.bincount(branches.to_bus[is_winding], minlength=live.bus_count)
    for outage in np.flatnonzero(np.diff(opens.indptr) > 1):
        places = np.arange(opens.indptr[outage], opens.indptr[outage + 1])
        places = places[is_winding[opens.indices[places]]][::-1]
        star = branches.to_bus[opens.indices[places]]
        stars, last, count = np.unique(star, return_index=True, return_counts=True)
        opens.data[places[last[(count == windings[stars]) & (count > 1)]]] = False
    opens.eliminate_zeros()
