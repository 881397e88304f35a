"""Long series cut down to what a chart can show, with their peaks and their faults kept."""

from dataclasses import dataclass

import numpy as np

from dailyopf.report.timeline import Timeline
from opfcore.arrays import Bools, Floats, Ints

BINS = 400
MAX_UNTHINNED = 3 * BINS


@dataclass(frozen=True, eq=False)
class Steps:
    """The snapshots to draw, each from its start to its end, in seconds."""

    rows: Ints
    starts: list[float]
    ends: list[float]

    def of(self, series: Floats) -> list[float | None]:
        """Return a series at these snapshots, with None where it has no value."""
        values = series[self.rows].round(2).tolist()
        return [value if np.isfinite(value) else None for value in values]


def thin(timeline: Timeline, *series: Floats) -> Steps:
    """Keep, in each of `BINS` equal spans, the snapshots where a series is highest or lowest.

    Each stands in for its neighbours in the span, so every value drawn is a snapshot's own.
    """
    rows = np.arange(len(timeline))
    if len(rows) <= MAX_UNTHINNED:
        return Steps(rows, timeline.starts.tolist(), timeline.ends.tolist())
    kept, starts, ends = [], [], []
    bins = (timeline.starts - timeline.starts[0]) // _bin_seconds(timeline)
    for own in np.split(rows, np.flatnonzero(np.diff(bins)) + 1):
        known = [values[own] for values in series if not np.isnan(values[own]).all()]
        extremes = {int(pick(values)) for values in known for pick in (np.nanargmin, np.nanargmax)}
        chosen = own[sorted(extremes) or [0]]
        edges = timeline.starts[[own[0], *chosen[1:]]].tolist()
        kept += chosen.tolist()
        starts += edges
        ends += [*edges[1:], int(timeline.ends[own[-1]])]
    return Steps(np.array(kept), starts, ends)


def spans(timeline: Timeline, marked: Bools) -> list[Ints]:
    """Return the marked snapshots in groups that cover them all, however many they are.

    In a long series, groups too close to be told apart are one.
    """
    rows = np.flatnonzero(marked)
    closest = _bin_seconds(timeline) / 2 if len(timeline) > MAX_UNTHINNED else 0
    apart = timeline.starts[rows[1:]] - timeline.ends[rows[:-1]] > closest
    return np.split(rows, np.flatnonzero(apart) + 1) if len(rows) else []


def _bin_seconds(timeline: Timeline) -> float:
    return float(timeline.ends[-1] - timeline.starts[0]) / BINS
