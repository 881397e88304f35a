"""The contingencies of a `solve`, which may be another list on each day."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby

from dailyopf.run.security import chosen_security
from dailyopf.store.local_day import day_of_each
from dailyopf.store.naming import varies_by_day
from dailyopf.store.settings import Settings
from opfcore.grid.model import Grid
from opfcore.inputs.loads.table import Times
from opfcore.problem.contingencies import Security


@dataclass(frozen=True)
class DailyLists:
    """What is asked about contingencies on each local day, or under None on every day."""

    by_day: dict[date | None, Security | None]

    @classmethod
    def read(cls, settings: Settings, grid: Grid, days: Sequence[date]) -> "DailyLists":
        """Read all the lists, so that a fault in the last stops the command before any work."""
        own: Sequence[date | None] = days if are_daily(settings) else [None]
        return cls({day: chosen_security(settings, grid, day) for day in own})

    @property
    def first(self) -> Security | None:
        """That of the first day."""
        return next(iter(self.by_day.values()))

    def runs(
        self, times: Times, rows: slice, timezone: str
    ) -> Iterator[tuple[Security | None, slice]]:
        """Cut some rows of the times where the list changes."""
        if None in self.by_day:
            yield self.first, rows
            return
        start = rows.start
        for day, run in groupby(day_of_each(times[rows], timezone)):
            stop = start + len([*run])
            yield self.by_day[day], slice(start, stop)
            start = stop


def are_daily(settings: Settings) -> bool:
    """Say whether the list's path holds the day."""
    return varies_by_day(settings.contingency_list or "")
