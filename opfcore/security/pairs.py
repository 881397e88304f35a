"""Pairs of a branch and an outage that loads it heavily."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, fingerprint, take
from opfcore.problem.contingencies import Security

_SHIFT = 32


@dataclass(frozen=True, eq=False)
class Pairs:
    """They are distinct, and in the order of their outages and then their branches."""

    outage: Ints  # its number in the list
    branch: Ints  # a row of the live branches

    @classmethod
    def among(cls, *parts: "Pairs") -> "Pairs":
        """Return all that are in any of the parts."""
        keys = np.unique(np.concatenate([np.empty(0, int), *(part.keys for part in parts)]))
        return cls(keys >> _SHIFT, keys & ((1 << _SHIFT) - 1))

    def __len__(self) -> int:
        return len(self.outage)

    @property
    def keys(self) -> Ints:
        """One number for each."""
        return np.asarray(self.outage.astype(int) << _SHIFT | self.branch)

    def is_in(self, others: "Pairs") -> Bools:
        """Say which are among some others."""
        return np.isin(self.keys, others.keys)

    def places_in(self, others: "Pairs") -> Ints:
        """Return where each is among others that include them all."""
        return np.searchsorted(others.keys, self.keys)

    def worst(self, flow: Floats, count: Ints) -> "Pairs":
        """Return, for each branch, the `count[branch]` with the highest flow on it."""
        order = np.lexsort((-flow, self.branch))
        branch = self.branch[order]
        rank = np.arange(len(order)) - np.searchsorted(branch, branch)
        return take(self, np.sort(order[rank < count[branch]]))


@dataclass(frozen=True, eq=False)
class WatchedPairs:
    """Those that a model has learned to heed, with the list and the ratings that they are of."""

    security: Security
    pairs: Pairs

    def are_for(self, security: Security) -> bool:
        """Say whether something is asked of the same outages, at the same ratings."""
        own = self.security
        same = fingerprint(own.contingencies) == fingerprint(security.contingencies)
        return same and own.emergency_factor == security.emergency_factor
