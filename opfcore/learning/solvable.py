"""What the solver's failures during labelling say about the samples that it did not try."""

import numpy as np

from opfcore.arrays import Ints
from opfcore.learning.labels import Labels
from opfcore.problem.snapshots import Snapshots

MIN_FAILURES = 3
BEYOND_LABELS = 0.02  # of their range of total load


def solvable_rows(train: Snapshots, labels: Labels) -> Ints:
    """Return the samples, less those at an end of the load range where the solver always failed.

    They have no dispatch, and their penalties would drown what the others teach.
    """
    total = train.p_mw.sum(axis=1)
    failed = total[np.setdiff1d(np.arange(labels.attempts), labels.rows)]
    low, high = total[labels.rows].min(), total[labels.rows].max()
    margin = BEYOND_LABELS * (high - low)
    too_low = (total < low - margin) & (np.sum(failed < low) >= MIN_FAILURES)
    too_high = (total > high + margin) & (np.sum(failed > high) >= MIN_FAILURES)
    return np.flatnonzero(~too_low & ~too_high)


def unsolvable_share(rows: Ints, labels: Labels) -> float:
    """Return the share that the solver failed on, of those among `rows` that it tried."""
    return 1 - len(labels) / int(np.sum(rows < labels.attempts))
