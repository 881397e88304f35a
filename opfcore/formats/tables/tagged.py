"""AEMO's reports, in which several tables share a file and each row is tagged with its table."""

import csv
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from itertools import islice
from typing import IO

from opfcore.errors import InputError
from opfcore.formats.tables.names import fold
from opfcore.formats.tables.operators import operator_of
from opfcore.formats.tables.sheet import Batch, Rows, Sheet, batch_of, head_rows

_TAGS = 4  # the kind of row, the report, the table and its version
_BATCH_CELLS = 200_000

Text = Callable[[], AbstractContextManager[IO[str]]]


def table_of_loads(sheet: Sheet, text: Text) -> Sheet:
    """Return only the table of loads if the sheet is such a report and has one, or else all."""
    if [fold(row[0]) for row in sheet.head[:2] if len(row) > _TAGS] != ["c", "i"]:
        return sheet

    def rows() -> Iterator[list[str]]:
        with text() as stream:
            try:
                yield from csv.reader(
                    stream, delimiter=sheet.separator or ",", skipinitialspace=True
                )
            except csv.Error:
                raise InputError(
                    f"{sheet.name} has a quotation mark that is never closed. Fetch it again."
                ) from None

    headers = (row for row in rows() if _tags(row)[:1] == ["i"])
    header = next((row for row in headers if operator_of([*map(fold, row)]).name), None)
    if header is None:
        return sheet
    tags = ["d", *_tags(header)[1:]]

    def batches(skip: int, width: int) -> Iterator[Batch]:
        held: Rows = []
        first = 0
        for number, row in enumerate(rows(), 1):
            own = _tags(row) == tags
            if held and (not own or len(held) * width > _BATCH_CELLS):
                yield batch_of(held, first, width, ragged=True)
                held = []
            if own:
                first = first if held else number
                held.append(row[_TAGS:])
        if held:
            yield batch_of(held, first, width, ragged=True)

    sample = islice((row for row in rows() if _tags(row) == tags), head_rows(len(header)))
    head = [[cell.strip() for cell in row[_TAGS:]] for row in (header, *sample)]
    return replace(sheet, head=head, batches=batches, named_columns=True)


def _tags(row: list[str]) -> list[str]:
    return [fold(cell) for cell in row[: _TAGS - 1]]
