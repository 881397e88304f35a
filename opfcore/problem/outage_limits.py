"""Limits on flows after outages, in a form that needs no second network."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opfcore.arrays import Complex, Floats, Ints


@dataclass(frozen=True, eq=False)
class OutageLimits:
    """For each *pair* of a branch and an outage, its flows as linear in those of the intact grid.

    A branch has four flows: P and Q into its from end, then into its to end. Those after an outage
    are `offset` plus `factors` times the flows of `branches`. All is in p.u.
    """

    branches: Ints  # (pairs, terms): the live branch that is limited, then those that open
    factors: Floats  # (snapshots, pairs, 4, 4 × terms)
    offset: Floats  # (snapshots, pairs, 4)
    rating: Floats  # (snapshots, pairs), at both ends; infinite where a snapshot has no such limit
    # (snapshots, 2 × buses): a cost of each angle and then each voltage. It makes up for what the
    # factors leave out of the limits' gradients, so that an optimum has the true prices.
    tilt: Floats
    damping: Floats  # (snapshots,): half of it is the cost of each voltage's square
    price: float  # an hour, of each p.u. above a rating

    def __getitem__(self, rows: Any) -> "OutageLimits":
        """Select snapshots. An integer drops their axis."""
        names = "factors", "offset", "rating", "tilt", "damping"
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def held_near(self, vm: Floats, damping: float) -> "OutageLimits":
        """Return one snapshot's with a cost on leaving some voltages, which keeps a step short."""
        tilt = self.tilt - damping * np.r_[np.zeros(len(vm)), vm]
        return replace(self, tilt=tilt, damping=self.damping + damping)

    def flows(self, ends: Complex) -> Floats:
        """Return them as `offset` is, from the power into each branch, as (..., branches, 2)."""
        intact = np.ascontiguousarray(ends[..., self.branches, :]).view(float)
        intact = intact.reshape(*self.offset.shape[:-1], self.factors.shape[-1])
        return np.asarray(self.offset + np.einsum("...ij,...j->...i", self.factors, intact))


def apparent(flows: Floats) -> Floats:
    """Return the apparent power at the from and the to end, from a branch's four flows."""
    return np.asarray(np.hypot(flows[..., ::2], flows[..., 1::2]))
