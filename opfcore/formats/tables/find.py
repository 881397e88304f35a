"""The tables in a file: its sheets, each with its header."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from opfcore.errors import InputError
from opfcore.formats.tables.day_blocks import with_dated_rows
from opfcore.formats.tables.delimited import text_sheets
from opfcore.formats.tables.header import Header, find_header, missing_header
from opfcore.formats.tables.numbers import is_number
from opfcore.formats.tables.parquet import parquet_sheet
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.stamps import parse_hour, parse_moment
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

    `wanted` ends the error for a file that has none. Only loads can do without a header.
    """
    for blob in unpack(path):
        tables: list[tuple[Sheet, Header]] = []
        others: list[Sheet] = []
        for sheet in sheets_of(blob, settings):
            sheet = with_dated_rows(sheet) or sheet
            header = find_header(sheet, settings)
            if header and not _is_split_title(sheet, header, others):
                tables.append((sheet, header))
                if blob.kind == "text":
                    break
            others.append(sheet)
        yield tables or _without_header(blob, others, wanted)


def _is_split_title(sheet: Sheet, header: Header, others: list[Sheet]) -> bool:
    """Tell a title that spaces cut into names, above rows that something else separates."""
    cells = header.sample[0] if sheet.separator == " " else []
    whole = [cell for cell in cells if re.search(r"[,;|\t]", cell) and not is_number(cell)]
    return bool(whole) and any(map(missing_header, others))


def _without_header(blob: Blob, sheets: list[Sheet], wanted: str) -> list[tuple[Sheet, Header]]:
    """Return tables whose one column of numbers must be the load, or say what the file lacks."""
    if any(map(_has_only_times_of_day, sheets)):
        raise InputError(
            f"{blob.name} has times of day, but no date in its rows. Give it a row for each time, "
            "and a column named date, with dates such as 2024-01-31."
        )
    tables = [(sheet, header) for sheet in sheets if (header := missing_header(sheet))]
    tables = tables[:1] if blob.kind == "text" else tables
    for n, (sheet, header) in enumerate(tables):
        lacks = f"{sheet.name}: the header is missing, since row {header.skip + 1} holds data."
        if wanted != _LOADS or {*map(header.names.count, ("date", "load"))} != {1}:
            example = ", as in timestamp,bus,p_mw" * (wanted == _LOADS)
            raise InputError(f"{lacks} Add a row above it that names each column{example}.")
        guess = f"Column {header.names.index('load') + 1} is taken for the load."
        tables[n] = replace(sheet, warnings=(*sheet.warnings, f"{lacks} {guess}")), header
    if not tables:
        raise InputError(f"{blob.name} has no row of column names with dated {wanted}")
    return tables


def _has_only_times_of_day(sheet: Sheet) -> bool:
    rows = [row for row in sheet.head if len(row) > 1]
    starts = [row[0] for row in rows if not any(map(parse_moment, row[:20]))]
    clocks = [clock for cell in starts if (clock := parse_hour(cell))]
    hours = len(clocks) >= 23 and max(clock.number or 0 for clock in clocks) <= 25
    times = len(clocks) if hours else sum(clock.seconds is not None for clock in clocks)
    return 2 * times >= len(rows) > 0
