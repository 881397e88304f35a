"""Which snapshots are worth learning from: not those that certainly or likely have no dispatch."""

from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.grid.model import Grid
from opfcore.learning.labels import Labels
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.supply import Supply, short_by_outages

MIN_FAILURES = 3
BEYOND_LABELS = 0.02  # of their range of total load


def cut_off(grid: Grid, snapshots: Snapshots) -> tuple[Bools, str]:
    """Mark the snapshots whose open branches cut load off from supply. Say how in the first."""
    if snapshots.closed is None:
        return np.zeros(len(snapshots), bool), ""
    cut = short_by_outages(grid, snapshots, replace(snapshots, closed=None))
    if not cut.any():
        return cut, ""
    first = Conditions.of(grid, snapshots[[cut.argmax()]])
    return cut, Supply(first.grid).explain(first[0])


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
