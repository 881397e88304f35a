"""The sheets of an Excel workbook, as the values that were last shown in them."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import timedelta
from functools import partial
from typing import Any, NamedTuple

from opfcore.errors import InputError
from opfcore.formats.tables import limits
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.names import fold, listing
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Batch, Rows, Sheet, batch_of, cell_text, head_rows
from opfcore.formats.tables.unpack import Blob, damaged

_BATCH_CELLS = 200_000
_SHEET_ROWS = 1 << 20  # Excel's own limit


class _Page(NamedTuple):
    title: str
    visible: bool
    rows: Iterator[Sequence[object]]  # read only when it is iterated


def workbook_sheets(blob: Blob, settings: TableSettings) -> list[Sheet]:
    """Return the sheet that the settings name, or else every visible one."""
    with blob.open() as stream:
        data = stream.read(limits.WORKBOOK_BYTES + 1)
    check_limit(blob.name, len(data), limits.WORKBOOK_BYTES, "bytes in a workbook")
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            every = _xlsx_pages(data) if blob.kind == "workbook" else _xls_pages(data, blob.name)
            pages = [page for page in every if page.visible]
            if settings.sheet is not None:
                pages = [page for page in every if fold(page.title) == fold(settings.sheet)]
            contents = {page.title: _rows(blob, page) for page in pages}
    except InputError:
        raise
    except Exception as error:  # both libraries let every kind of error out of a broken file
        raise damaged(blob.name, error) from None
    if not contents:
        raise InputError(
            f"{blob.name} has no sheet {settings.sheet or 'that is visible'}. "
            f"Set loads.sheet to one of {listing([page.title for page in every])}."
        )
    return [
        Sheet(
            name=blob.name if len(contents) == 1 else f"{blob.name}, sheet {title}",
            form=", ".join([*blob.packing, f"workbook, sheet {title}"]),
            head=rows[: head_rows(max(map(len, rows[:50]), default=0)) + 4],
            batches=partial(_batches, rows),
        )
        for title, rows in contents.items()
    ]


def _xlsx_pages(data: bytes) -> list[_Page]:
    import openpyxl  # slow to import, and most files are not workbooks

    def rows(page: Any) -> Iterator[Sequence[object]]:
        page.reset_dimensions()  # some programs write wrong ones, which would cut the table short
        yield from page.iter_rows(values_only=True)

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return [_Page(p.title, p.sheet_state == "visible", rows(p)) for p in book.worksheets]


def _xls_pages(data: bytes, name: str) -> list[_Page]:
    import xlrd

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 2:  # a time of day, or 24:00
            return timedelta(days=cell.value)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:  # its value is a code, which would pass for a load
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    try:
        # Its notes would go to standard output, where they would spoil --json.
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    except xlrd.XLRDError as error:
        if not re.search("encrypted|find workbook", str(error)):
            raise
        raise InputError(
            f"{name} has a password, or is an Office file but no workbook. Save the table as CSV "
            "or xlsx, without a password."
        ) from None
    return [
        _Page(page.name, not page.visibility, ([*map(value, row)] for row in page.get_rows()))
        for page in book.sheets()
    ]


def _rows(blob: Blob, page: _Page) -> Rows:
    rows: Rows = []
    cells = 0
    for values in page.rows:
        rows.append([cell_text(value) for value in values])
        cells += len(values)
        check_limit(blob.name, len(rows), _SHEET_ROWS, "rows in a sheet")
        check_limit(blob.name, cells, limits.WORKBOOK_BYTES / 20, "cells in a sheet")
    return rows


def _batches(rows: Rows, skip: int, width: int) -> Iterator[Batch]:
    size = max(1, _BATCH_CELLS // width)
    for start in range(skip, len(rows), size):
        yield batch_of(rows[start : start + size], start + 1, width, ragged=False)
