"""The reduced branch set: the flows that training needs to watch, before and after outages."""

from dataclasses import dataclass, replace

import numpy as np

from opfcore.arrays import Ints
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.problem.contingencies import Security
from opfcore.problem.solution import Securing
from opfcore.security.pairs import Pairs, WatchedPairs


@dataclass(frozen=True, eq=False)
class BranchSet:
    """A secure run has pairs of a branch and an outage too."""

    branches: Ints
    watched: WatchedPairs | None = None


def reduce_branches(targets: PseudoLabels, beta: float) -> Ints:
    """Return the live branches whose squared pseudo flow ever exceeds β of its limit.

    Those are the ones for which the paper's indicator l_p is above zero. A branch with no rating
    has a loading of zero, and so is never one.
    """
    return np.flatnonzero(targets.peak_loading > beta)


def reduce_pairs(security: Security, labels: Securing, beta: float) -> WatchedPairs:
    """Return the labels' pairs whose squared flow ever exceeds β of its limit."""
    near = labels.loading**2 > beta
    unnamed = replace(security, contingencies=replace(security.contingencies, name=None))
    return WatchedPairs(unnamed, Pairs.among(Pairs(labels.outage[near], labels.branch[near])))
