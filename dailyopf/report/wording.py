"""The report's figures, times and verdict as people read them."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dailyopf.dashboard.wording import NOTHING
from dailyopf.report.answers import NOT_CERTIFIED, status_counts
from dailyopf.report.results import Results
from dailyopf.report.timeline import Timeline
from opfcore.problem.status import Status

_STEPS = {Status.NETWORK: "by the network", Status.SOLVER: "by the solver"}


class Verdict(NamedTuple):
    """The page's first words, and the dashboard's state whose sign and colour they take."""

    state: str
    headline: str


def verdict(results: Results) -> Verdict:
    """Say the worst that happened."""
    counts, total = status_counts(results), len(results.timeline)
    insecure = int(results.snapshots.secure.eq(False).sum())
    faults = [(counts[status], str(status)) for status in NOT_CERTIFIED[::-1] if status in counts]
    faults += [(insecure, "not secure")] if insecure else []
    if faults:
        count, fault = faults[0]
        headline = f"{count:,} of {total:,} snapshots {fault}" if total > 1 else fault.capitalize()
        return Verdict("failed" if Status.FAILED in counts else "rejected", headline)
    if Status.UNCHECKED in counts:
        return Verdict("rejected", "Not checked")
    passed = "certified and secure" if results.snapshots.secure.count() == total else "certified"
    headline = f"All {total:,} snapshots {passed}" if total > 1 else passed.capitalize()
    return Verdict("ready", headline)


def answered(counts: Mapping[Status, int]) -> str:
    """Say how many snapshots each step answered."""
    return ", ".join(f"{count:,} {_STEPS.get(status, status)}" for status, count in counts.items())


def number(value: float | None, decimals: int = 0) -> str:
    """Return a figure with the same decimals in every row."""
    if value is None or not math.isfinite(value):
        return NOTHING
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def counted(count: int, noun: str) -> str:
    """Return, for example, `2 limits`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def between(timeline: Timeline, first: int, last: int) -> str:
    """Name some snapshots by the first and the last."""
    start, end = timeline.moment(first), timeline.moment(last)
    day = " ".join(start.split()[:2])
    return start if first == last else f"{start} to {end.removeprefix(f'{day} ')}"


def period(timeline: Timeline) -> str:
    """Name the days that the snapshots lie on."""
    if not timeline.is_timed:
        return "The case as it stands"
    first, last = (timeline.reading(second) for second in timeline.starts[[0, -1]])
    if len(timeline) == 1:
        return f"{first:%Y-%m-%d %H:%M}"
    return " to ".join(dict.fromkeys(f"{time:%Y-%m-%d}" for time in (first, last)))


def interval(timeline: Timeline) -> str:
    """Say how long a snapshot usually lasts."""
    minutes = 60 * float(np.median(timeline.hours))
    return f"{minutes:.3g} min" if minutes < 60 else f"{minutes / 60:.3g} h"
