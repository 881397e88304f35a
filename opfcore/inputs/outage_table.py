"""The entries of an outage file, as text."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opfcore.arrays import Bools
from opfcore.errors import InputError
from opfcore.formats.grid_checks import first_of
from opfcore.formats.tables import words
from opfcore.formats.tables.lists import ListTable
from opfcore.formats.tables.meaning import spaced
from opfcore.formats.tables.names import fold
from opfcore.formats.tables.numbers import MISSING, is_number
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.stamps import parse_moment
from opfcore.formats.tables.unpack import unpack
from opfcore.inputs.list_rows import find_headers, rows_under, says_total
from opfcore.inputs.outage_columns import COLUMNS, IN_WORDS, find_columns, is_header


@dataclass(frozen=True)
class OutageTable(ListTable):
    """A list whose `cells` are empty where it has a mark such as `n/a`."""

    written: dict[str, list[str]]  # the columns that it has, with those marks

    def doubt(self, marked: Bools, reading: str) -> None:
        """Add one warning that names the first marked row, if there is one."""
        if len(rows := np.flatnonzero(marked)):
            self.warnings.append(f"{first_of(len(rows), self.place(rows[0]))}: {reading}")


def read_outage_tables(path: Path, settings: TableSettings) -> Iterator[OutageTable]:
    """Yield each list in a file: one, or several in a workbook or an archive."""
    for blob in unpack(path):
        sheets = find_headers(blob, settings, is_header)
        tables = [_read(sheet, header) for sheet, header in sheets if header is not None]
        if not tables:
            raise InputError(f"{blob.name} has no row that names the columns start. {IN_WORDS}")
        yield from tables


def _read(sheet: Sheet, header: int) -> OutageTable:
    headings, warnings = sheet.head[header], list(sheet.warnings)
    columns = find_columns(sheet.name, headings)
    rows = {
        row: cells
        for row, cells in rows_under(sheet, header, named_first=False)
        if not _is_note(cells, columns)
    }
    title = " ".join(cell for cells in sheet.head[:header] for cell in cells)
    if words.ENDING_IN_TITLE.search(spaced(title)):
        warnings.append(
            f"{sheet.name}: its title speaks of the ends of intervals, but start is read as the "
            "outage's first moment. If it ends the first interval, give that interval's start."
        )
    written = {name: [cells[at] for cells in rows.values()] for name, at in columns.items()}
    unread = [name for at, name in enumerate(headings) if name and at not in columns.values()]
    return OutageTable(
        sheet,
        headings={name: headings[at] for name, at in columns.items()},
        cells={name: list(map(_given, written.get(name, [""] * len(rows)))) for name in COLUMNS},
        rows=list(rows),
        left_out=tuple(f"{name} (a remark)" for name in unread),
        warnings=warnings,
        written=written,
    )


def _given(cell: str) -> str:
    return "" if cell.lower() in (*MISSING, "nat") else cell


def _is_note(cells: list[str], columns: dict[str, int]) -> bool:
    """Tell a row of units, a total or a footer from an entry, however damaged."""
    given = [cells[at] for at in columns.values() if _given(cells[at])]
    start = cells[columns["start"]]
    if any(map(parse_moment, given)) or parse_moment(start, numbers=True):
        return False
    # An outage's type may be total, and a unit may be called Peak 1.
    if any(says_total(cell) for at, cell in enumerate(cells) if at != columns.get("type")):
        return True
    if start in ("", cells[0]) and words.SUMMARY.search(fold(cells[0])):
        return True
    if all(words.UNIT.search(cell) or fold(cell) == "mva" for cell in given):
        return True
    return sum(map(bool, cells)) == 1 and bool(cells[0]) and not is_number(cells[0])
