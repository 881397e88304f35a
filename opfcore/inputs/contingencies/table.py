"""The rows of a list that is a table in a file.

The reader of other lists passes over rows that look like notes, and takes `NA` for an empty cell.
Here a name is free text, and a row that was passed over would be an outage that is never checked.
"""

import logging
import re
from collections.abc import Iterator

from opfcore.errors import InputError
from opfcore.formats.tables.advice import reworded
from opfcore.formats.tables.find import sheets_of
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.unpack import Blob
from opfcore.inputs.contingencies.columns import IN_WORDS, Row, find_columns, is_header

logger = logging.getLogger(__name__)

_TITLE_ROWS = 100
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_TYPED_FRACTION = re.compile(r"(-?\d+\.\d+)e0")  # how a workbook's 1.5 reaches us


def rows_of_table(blob: Blob) -> Iterator[Row]:
    """Yield the rows of a text, a Parquet file or each sheet of a workbook."""
    sheets = list(sheets_of(blob, TableSettings()))
    if blob.kind == "text":
        # A single column has no separator to find, and blanks are the last to be tried as one.
        sheets += sheets_of(blob, TableSettings(separator=","))
        sheets.sort(key=lambda sheet: sheet.separator == " ")
    headers = [_header_row(sheet) for sheet in sheets]
    tables = [(sheet, at) for sheet, at in zip(sheets, headers, strict=True) if at is not None]
    if not tables:
        raise InputError(
            f"{blob.name} has no row that names a column branch or generator, and is no PSS/E .con "
            f"file or MATPOWER contab. {IN_WORDS}"
        )
    if blob.kind == "text":
        del tables[1:]
    else:
        for sheet, header in zip(sheets, headers, strict=True):
            if header is None and any(map(any, sheet.head)):
                logger.warning("%s has no column branch or generator, and is not read.", sheet.name)
    for sheet, header in tables:
        yield from _rows(sheet, header)


def _header_row(sheet: Sheet) -> int | None:
    rows = [
        at
        for at, cells in enumerate(sheet.head[:_TITLE_ROWS])
        if is_header(cells) and not (cells[0].startswith("#") and len(cells) == 1)
    ]
    # A title may be the one word Branches.
    wide = [at for at in rows[:2] if sum(map(bool, sheet.head[at])) > 1]
    titled = wide and all(sum(map(bool, cells)) == 0 for cells in sheet.head[rows[0] + 1 : wide[0]])
    return wide[0] if titled else next(iter(rows), None)


def _rows(sheet: Sheet, header: int) -> Iterator[Row]:
    headings = sheet.head[header]
    columns = find_columns(sheet.name, headings)
    for warning in sheet.warnings:
        logger.warning("%s", reworded(warning))
    for batch in sheet.batches(header + 1, len(headings)):
        for row in range(len(batch)):
            cells, place = batch.cells(row), f"{sheet.name}, row {batch.first_row + row}"
            if cells == headings or _is_comment(cells, named_first=columns.get("contingency") == 0):
                continue
            if batch.widths is not None and batch.widths[row] > len(headings):
                raise InputError(
                    f"{place} has {batch.widths[row]} cells, and the header has {len(headings)}. "
                    "Give each element a row of its own, and quote a name that holds the separator."
                )
            given = {name: cells[at] for name, at in columns.items()}
            number = _TYPED_FRACTION.fullmatch(given.get("contingency", ""))
            if number and sheet.separator is None:
                given["contingency"] = number[1]
            yield Row(place, given)


def _is_comment(cells: list[str], *, named_first: bool) -> bool:
    """Tell a comment from a name such as `#12`, and from a branch written so."""
    first = cells[0]
    if not first.startswith("#"):
        return False
    if named_first:
        return not any(cells[1:]) or (first.startswith("# ") and not any(map(str.isdigit, cells)))
    return not (first[1:].isdigit() or _SPREADSHEET_ERROR.fullmatch(first))
