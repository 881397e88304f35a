"""A list of contingencies on the part of a grid that is in service."""

from functools import lru_cache, partial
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

    opens: sparse.csr_array  # (outages, branches): the share that goes of those that were closed
    cuts_off: sparse.csr_array  # (outages, buses)
    loses: sparse.csr_array  # (outages, units): those listed, and those cut off


class OutageList:
    """It remembers which outages split the last few topologies."""

    def __init__(self, live: Grid, security: Security) -> None:
        self.grid, self.security, listed = live, security, security.contingencies
        share = np.ones(len(listed.branch)) if listed.share is None else listed.share
        opened = listed.branch_in, listed.branch, share
        self._opens = _table(listed.count, *opened, live.branches.number)
        lost = listed.unit_in, listed.unit, np.ones(len(listed.unit))
        loses = _table(listed.count, *lost, live.generators.number)
        self.names = np.arange(listed.count).astype(str) if listed.name is None else listed.name
        # Not a method, whose cycle would keep the grid in memory until the next full collection.
        self._under = lru_cache(TOPOLOGIES_KEPT)(partial(_effects, live, self._opens, loses))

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
        if opens is not None:
            filled[filled] = entries(opens, pairs.outage.repeat(sizes), listed.indices)
        return np.column_stack([pairs.branch, branches]), filled * filled.cumsum(axis=1) - 1

    def left_in(self, outage: Ints, branch: Ints) -> Floats:
        """Return the share of each branch that its outage leaves, if it leaves any.

        Flows and ratings are all of whole branches. This turns them into those of what is left.
        """
        share = entries(self._opens, outage, branch)
        return np.where(share < 1, 1 - share, 1)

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


def _effects(
    live: Grid, listed: sparse.csr_array, loses: sparse.csr_array, marks: bytes
) -> OpenBranches:
    closed = np.frombuffer(marks, bool)
    opens = sparse.csr_array(listed.multiply(closed))
    opens.eliminate_zeros()
    opens.sort_indices()
    cuts_off = cut_off(live, closed, opens >= 1)
    return OpenBranches(opens, cuts_off, loses + cuts_off[:, live.generators.bus])


def entries(table: sparse.csr_array, rows: Ints, columns: Ints) -> Floats:
    """Return one for each row and its column. SciPy's answer for none is no array."""
    return np.asarray(table[rows, columns]) if len(rows) else np.empty(0)


def _table(count: int, outage: Ints, rows: Ints, values: Floats, numbers: Ints) -> sparse.csr_array:
    """Return (outages, live elements), from rows of the case."""
    live = np.isin(rows + 1, numbers)
    cells = outage[live], np.searchsorted(numbers, rows[live] + 1)
    return sparse.csr_array((values[live], cells), (count, len(numbers)))
