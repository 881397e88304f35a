"""Reading one generator table piece by piece, so that memory does not grow with it."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Ints
from opfcore.errors import InputError
from opfcore.formats.tables.records import Records, RowReader
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Batch, Sheet
from opfcore.formats.tables.stamps import parse_moment
from opfcore.formats.tables.timeline import Timeline, build_timeline
from opfcore.grid.model import Grid
from opfcore.inputs.elements import UnitFinder
from opfcore.inputs.generators.cells import with_bare_numbers, with_units_by_bus
from opfcore.inputs.generators.changes import Changes, checked
from opfcore.inputs.generators.columns import Columns
from opfcore.inputs.list_rows import says_total

PIECE_CELLS = 1_500_000
# Stamps that one piece leaves unclear, such as half of a repeated hour, get a longer one.
_MAX_LENGTHENING = 8
_TELLING_STEPS = 3
_TOTAL = -1  # in the place of a unit


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of a table."""

    changes: Changes
    timeline: Timeline
    warnings: list[str]


class _UnclearTimes(InputError):
    """The stamps of some rows cannot be read, though with more rows they might."""


class PieceReader:
    """Reads a table whose columns are known."""

    def __init__(
        self, sheet: Sheet, columns: Columns, grid: Grid, settings: TableSettings, zone: str | None
    ) -> None:
        sheet = with_bare_numbers(sheet, columns.layout)
        if columns.id_column is not None:
            bus = columns.layout.series_column or 0
            sheet = with_units_by_bus(sheet, bus, columns.id_column, columns.id_word)
        self._sheet, self._layout, self._wide_units = sheet, columns.layout, columns.units
        self._grid, self._finder, self._zone = grid, UnitFinder(grid), sheet.timezone or zone
        self._whole = RowReader(sheet, columns.layout, settings)
        self._settings = settings.model_copy(update={"decimal": self._whole.decimal})

    def pieces(self) -> Iterator[Piece]:
        """Yield the rows in pieces that do not part those of one time, if they are together."""
        held: list[Batch] = []
        wanted = size = PIECE_CELLS // len(self._layout.header.names)
        for batch in self._whole.batches():
            held.append(batch)
            # Half stays behind, so that the last piece is never too short to judge its stamps by.
            if sum(map(len, held)) < 2 * wanted or not (parts := self._halves(held)):
                continue
            try:
                piece = self._piece(parts[0])
            except _UnclearTimes:
                if wanted >= _MAX_LENGTHENING * size:
                    raise
                wanted *= 2
            else:
                held, wanted = parts[1], size
                yield piece
        yield self._piece(held)

    def _halves(self, batches: list[Batch]) -> tuple[list[Batch], list[Batch]] | None:
        """Cut near the middle where a new date begins, or a new time if one column has both."""
        roles = self._layout.time.roles
        column = roles["date" if "date" in roles else "day"]
        for index in range(len(batches) // 2, len(batches)):
            batch = batches[index]
            for row in batch.changes(column)[:3].tolist():
                cell = batch.cells(row)[column]
                if cell.isdigit() or parse_moment(cell, numbers=True):
                    after = [batch.rows(row, len(batch)), *batches[index + 1 :]]
                    return [*batches[:index], batch.rows(0, row)], after
        return None

    def _piece(self, batches: Iterable[Batch]) -> Piece:
        layout = self._layout
        reader = RowReader(self._sheet, layout, self._settings)
        kept = [b.first_row + np.flatnonzero(reader.add(b)) for b in batches]
        records = reader.finish()
        names, rows = np.concatenate(records.name_codes), np.concatenate(kept).astype(np.int32)
        values = np.concatenate(records.values)
        records.values.clear()
        try:
            timeline = self._timeline(records, names)
        except InputError as error:
            raise _UnclearTimes(str(error)) from None
        time = timeline.moments[timeline.slots]
        if self._wide_units is None:
            by_name = {value.series: values[:, n] for n, value in enumerate(layout.values)}
            changes = Changes(time, self._units(records, names, rows), rows, by_name)
            if (totals := changes.unit == _TOTAL).any():
                changes = changes[np.flatnonzero(~totals)]
        else:
            order = np.argsort(self._wide_units)
            units = np.tile(np.array(self._wide_units, np.int32)[order], len(rows))
            by_name = {layout.values[0].series: values[:, order].ravel()}
            changes = Changes(time.repeat(len(order)), units, rows.repeat(len(order)), by_name)
        changes = checked(changes, self._grid, layout.file, assumed_utc=timeline.assumed_utc)
        return Piece(changes, timeline, [*self._whole.records.warnings, *records.warnings])

    def _timeline(self, records: Records, names: Ints) -> Timeline:
        layout, settings = self._layout, self._settings
        timeline = build_timeline(records, names, layout, settings, self._zone)
        if layout.time.said != "ending" or not timeline.step or settings.interval_minutes:
            return timeline
        # A list of changes skips intervals, so its usual step is not the length of one.
        steps = np.diff(timeline.moments).tolist()
        if len(steps) < _TELLING_STEPS:
            steps += [stamp.clock.seconds or 0 for stamp in records.stamps if stamp.clock]
        if not 60 <= (length := math.gcd(timeline.step, *steps)) < timeline.step:
            return timeline
        settings = settings.model_copy(update={"interval_minutes": length / 60})
        return build_timeline(records, names, layout, settings, self._zone)

    def _units(self, records: Records, names: Ints, rows: Ints) -> Ints:
        first_row = np.zeros(len(records.names), int)
        first_row[names[::-1]] = rows[::-1]
        totals = np.array([_is_total(n) and not self._finder.matches(n) for n in records.names])
        totals &= not totals[names].all()
        found = [
            _TOTAL if total else self._finder.row(name, f"{self._layout.file}, row {row}")
            for name, row, total in zip(records.names, first_row.tolist(), totals, strict=True)
        ]
        return np.array(found, np.int32)[names]


def _is_total(name: str) -> bool:
    # The columns of a bus and an id have been joined, and the label may stand in either.
    return says_total(re.sub(r"^bus | (unit|generator)\b", " ", name))
