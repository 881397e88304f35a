"""The reduced branch set: the branches whose flows training needs to watch."""

import numpy as np

from opfcore.arrays import Ints
from opfcore.grid.model import Grid
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.settings import TrainingSettings


def reduce_branches(grid: Grid, targets: PseudoLabels, settings: TrainingSettings) -> Ints:
    """Return the live branches whose squared pseudo flow ever exceeds β of its limit.

    Those are the ones for which the paper's indicator l_p is above zero.
    """
    rated = np.isfinite(grid.live.branches.rating)
    return np.flatnonzero(rated & (targets.peak_loading > settings.beta))
