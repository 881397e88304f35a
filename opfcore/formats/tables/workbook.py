"""The sheets of an Excel workbook, as the values that were last shown in them."""

import io
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

from opfcore.errors import InputError
from opfcore.formats.tables import limits
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.names import fold, listing
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Batch, Rows, Sheet, batch_of, cell_text, head_rows
from opfcore.formats.tables.unpack import Blob, damaged

_BATCH_CELLS = 200_000
_SHEET_ROWS = 1 << 20  # Excel's own limit


def workbook_sheets(blob: Blob, settings: TableSettings) -> list[Sheet]:
    """Return the sheet that the settings name, or else every visible one."""
    import openpyxl  # slow to import, and most files are not workbooks

    with blob.open() as stream:
        data = io.BytesIO(stream.read())
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            pages = [page for page in book.worksheets if page.sheet_state == "visible"]
            if settings.sheet is not None:
                pages = [p for p in book.worksheets if fold(p.title) == fold(settings.sheet)]
            contents = {page.title: _rows(blob, page) for page in pages}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets every kind of error out of a broken file
        raise damaged(blob.name, error) from None
    if not contents:
        raise InputError(
            f"{blob.name} has no sheet {settings.sheet or 'that is visible'}. "
            f"Set loads.sheet to one of {listing(book.sheetnames)}."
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


def _rows(blob: Blob, page: Any) -> Rows:
    page.reset_dimensions()  # some programs write wrong ones, which would cut the table short
    rows: Rows = []
    cells = 0
    for values in page.iter_rows(values_only=True):
        rows.append([cell_text(value) for value in values])
        cells += len(values)
        check_limit(blob.name, len(rows), _SHEET_ROWS, "rows in a sheet")
        check_limit(blob.name, cells, limits.WORKBOOK_BYTES / 20, "cells in a sheet")
    return rows


def _batches(rows: Rows, skip: int, width: int) -> Iterator[Batch]:
    size = max(1, _BATCH_CELLS // width)
    for start in range(skip, len(rows), size):
        yield batch_of(rows[start : start + size], start + 1, width, ragged=False)
