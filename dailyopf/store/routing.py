"""Which version answers a snapshot: the one last promoted for its own day, else the champion."""

from collections.abc import Mapping, Sequence
from datetime import date

import numpy as np

from dailyopf.store.champion import succession
from dailyopf.store.local_day import day_of_each
from dailyopf.store.records import Champion
from dailyopf.store.registry import Entry
from opfcore.arrays import Ints
from opfcore.inputs.loads.table import Times

BY_DAY = "day"  # in place of a version


def promoted(history: Champion, entries: Sequence[Entry]) -> list[Entry]:
    """Return the versions that have been champion and were not rolled back, in that order."""
    known = {entry.version: entry for entry in entries}
    return [known[version] for version in succession(history) if version in known]


def by_day(line: Sequence[Entry]) -> dict[date, int]:
    """Return the last of some versions for each day."""
    return {entry.day: entry.version for entry in line if entry.day}


def versions_for(times: Times, timezone: str, days: Mapping[date, int], champion: int) -> Ints:
    """Return each snapshot's version. One with no time has no day."""
    versions, timed = np.full(len(times), champion), ~np.isnat(times)
    if timed.any():
        versions[timed] = [days.get(day, champion) for day in day_of_each(times[timed], timezone)]
    return versions
