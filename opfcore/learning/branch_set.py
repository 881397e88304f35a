"""The reduced branch set: the branches whose flows training needs to watch."""

import numpy as np

from opfcore.arrays import Ints
from opfcore.learning.pseudo_labels import PseudoLabels


def reduce_branches(targets: PseudoLabels, beta: float) -> Ints:
    """Return the live branches whose squared pseudo flow ever exceeds β of its limit.

    Those are the ones for which the paper's indicator l_p is above zero. A branch with no rating
    has a loading of zero, and so is never one.
    """
    return np.flatnonzero(targets.peak_loading > beta)
