"""The tables in a file: its sheets, each with its header."""

from collections.abc import Iterator
from pathlib import Path

from opfcore.errors import InputError
from opfcore.loads.files.delimited import text_sheets
from opfcore.loads.files.header import Header, find_header
from opfcore.loads.files.parquet import parquet_sheet
from opfcore.loads.files.sheet import Sheet
from opfcore.loads.files.unpack import Blob, unpack
from opfcore.loads.files.workbook import workbook_sheets
from opfcore.loads.settings import LoadSettings


def sheets_of(blob: Blob, settings: LoadSettings) -> Iterator[Sheet]:
    """Yield a workbook's sheets, or the ways in which a text could be split into cells."""
    if blob.kind == "text":
        return text_sheets(blob, settings)
    return iter(
        workbook_sheets(blob, settings) if blob.kind == "workbook" else [parquet_sheet(blob)]
    )


def find_tables(path: Path, settings: LoadSettings) -> Iterator[list[tuple[Sheet, Header]]]:
    """Yield, for the file or each one that it packs, the sheets that hold a table."""
    for blob in unpack(path):
        tables = []
        for sheet in sheets_of(blob, settings):
            if header := find_header(sheet, settings):
                tables.append((sheet, header))
                if blob.kind == "text":
                    break
        if not tables:
            raise InputError(
                f"{blob.name} has no row of column names with dated loads under it. The plain "
                "form is timestamp,bus,p_mw and then rows such as 2024-01-31T13:00Z,101,21.7. "
                "For another form, see loads.header_row, separator and time_columns."
            )
        yield tables
