"""The rows of a list that is a table in a file."""

import logging
import re
from collections.abc import Iterator

from opfcore.errors import InputError
from opfcore.formats.tables.advice import reworded
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.unpack import Blob
from opfcore.inputs.contingencies.columns import IN_WORDS, Row, find_columns, is_header, named_rows
from opfcore.inputs.list_rows import find_headers, rows_under

logger = logging.getLogger(__name__)

_TYPED_FRACTION = re.compile(r"(-?\d+\.\d+)e0")  # how a workbook's 1.5 reaches us


def rows_of_table(blob: Blob) -> Iterator[Row]:
    """Yield the rows of a text, a Parquet file or each sheet of a workbook."""
    sheets = find_headers(blob, TableSettings(), is_header)
    if all(header is None for _, header in sheets):
        raise InputError(
            f"{blob.name} has no row that names a column branch or generator, and is no PSS/E .con "
            f"file or MATPOWER contab. {IN_WORDS}"
        )
    for sheet, header in sheets:
        if header is not None:
            yield from _rows(sheet, header)
        elif any(map(any, sheet.head)):
            logger.warning("%s has no column branch or generator, and is not read.", sheet.name)


def _rows(sheet: Sheet, header: int) -> list[Row]:
    headings = sheet.head[header]
    columns = find_columns(sheet.name, headings)
    for warning in sheet.warnings:
        logger.warning("%s", reworded(warning))
    name, rows = columns.get("contingency"), {}
    for row, cells in rows_under(sheet, header, named_first=name == 0):
        number = name is not None and _TYPED_FRACTION.fullmatch(cells[name])
        if number and sheet.separator is None:
            cells[columns["contingency"]] = number[1]
        rows[f"{sheet.name}, row {row}"] = cells
    return named_rows(headings, columns, rows)
