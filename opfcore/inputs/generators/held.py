"""The value of each quantity at any time: the unit's latest one, in whichever file."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.inputs.generators.changes import Changes
from opfcore.inputs.generators.file import GeneratorFile
from opfcore.inputs.generators.offers import as_steps
from opfcore.inputs.generators.quantities import PLAIN, count_steps, step_names
from opfcore.inputs.generators.spool import Spool, Stored

_BEFORE_ALL = np.iinfo(np.int64).min


class HeldValues:
    """Moves through the files' rows in order of time. To go back, it starts again."""

    def __init__(self, files: Sequence[GeneratorFile], spool: Spool, units: int) -> None:
        """The files come oldest first: of two values for one time, the later file's counts."""
        self._files, self._spool, self._units = files, spool, units
        named = {name for file in files for name in file.counts}
        self._steps = count_steps(named)
        self._names = [*(name for name in PLAIN if name in named), *step_names(self._steps)]
        self._unpacked: dict[int, Changes] = {}  # by the id of what is stored
        self._state = self._start()
        self.replaced = Counter[str]()  # values of older files, by the file that overrules them

    def at(self, times: Ints) -> dict[str, Floats]:
        """Return each quantity as (times, units), NaN before its first value. Times must rise."""
        since, held = self._state
        if len(times) and times[0] < since:
            since, held = self._start()
        until = int(times[-1]) if len(times) else since
        # Row 0 is what held before, and each other row takes the changes since the row above.
        shape = len(times) + 1, self._units
        values = {name: np.full(shape, np.nan) for name in self._names}
        ages = {name: np.full(shape, _BEFORE_ALL).ravel() for name in self._names}
        for file, changes in self._between(since, until):
            cells = (np.searchsorted(times, changes.time) + 1) * self._units + changes.unit
            for name, new in changes.values.items():
                flat = values[name].ravel()
                self.replaced[file.name] += _write(flat, ages[name], cells, changes.time, new)
        for name, array in values.items():
            array[0] = held[name]
            _fill_down(array)
        self._state = until, {name: array[-1].copy() for name, array in values.items()}
        return {name: array[1:] for name, array in values.items()}

    def origin(self, names: Sequence[str], unit: int, time: int) -> str:
        """Return the file and row that last gave the unit one of these quantities by that time."""
        latest, place = _BEFORE_ALL, self._files[0].name
        for file, changes in self._between(_BEFORE_ALL, time):
            for name in changes.values.keys() & {*names}:
                own = np.flatnonzero((changes.unit == unit) & ~np.isnan(changes.values[name]))
                if len(own) and changes.time[own[-1]] >= latest:
                    latest = changes.time[own[-1]]
                    place = f"{file.name}, row {changes.row[own[-1]]}"
        return place

    def _start(self) -> tuple[int, dict[str, Floats]]:
        return _BEFORE_ALL, {name: np.full(self._units, np.nan) for name in self._names}

    def _between(self, since: int, until: int) -> Iterator[tuple[GeneratorFile, Changes]]:
        """Yield the changes after `since` and up to `until`, file by file."""
        earlier, self._unpacked = self._unpacked, {}
        for file in self._files:
            for stored in file.stored:
                if stored.last > since and stored.first <= until:
                    changes = earlier.get(id(stored)) or self._unpack(stored)
                    if stored.last > until:
                        self._unpacked[id(stored)] = changes
                    first, last = np.searchsorted(changes.time, [since, until], "right")
                    yield file, changes[first:last]

    def _unpack(self, stored: Stored) -> Changes:
        changes = self._spool.load(stored)
        return replace(changes, values=as_steps(changes.values, self._steps))


def _write(values: Floats, ages: Ints, cells: Ints, times: Ints, new: Floats) -> int:
    """Write new values unless their cells have later ones. Count those that overrule another."""
    earlier = ages[cells]
    counts = (times >= earlier) & ~np.isnan(new)
    if not counts.all():
        cells, times, new, earlier = cells[counts], times[counts], new[counts], earlier[counts]
    tied = np.flatnonzero(times == earlier)
    overruled = int((values[cells[tied]] != new[tied]).sum())
    # Of several for one cell the last is kept, and that is the latest.
    values[cells], ages[cells] = new, times
    return overruled


def _fill_down(values: Floats) -> None:
    """Give each NaN the value above it, in the columns that have any."""
    empty = np.isnan(values)
    columns = np.flatnonzero(empty[1:].any(axis=0) & ~empty.all(axis=0))
    source = np.where(empty[:, columns], 0, np.arange(len(values))[:, None])
    values[:, columns] = values[np.maximum.accumulate(source, axis=0), columns]
