"""Short tables whose columns have fixed names, such as a list of outages."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.find import sheets_of
from opfcore.formats.tables.names import fold, listing, squash, suggestion
from opfcore.formats.tables.numbers import MISSING, decimal_mark, is_number, parse_numbers
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.stamps import parse_moment
from opfcore.formats.tables.unpack import unpack

_TITLE_ROWS = 100


@dataclass(frozen=True)
class ListForm:
    """The columns that a kind of list may have."""

    spellings: Mapping[str, str]  # each column's name, by the squashed names that it goes by
    required: Collection[str]
    in_words: str  # how to write one, for errors


@dataclass(frozen=True)
class ListTable:
    """The rows of one sheet, as text."""

    sheet: Sheet
    headings: dict[str, str]  # of the columns that it has, as written
    cells: dict[str, list[str]]  # of every column of the form; empty where nothing is given
    rows: list[int]  # as an editor counts
    left_out: tuple[str, ...]
    warnings: list[str]

    def place(self, row: int) -> str:
        """Name a row for a message."""
        return f"{self.sheet.name}, row {self.rows[row]}"

    def numbers(self, *names: str) -> list[Floats]:
        """Return some columns as numbers, with NaN in their empty cells."""
        texts = [pa.array(self.cells[name], pa.string()) for name in names]
        mark, doubts = decimal_mark(texts, self.sheet.separator, self.sheet.name)
        self.warnings.extend(doubts)
        parsed = [parse_numbers(text, mark) for text in texts]
        for name, (_, unreadable) in zip(names, parsed, strict=True):
            for row in np.flatnonzero(unreadable)[:1].tolist():
                raise InputError(
                    f"{self.place(row)}, column {self.headings[name]}: "
                    f"{self.cells[name][row][:40]!r} is not a usable number. Correct it."
                )
        return [values for values, _ in parsed]


def read_lists(path: Path, form: ListForm, settings: TableSettings) -> Iterator[ListTable]:
    """Yield each list in a file: one, or several in a workbook or an archive."""
    for blob in unpack(path):
        found = False
        for sheet in sheets_of(blob, settings):
            if (header := _header_row(sheet, form)) is not None:
                yield _read(sheet, header, form)
                found = True
                if blob.kind == "text":
                    break
        if not found:
            raise InputError(
                f"{blob.name} has no row that names the columns {listing(list(form.required))}. "
                f"{form.in_words}"
            )


def _header_row(sheet: Sheet, form: ListForm) -> int | None:
    for row, cells in enumerate(sheet.head[:_TITLE_ROWS]):
        # Two names are enough, so that an error can say which of the others is misspelt.
        if len({form.spellings.get(squash(cell)) for cell in cells} - {None}) > 1:
            return row
    return None


def _read(sheet: Sheet, header: int, form: ListForm) -> ListTable:
    headings = sheet.head[header]
    columns, left_out = _columns(sheet.name, headings, form)
    table = ListTable(
        sheet,
        headings={name: headings[column] for name, column in columns.items()},
        cells={name: [] for name in form.spellings.values()},
        rows=[],
        left_out=left_out,
        warnings=list(sheet.warnings),
    )
    for batch in sheet.batches(header + 1, len(headings)):
        for row in range(len(batch)):
            cells = batch.cells(row)
            given = {name: cells[n] for name, n in columns.items() if _is_given(cells[n])}
            if cells == headings or _is_note(cells, given.values()):
                continue
            table.rows.append(batch.first_row + row)
            if batch.widths is not None and batch.widths[row] > len(headings):
                raise InputError(
                    f"{table.place(-1)} has {batch.widths[row]} cells, and the header has "
                    f"{len(headings)}. Look for a separator inside a number or a name."
                )
            for name, column in table.cells.items():
                column.append(given.get(name, ""))
    return table


def _columns(
    file: str, headings: list[str], form: ListForm
) -> tuple[dict[str, int], tuple[str, ...]]:
    columns: dict[str, int] = {}
    left_out = []
    for column, heading in enumerate(headings):
        if name := form.spellings.get(squash(heading)):
            if columns.setdefault(name, column) != column:
                raise InputError(
                    f"{file}: the columns {headings[columns[name]]} and {heading} are both {name}. "
                    "Make them one column."
                )
        elif words.REMARK.search(fold(heading)):
            left_out.append(f"{heading} (a remark)")
        elif heading:
            raise InputError(
                f"{file}: the column {heading[:80]} is not known."
                f"{suggestion(heading, form.spellings.values())} Rename it, as remark if the "
                f"result does not depend on it. {form.in_words}"
            )
    if lacking := [name for name in form.required if name not in columns]:
        raise InputError(f"{file} has no column {listing(lacking)}. {form.in_words}")
    return columns, tuple(left_out)


def _is_given(cell: str) -> bool:
    return cell.lower() not in (*MISSING, "nat")


def _is_note(cells: list[str], given: Collection[str]) -> bool:
    """Tell an empty row, a comment, a row of units or a footer from an entry, however damaged."""
    if not given or cells[0].startswith("#"):
        return True
    if any(parse_moment(cell) for cell in given):
        return False
    if words.SUMMARY.search(fold(cells[0])) or all(words.UNIT.search(cell) for cell in given):
        return True
    return sum(map(bool, cells)) == 1 and bool(cells[0]) and not is_number(cells[0])
