"""Cells: the one shape that text, workbooks and Parquet all take."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa

from opfcore.arrays import Ints

Rows = list[list[str]]

_HEAD_ROWS, _HEAD_CELLS, _MIN_HEAD_ROWS = 400, 40_000, 8


@dataclass(frozen=True)
class Batch:
    """Consecutive rows as Arrow columns."""

    columns: list[Any]
    first_row: int  # as an editor counts, from 1
    widths: Ints | None = None  # each row's number of cells, where they differ

    def __len__(self) -> int:
        return len(self.columns[0])

    def rows(self, start: int, stop: int) -> "Batch":
        """Return some of the rows."""
        widths = None if self.widths is None else self.widths[start:stop]
        return Batch(
            [column[start:stop] for column in self.columns], self.first_row + start, widths
        )

    def changes(self, column: int) -> Ints:
        """Return the rows whose cell in a column differs from the one above."""
        codes = self.columns[column].dictionary_encode(null_encoding="encode").indices.to_numpy()
        return np.flatnonzero(np.diff(codes)) + 1

    def cells(self, row: int) -> list[str]:
        """Return one row as text."""
        return [cell_text(column[row].as_py()) for column in self.columns]


@dataclass(frozen=True)
class Sheet:
    """A grid of cells whose header is yet to be found."""

    name: str
    form: str
    head: Rows  # the first rows, to judge the layout by
    batches: Callable[[int, int], Iterator[Batch]]  # given the rows to skip and the width
    separator: str | None = None
    named_columns: bool = False  # the first row is the header for certain
    timezone: str | None = None  # Parquet keeps it beside its times
    warnings: tuple[str, ...] = ()


def head_rows(width: int) -> int:
    """Return how many rows of this width are enough to judge a layout by."""
    return max(_MIN_HEAD_ROWS, min(_HEAD_ROWS, _HEAD_CELLS // max(width, 1)))


def batch_of(rows: Sequence[Sequence[str]], first_row: int, width: int, *, ragged: bool) -> Batch:
    """Return rows as a batch. With `ragged`, it notes those that are too short or too long."""
    padded = (
        row[:width] if len(row) >= width else [*row, *[""] * (width - len(row))] for row in rows
    )
    # One array that is cut into columns is much quicker to make than an array for each.
    cells = pa.array(list(chain.from_iterable(zip(*padded, strict=True))), pa.string())
    widths = [len(row) if "".join(row[width:]).strip() else min(len(row), width) for row in rows]
    arrays = [cells.slice(column * len(rows), len(rows)) for column in range(width)]
    return Batch(arrays, first_row, np.array(widths) if ragged else None)


def cell_texts(column: Any) -> list[str]:
    """Return `cell_text` of each cell. Ordinary times are written in one step, being so many."""
    if pa.types.is_timestamp(column.type) and column.type.tz in (None, "UTC"):
        times = column.to_numpy(zero_copy_only=False)
        if ((times >= np.datetime64("1901")) & (times < np.datetime64("2200"))).all():
            texts = np.datetime_as_string(times + np.timedelta64(500, "ms"), "s").tolist()
            return [f"{text}+00:00" for text in texts] if column.type.tz else list(texts)
    return [cell_text(cell) for cell in column.to_pylist()]


def cell_text(value: object) -> str:
    """Return a typed cell as text that can be read in one way only."""
    if isinstance(value, str):
        return value.strip()
    if value is None:
        return ""
    if isinstance(value, float):
        if value.is_integer() and abs(value) < 1e15:
            return str(int(value))
        # The exponent shows that the point is not a thousands mark.
        return repr(value) if "e" in repr(value) or not np.isfinite(value) else f"{value!r}e0"
    if isinstance(value, datetime) and value.year <= 1900:  # how a workbook holds 24:00
        value = value.replace(tzinfo=None) - datetime(1899, 12, 31)
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(timespec="seconds")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value.replace(tzinfo=None)) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value)
