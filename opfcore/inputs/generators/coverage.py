"""The times that some generator files cover.

A *series* is a unit's quantity that a file gives step after step, as it does wind. Outside that
file it is unknown, unless another file takes over. A one-off change simply holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.formats.tables.clock_face import DAY, HOUR, usual_step
from opfcore.inputs.generators.file import GeneratorFile


@dataclass(frozen=True)
class Span:
    """A file's time, from its first stamp to the end of its last interval, in seconds."""

    file: GeneratorFile
    start: int
    end: int
    step: int | None  # None if its stamps are not evenly spaced


@dataclass(frozen=True)
class Need:
    """Some spans, one of which must cover a snapshot."""

    spans: list[Span]
    series: tuple[str, int] | None  # a quantity and unit that only they give

    def met(self, times: Ints) -> Bools:
        """Say which times are covered."""
        spans = sorted(self.spans, key=lambda span: span.start)
        reach = np.maximum.accumulate([span.end for span in spans])
        if self.series is None:
            return np.asarray((times >= spans[0].start) & (times < reach[-1]))
        begun = np.searchsorted([span.start for span in spans], times, "right")
        return np.asarray((begun > 0) & (times < reach[begun - 1]))


class Coverage:
    """Says which times have a value for every series."""

    def __init__(self, files: Sequence[GeneratorFile]) -> None:
        self.moments: Ints = np.unique(np.concatenate([file.moments for file in files]))
        steps = [even_step(file.moments) for file in files]
        self.interval = min(filter(None, steps), default=None) or even_step(self.moments) or HOUR
        self.spans = [_span(f, step, self.interval) for f, step in zip(files, steps, strict=True)]
        self._needs = _series_needs(self.spans) or [Need(self.spans, None)]

    def covers(self, times: Ints) -> Bools:
        """Say which times are covered."""
        return np.asarray(np.all([need.met(times) for need in self._needs], axis=0))

    def unmet(self, time: int) -> Need:
        """Return what is lacking at a time that is not covered."""
        return next(need for need in self._needs if not need.met(np.array([time]))[0])

    def bounds(self) -> tuple[int, int] | None:
        """Return the start and the end of what is covered, or None if nothing is."""
        starts, ends = np.array([(span.start, span.end) for span in self.spans]).T
        starts, ends = starts[self.covers(starts)], ends[self.covers(ends - 1)]
        return (int(starts.min()), int(ends.max())) if len(starts) else None


def even_step(moments: Ints) -> int | None:
    """Return the step of stamps that are mostly evenly spaced, by a day or less."""
    step, changes = usual_step(moments)
    if step is None or step > (HOUR if len(moments) == 2 else DAY):
        return None
    even = np.abs(np.diff(moments) - step) <= 30
    return step if changes or even.mean() > 0.5 else None


def _span(file: GeneratorFile, step: int | None, interval: int) -> Span:
    first, last = file.moments[[0, -1]].tolist()
    if step == DAY or (not file.has_clock and (np.diff(file.moments) >= DAY - HOUR).all()):
        # By the clock, since the last day may have 23 or 25 hours.
        end = datetime.fromtimestamp(last, ZoneInfo(file.timezone or "UTC")) + timedelta(days=1)
        return Span(file, first, int(end.timestamp()), step)
    length = step or interval
    if step and len(file.moments) > 3:
        final = np.diff(file.moments[-4:])
        if np.ptp(final) == 0:  # the step may have changed part-way
            length = min(step, int(final[0]))
        elif step <= HOUR:  # a change within the last interval does not lengthen it
            length = step - (last - first + 30) % step + 30
    return Span(file, first, last + length, step)


def _series_needs(spans: list[Span]) -> list[Need]:
    needs: dict[bytes, Need] = {}
    # A file of one stamp continues a series too: some systems write a file for each interval.
    even = [span for span in spans if span.step or len(span.file.moments) == 1]
    for name in dict.fromkeys(name for span in even for name in span.file.counts):
        own = [span for span in even if name in span.file.counts]
        counts = np.array([span.file.counts[name] for span in own])
        stamps = np.array([[len(span.file.moments)] for span in own])
        for unit in np.flatnonzero(((counts > 1) & (2 * counts > stamps)).any(axis=0)).tolist():
            gives = counts[:, unit] > 0
            if (key := name.encode() + gives.tobytes()) not in needs:
                needs[key] = Need([own[n] for n in np.flatnonzero(gives)], (name, unit))
    return list(needs.values())
