"""The versions on the case that the settings name, which is read again when its file changes."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np

from dailyopf.run.model_on_case import ModelOnCase
from dailyopf.service.versions import Loaded, warm
from dailyopf.store.local_day import day_of_each
from dailyopf.store.naming import for_day, varies_by_day
from dailyopf.store.settings import Settings
from opfcore.arrays import Ints
from opfcore.errors import InputError
from opfcore.formats.grids import cost_file, read_grid
from opfcore.inputs.loads.table import Times

CASES_KEPT = 4  # for each version


class Cases:
    """Any thread may use it."""

    def __init__(self, settings: Settings) -> None:
        self._source, self._rating = settings.grid, settings.emergency_rating
        # None stands for the version itself, which its own entry would keep in memory for good.
        self._found: WeakKeyDictionary[Loaded, dict[object, Loaded | None]] = WeakKeyDictionary()
        self._reading = threading.Lock()

    def split(self, loaded: Loaded, times: Times, rows: Ints) -> Iterator[tuple[Loaded, Ints]]:
        """Yield a version on each case that holds for some of its rows, with those."""
        if not varies_by_day(self._source or "") or np.isnat(times).any():
            yield self.on(loaded), rows
            return
        days = np.array(day_of_each(times[rows], loaded.timezone))
        for day in dict.fromkeys(days):
            yield self.on(loaded, day), rows[days == day]

    def on(self, loaded: Loaded, day: date | None = None) -> Loaded:
        """Return a version on a day's case, by default its own day's. It may have a `fault`."""
        if not self._source:
            return loaded
        try:
            source = for_day(self._source, day or loaded.entry.day)
        except InputError as error:
            return replace(loaded, fault=str(error))
        key = source, *_stamps(source)
        if key not in (known := self._found.get(loaded, {})):
            with self._reading:
                if key not in (known := self._found.get(loaded, {})):
                    known = dict([*known.items()][1 - CASES_KEPT :])
                    known[key] = self._read(loaded, source)
                    self._found[loaded] = known
        return known[key] or loaded

    def _read(self, loaded: Loaded, source: str) -> Loaded | None:
        try:
            case = read_grid(source, emergency_rating=self._rating)
            if source != self._source:  # each day's file has a name of its own
                case = replace(case, name=loaded.model.grid.name)
            on_case = ModelOnCase.of(loaded.model, case)
        except InputError as error:
            if not Path(source).is_absolute() and not self._rating:
                return None  # it is only the model's name
            version = f"Version {loaded.entry.version} of {loaded.entry.model}"
            return replace(loaded, fault=f"{version} cannot answer on {source}. {error}")
        if on_case.model is loaded.model:
            return None
        warm(on_case.model)
        return replace(loaded, on_case=on_case)


def _stamps(source: str) -> Iterator[tuple[int, int, int]]:
    for file in filter(None, (Path(source), cost_file(source))):
        with suppress(OSError):  # the reader says what is wrong
            found = file.stat()
            yield found.st_ino, found.st_size, found.st_ctime_ns
