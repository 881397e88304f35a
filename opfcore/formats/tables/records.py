"""One pass over a table's rows, which leaves only codes and numbers in memory."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.tables import limits, words
from opfcore.formats.tables.labels import chosen_rows, encode
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.names import fold, listing, numbered, series_key
from opfcore.formats.tables.numbers import MISSING, decimal_mark, is_number, parse_numbers
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Batch, Sheet, cell_text
from opfcore.formats.tables.time_columns import Stamp

_NO_TIME = -1


@dataclass
class Records:
    """Rows of data. Each distinct time and name is kept once, and rows refer to it by number."""

    stamps: list[Stamp] = field(default_factory=list)
    stamp_rows: list[int] = field(default_factory=list)  # where each first occurs
    names: list[str] = field(default_factory=list)
    stamp_codes: list[Ints] = field(default_factory=list)  # this and the next two: by batch
    name_codes: list[Ints] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)  # (rows, the layout's value columns)
    warnings: list[str] = field(default_factory=list)


class RowReader:
    """Reads batches into `records`, and tells rows of data from notes, footers and damage."""

    def __init__(self, sheet: Sheet, layout: Layout, settings: TableSettings) -> None:
        self.sheet, self.layout, self.records = sheet, layout, Records()
        self._stamp_codes: dict[tuple[str, ...], int] = {}
        self._name_codes: dict[str, int] = {}  # by spelling
        self._key_codes: dict[str, int] = {}
        self._footer: tuple[int, list[str]] | None = None  # a row that is fine only at the end
        self._last_date = ""
        self._count = 0
        self.decimal: str = settings.decimal or ""
        if not self.decimal:
            texts = (text for batch in self.batches() for text in self._texts(batch))
            self.decimal, self.records.warnings = decimal_mark(texts, sheet.separator, sheet.name)

    def batches(self) -> Iterator[Batch]:
        """Yield the rows under the header."""
        return self.sheet.batches(self.layout.header.skip, len(self.layout.header.names))

    def add(self, batch: Batch) -> Bools:
        """Take in the next rows, and return which of them are kept as data."""
        stamps = self._stamps(batch)
        values, unreadable = self._values(batch)
        data: Bools = stamps != _NO_TIME
        self._check_other_rows(batch, data)
        data &= chosen_rows(batch, self.layout.where)
        names = self._names(batch, data)
        empty = np.isnan(values).all(axis=1) & ~unreadable.any(axis=1)
        plain = self.layout.operator.name == "plain"
        if plain:
            # The plain file has no gaps. Only Q may be left empty, for the nominal power factor.
            for column, value in enumerate(self.layout.values):
                lacking = np.isnan(values[:, column])
                if value.reactive and lacking.any():
                    codes, texts = encode(batch.columns[value.index])
                    lacking &= np.array([bool(text) for text in texts])[codes]
                unreadable[:, column] |= lacking
        else:
            data &= ~empty
        self._check_data_rows(batch, data, unreadable, names)
        keep = slice(None) if data.all() else data
        self.records.stamp_codes.append(stamps[keep])
        self.records.name_codes.append(names[keep])
        self.records.values.append(values[keep])
        self._count += values.size
        check_limit(self.sheet.name, self._count, 2 * limits.VALUES, "values of P and Q")
        return data

    def finish(self) -> Records:
        """Return what was read, once the last batch is in."""
        if self._footer and any(map(is_number, self._value_cells(self._footer[1]))):
            self.records.warnings.append(
                f"{self._place(self._footer[0])} has numbers but no time; it is taken for a footer."
            )
        if not sum(map(len, self.records.values)):
            raise InputError(f"{self.sheet.name} has no values under its header. Fetch it again.")
        return self.records

    def _texts(self, batch: Batch) -> Iterator[Any]:
        columns = [batch.columns[value.index] for value in self.layout.values]
        if texts := [column for column in columns if pa.types.is_string(column.type)]:
            yield pa.concat_arrays(texts)

    def _values(self, batch: Batch) -> tuple[Floats, Bools]:
        columns = [batch.columns[value.index] for value in self.layout.values]
        # One call for all columns matters when there are thousands of them.
        alike = len({column.type for column in columns}) == 1
        parts = [pa.concat_arrays(columns)] if alike else columns
        parsed = zip(*(parse_numbers(part, self.decimal) for part in parts), strict=True)
        values, unreadable = (np.concatenate(part).reshape(len(columns), -1).T for part in parsed)
        return values, unreadable

    def _stamps(self, batch: Batch) -> Ints:
        roles, records = self.layout.time.roles, self.records
        encoded = [encode(batch.columns[column]) for column in roles.values()]
        if "date" in roles and "hour" in roles:
            encoded[0] = self._fill_dates_down(*encoded[0])
        combined = np.zeros(len(batch), np.int64)
        for codes, texts in encoded:
            _, firsts, combined = np.unique(
                combined * len(texts) + codes, return_index=True, return_inverse=True
            )
        order = np.argsort(firsts)
        cells = zip(
            *([texts[c] for c in codes[firsts[order]]] for codes, texts in encoded), strict=True
        )
        found = []
        for row, key in zip(firsts[order].tolist(), cells, strict=True):
            if key not in self._stamp_codes:
                stamp = self.layout.time.parse(key)
                self._stamp_codes[key] = len(records.stamps) if stamp else _NO_TIME
                if stamp:
                    records.stamps.append(stamp)
                    records.stamp_rows.append(batch.first_row + row)
            found.append(self._stamp_codes[key])
        return np.array(found, np.int32)[np.argsort(order)][combined]

    def _fill_dates_down(self, codes: Ints, texts: list[str]) -> tuple[Ints, list[str]]:
        """Reports often give the date on a day's first row only."""
        filled = np.array([bool(text) for text in texts])[codes]
        source = np.maximum.accumulate(np.where(filled, np.arange(len(codes)), -1))
        codes, texts = np.append(codes, len(texts))[source], [*texts, self._last_date]
        self._last_date = texts[codes[-1]]
        return codes, texts

    def _names(self, batch: Batch, data: Bools) -> Ints:
        if self.layout.series_column is None:
            return np.zeros(len(batch), np.int32)
        codes, texts = encode(batch.columns[self.layout.series_column])
        if self.layout.id_column is not None:
            ids, written = encode(batch.columns[self.layout.id_column])
            pairs, codes = np.unique(codes * len(written) + ids, return_inverse=True)
            written = [text.strip("' ") for text in written]
            both = zip(*np.divmod(pairs, len(written)), strict=True)
            texts = [texts[bus] and f"{texts[bus]} #{written[own] or 1}" for bus, own in both]
        found = np.full(len(texts), -1, np.int32)
        for code in np.flatnonzero(np.bincount(codes[data], minlength=len(texts))).tolist():
            text = texts[code]
            if text not in self._name_codes and (text or self.layout.series_guessed):
                known = self._key_codes.setdefault(series_key(text), len(self._key_codes))
                self._name_codes[text] = known
                if known == len(self.records.names):
                    number = numbered(text)
                    self.records.names.append(str(number[1]) if number and not number[0] else text)
            found[code] = self._name_codes.get(text, -1)
        check_limit(self.sheet.name, len(self._key_codes), limits.SERIES, "series")
        return found[codes]

    def _check_other_rows(self, batch: Batch, data: Bools) -> None:
        rows = np.flatnonzero(data)
        if self._footer and len(rows):
            raise self._no_time(*self._footer)
        other = np.flatnonzero(~data)
        columns = [column.take(other).to_pylist() for column in batch.columns] if len(other) else []
        for row, typed in zip(other.tolist(), zip(*columns, strict=True), strict=True):
            cells = [cell_text(cell) for cell in typed]
            if not any(cells) or [fold(cell) for cell in cells] == self.layout.header.folded:
                continue
            when = [cells[column] for column in self.layout.time.roles.values()]
            dated = re.match(r"\d+[-/.]\d*[-/.]?\d*\b|\d{4}$", when[0])
            if words.SUMMARY.search(fold(" ".join(when if dated else cells[:8]))):
                continue
            loads = self._value_cells(cells)
            named = [c for c in loads if c.lower() not in MISSING and not words.UNIT.search(c)]
            begun = (
                self.records.stamp_rows[:1] and self.records.stamp_rows[0] < batch.first_row + row
            )
            # Text in every column of loads, once they have begun, heads another table.
            if not dated and not any(map(is_number, loads)) and not (begun and named == loads):
                continue
            complete = when[0] and all(map(is_number, loads))
            if dated or complete or (len(rows) and row < rows[-1]):
                raise self._no_time(batch.first_row + row, cells)
            self._footer = self._footer or (batch.first_row + row, cells)

    def _check_data_rows(self, batch: Batch, data: Bools, unreadable: Bools, names: Ints) -> None:
        layout, header = self.layout, self.layout.header.names
        if batch.widths is not None:
            needed = max(value.index for value in layout.values)
            ragged = (batch.widths <= needed) | (batch.widths > len(header))
            for row in np.flatnonzero(data & ragged)[:1].tolist():
                raise InputError(
                    f"{self._place(batch.first_row + row)} has {batch.widths[row]} cells, and the "
                    f"header has {len(header)}. Look for a cut-off line, or a separator inside "
                    "a number or a name."
                )
        for row, column in np.argwhere(unreadable & data[:, None])[:1]:
            index = layout.values[column].index
            cell = batch.cells(row)[index]
            fix = layout.values[column].fix or (
                f'Correct it or remove the row. The decimal mark is "{self.decimal}" '
                "(loads.decimal)."
            )
            raise InputError(
                f"{self._place(batch.first_row + row)}, column {header[index]}: "
                f"{repr(cell[:40]) if cell else 'an empty cell (NaN)'} is not a usable number. "
                f"{fix}"
            )
        for row in np.flatnonzero(data & (names < 0))[:1]:
            raise InputError(
                f"{self._place(batch.first_row + row)}: the column "
                f"{header[layout.series_column or 0]} is empty. Fill it in or remove the row."
            )
        if layout.unit_column is not None:
            codes, texts = encode(batch.columns[layout.unit_column])
            unit = fold("".join(layout.header.cells(layout.unit_column)[:1]))
            differs = np.array([fold(text) != unit for text in texts])[codes]
            for row in np.flatnonzero(data & differs)[:1]:
                raise InputError(
                    f"{self._place(batch.first_row + row)}: the unit changes to "
                    f"{texts[codes[row]]!r}. Give each unit a file or a column of its own."
                )

    def _value_cells(self, cells: list[str]) -> list[str]:
        return [cells[value.index] for value in self.layout.values]

    def _no_time(self, row: int, cells: list[str]) -> InputError:
        written = listing([repr(cells[column][:40]) for column in self.layout.time.roles.values()])
        return InputError(
            f"{self._place(row)}: {written} is not a time. Write it like the others, such as "
            "2024-01-31 13:00, or remove the row."
        )

    def _place(self, row: int) -> str:
        return f"{self.sheet.name}, row {row}"
