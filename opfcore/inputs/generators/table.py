"""The units' commitment, limits and offers over time, as files give them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.advice import reworded
from opfcore.formats.tables.names import listing
from opfcore.grid.model import Grid
from opfcore.inputs.elements import unit_label
from opfcore.inputs.generators.conflict import Conflict
from opfcore.inputs.generators.coverage import Coverage, Span
from opfcore.inputs.generators.doubts import doubts
from opfcore.inputs.generators.file import GeneratorFile
from opfcore.inputs.generators.held import HeldValues
from opfcore.inputs.generators.quantities import ALL
from opfcore.inputs.generators.rules import check_together, with_units
from opfcore.inputs.generators.spool import Spool
from opfcore.inputs.loads.table import Reading, Times
from opfcore.problem.snapshots import Snapshots

_CHECKED_CELLS = 2**17  # of (times, units) at once


class GeneratorTable:
    """Values for one grid's units, checked at every time that they cover."""

    def __init__(
        self, grid: Grid, files: Sequence[GeneratorFile], spool: Spool, source: str
    ) -> None:
        self._grid, self._coverage = grid, Coverage(files)
        self._held = HeldValues(files, spool, len(grid.generators.number))
        self._ever_on = np.any([file.ever_on for file in files], axis=0)
        zones = {file.timezone for file in files} - {None}
        self.source = source  # for messages
        self.timezone: str = (zones.pop() if len(zones) == 1 else None) or "UTC"
        self.readings: tuple[Reading, ...] = tuple(file.reading for file in files)
        self.quantities = tuple(name for name in ALL if any(name in f.counts for f in files))
        self.interval = np.timedelta64(self._coverage.interval, "s")  # the shortest step
        self.span = self._span()  # in UTC, without its end. It may have gaps: see `covers`.
        self._check()
        found = doubts(grid, self._coverage.spans, self._ever_on, self._held.replaced)
        self.warnings = tuple(dict.fromkeys(map(reworded, found)))

    def covers(self, timestamps: Times) -> Bools:
        """Say which times `apply` takes."""
        return self._coverage.covers(_seconds(timestamps))

    def apply(self, snapshots: Snapshots) -> Snapshots:
        """Return the snapshots with the values that hold at their time stamps.

        It sets the same fields for any snapshots. Calls in order of time are the fastest.
        """
        if np.isnat(snapshots.timestamps).any():
            raise InputError(f"{self.source} needs snapshots with time stamps. Give them some.")
        wanted = _seconds(snapshots.timestamps)
        times, rows = np.unique(wanted, return_inverse=True)
        for time in times[~self._coverage.covers(times)][:1].tolist():
            raise self._uncovered(time)
        given = self._held.at(times)
        if not np.array_equal(times, wanted):
            given = {name: values[rows] for name, values in given.items()}
        with self._placing_conflicts(wanted):
            return with_units(self._grid, snapshots, given, self._ever_on)

    def _span(self) -> tuple[np.datetime64, np.datetime64]:
        if (bounds := self._coverage.bounds()) is None:
            raise InputError(
                f"{self.source}: the files have no time in common. "
                f"{self._spans_in_words(self._coverage.spans)}. Give files for the same days."
            )
        start, end = np.array(bounds, "datetime64[s]").astype("datetime64[ns]")
        return start, end

    def _check(self) -> None:
        """Find bad input now, and not when half of the results are written."""
        moments = self._coverage.moments
        moments = moments[self._coverage.covers(moments)]
        size = max(_CHECKED_CELLS // len(self._ever_on), 1)
        for start in range(0, len(moments), size):
            times = moments[start : start + size]
            with self._placing_conflicts(times):
                check_together(self._grid, self._held.at(times))

    @contextmanager
    def _placing_conflicts(self, times: Ints) -> Iterator[None]:
        try:
            yield
        except Conflict as conflict:
            row, unit = conflict.cell
            place = self._held.origin(conflict.quantities, unit, times[row])
            label = unit_label(self._grid, unit)
            raise InputError(f"{place}, {label} at {self._when(times[row])}: {conflict}") from None

    def _uncovered(self, time: int) -> InputError:
        need = self._coverage.unmet(time)
        what = "the units"
        if need.series:
            what = f"{need.series[0]} of {unit_label(self._grid, need.series[1])}"
        nearest = sorted(need.spans, key=lambda span: max(span.start - time, time - span.end))[:2]
        return InputError(
            f"{self._spans_in_words(nearest)}, so no file gives {what} for the snapshot at "
            f"{self._when(time)}. Add rows for that time, or leave out those snapshots."
        )

    def _spans_in_words(self, spans: list[Span]) -> str:
        return listing(
            [f"{s.file.name} covers {self._when(s.start)} to {self._when(s.end)}" for s in spans],
            most=6,
            longest=1000,
        )

    def _when(self, time: int) -> str:
        moment = datetime.fromtimestamp(int(time), ZoneInfo(self.timezone))
        return moment.isoformat(" ", "minutes").replace("+00:00", " UTC")


def _seconds(timestamps: Times) -> Ints:
    return np.asarray(timestamps).astype("datetime64[s]").astype(np.int64)
