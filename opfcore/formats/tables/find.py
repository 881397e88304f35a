"""The tables in a file: its sheets, each with its header."""

from collections.abc import Iterator
from pathlib import Path

from opfcore.errors import InputError
from opfcore.formats.tables.delimited import text_sheets
from opfcore.formats.tables.header import Header, find_header
from opfcore.formats.tables.parquet import parquet_sheet
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.stamps import parse_hour
from opfcore.formats.tables.unpack import Blob, unpack
from opfcore.formats.tables.workbook import workbook_sheets

_LOADS = (
    "loads under it. The plain form is timestamp,bus,p_mw and then rows such as "
    "2024-01-31T13:00Z,101,21.7. For another form, see loads.header_row, separator and "
    "time_columns."
)


def sheets_of(blob: Blob, settings: TableSettings) -> Iterator[Sheet]:
    """Yield a workbook's sheets, or the ways in which a text could be split into cells."""
    if blob.kind == "text":
        return text_sheets(blob, settings)
    return iter(
        [parquet_sheet(blob)] if blob.kind == "parquet" else workbook_sheets(blob, settings)
    )


def find_tables(
    path: Path, settings: TableSettings, wanted: str = _LOADS
) -> Iterator[list[tuple[Sheet, Header]]]:
    """Yield, for the file or each one that it packs, the sheets that hold a table.

    `wanted` ends the error for a file that has none.
    """
    for blob in unpack(path):
        tables, undated = [], False
        for sheet in sheets_of(blob, settings):
            if header := find_header(sheet, settings):
                tables.append((sheet, header))
                if blob.kind == "text":
                    break
            undated |= _has_only_times_of_day(sheet)
        if not tables and undated:
            raise InputError(
                f"{blob.name} has times of day, but no date. Add a column named date, with dates "
                "such as 2024-01-31."
            )
        if not tables:
            raise InputError(f"{blob.name} has no row of column names with dated {wanted}")
        yield tables


def _has_only_times_of_day(sheet: Sheet) -> bool:
    starts = [row[0] for row in sheet.head if len(row) > 1]
    return 2 * sum(":" in cell and bool(parse_hour(cell)) for cell in starts) >= len(starts) > 0
