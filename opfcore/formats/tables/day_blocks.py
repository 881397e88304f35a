"""Tables whose date stands in the corner of their header, above the times of day."""

import re
from collections.abc import Iterator
from dataclasses import replace

import pyarrow as pa

from opfcore.formats.tables.sheet import Batch, Sheet, cell_texts
from opfcore.formats.tables.stamps import parse_hour, parse_moment

_MIDNIGHT = re.compile(r"[T ]0?0:00(?::00)?$")  # which a workbook adds to a date


def with_dated_rows(sheet: Sheet) -> Sheet | None:
    """Return such a sheet with the date in each row's first cell. Each day may have a header."""
    head = sheet.head
    top = next((n for n, row in enumerate(head) if any(row[1:]) and _date(row[0])), None)
    if top is None or not _is_time(next((row[0] for row in head[top + 1 :] if any(row[:1])), "")):
        return None
    names = [name for name in head[top][1:] if name]

    def dated(date: str, cell: str, rest: list[str]) -> tuple[str, str]:
        if (own := _date(cell)) and [name for name in rest if name] in ([], names):
            return own, "time"
        return date, f"{date} {re.sub(' ?- ?', ' - ', cell)}" if _is_time(cell) else cell

    def batches(skip: int, width: int) -> Iterator[Batch]:
        date = _date(head[top][0]) or ""
        for batch in sheet.batches(skip, width):
            cells = cell_texts(batch.columns[0])
            for row, cell in enumerate(cells):
                date, cells[row] = dated(date, cell, batch.cells(row)[1:] if _date(cell) else [])
            yield replace(batch, columns=[pa.array(cells, pa.string()), *batch.columns[1:]])

    rows, date = head[:top], ""
    for first, *rest in (row or [""] for row in head[top:]):
        date, first = dated(date, first, rest)
        rows.append([first, *rest])
    return replace(sheet, head=rows, batches=batches)


def _date(cell: str) -> str | None:
    date = _MIDNIGHT.sub("", cell)
    moment = parse_moment(date)
    return date if moment and not moment[1] else None


def _is_time(cell: str) -> bool:
    """A bare number is none: it could as well be a bus's."""
    clock = parse_hour(cell) if re.search(r"[-–:hH]", cell) else None
    return clock is not None
