"""Header: the row of column names among titles, notes and a row of units."""

import re
from dataclasses import dataclass, field
from itertools import compress

from opfcore.errors import InputError
from opfcore.formats.tables import limits, words
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.meaning import outline
from opfcore.formats.tables.names import fold
from opfcore.formats.tables.numbers import MISSING, is_number
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Rows, Sheet
from opfcore.formats.tables.stamps import is_compact_date, parse_hour, parse_moment
from opfcore.formats.tables.units import parse_unit, split_unit

_TITLE_ROWS = 100
_OTHER_COLUMNS = 100  # of times, labels and totals
_MAY_BE_Q = re.compile(r"(?i)q|var|reactive")
_UNIT_CELL = re.compile(r"(?:in )?[kmg](?:w|var)h?")

_NUMBER = re.compile(r"\W*\d[\d\W]*([eE].?\d+| ?[kMG]W)?")


@dataclass(frozen=True)
class Header:
    """A table's column names, and the first rows under them."""

    names: list[str]  # with the unit, where a row of units follows
    folded: list[str]  # without that unit
    skip: int  # rows above the data
    title: str
    sample: Rows
    units: dict[int, str] = field(default_factory=dict)  # the other cells of a row of units
    notes: dict[int, str] = field(default_factory=dict)  # a second row of names, as `Forecast`

    def cells(self, column: int) -> list[str]:
        """Return the cells of a column's first rows that hold something."""
        return [row[column] for row in self.sample if row[column].lower() not in MISSING]

    def matching(self, pattern: str | None) -> list[int]:
        """Return the columns whose whole folded name fits a pattern."""
        if not pattern:
            return []
        return [n for n, fits in enumerate(map(re.compile(pattern).fullmatch, self.folded)) if fits]

    def find(self, name: str, setting: str, file: str) -> int:
        """Return the column that a setting names."""
        for known in (self.names, [fold(own) for own in self.names], self.folded):
            for wanted in (name, fold(name)):
                if wanted in known:
                    return known.index(wanted)
        raise InputError(
            f"{file} has no column {name}. Set loads.{setting} from its columns: "
            f"{', '.join(self.names[:30])}."
        )


def find_header(sheet: Sheet, settings: TableSettings) -> Header | None:
    """Return the row of names that has the longest run of data under it, if there is one."""
    rows = sheet.head
    _check_width(sheet)
    if sheet.named_columns:
        return _header(rows, 0, settings, certain=True)
    if settings.header_row:
        return _header(rows, settings.header_row - 1, settings)
    best = None
    for index in range(min(len(rows), _TITLE_ROWS)):
        header = _header(rows, index, settings) if not best or index >= best.skip else None
        if header and (not best or _outweighs(header, best)):
            best = header
        if best and len(best.sample) > 3:
            break
    return best


def missing_header(sheet: Sheet) -> Header | None:
    """Return names for a table that begins with its data: `load` for each column of numbers."""
    rows = sheet.head
    top = next((n for n, row in enumerate(rows) if sum(map(bool, row)) > 1), len(rows))
    run = [row for row in rows[top:] if _has_content(row)]
    dated = [len(row) > 1 and (_is_dated(row, []) or all(map(is_number, row))) for row in run]
    if not dated or not dated[0] or 2 * sum(dated) <= len(run):
        return None
    names = []
    for column, cell in enumerate(run[0]):
        if _is_dated([cell], []):
            names.append("date")
        elif _are_times(cell):
            names.append("time")
        elif is_number(cell):
            names.append("load")
        else:
            names.append("unit" if _UNIT_CELL.fullmatch(fold(cell)) else f"column {column + 1}")
    sample = [(row + [""] * len(names))[: len(names)] for row in compress(run, dated)]
    return Header(names, names, top, "\n".join(map("".join, rows[:top])), sample)


def _check_width(sheet: Sheet) -> None:
    """Refuse too many series before any work is done on each."""
    for row in sheet.head[:_TITLE_ROWS]:
        if len(row) > limits.SERIES + _OTHER_COLUMNS:
            reactive = sum(map(bool, map(_MAY_BE_Q.search, row)))
            series = max(len(row) - row.count("") - reactive, reactive) - _OTHER_COLUMNS
            check_limit(sheet.name, series, limits.SERIES, "series")
            return


def _outweighs(header: Header, earlier: Header) -> bool:
    # A few lines of titles can look like a table; a header that is repeated changes nothing.
    return header.folded != earlier.folded and len(header.sample) > len(earlier.sample)


def _header(
    rows: Rows, index: int, settings: TableSettings, *, certain: bool = False
) -> Header | None:
    if index >= len(rows):
        return None
    names = [" ".join(cell.replace("\ufeff", "").split()) for cell in rows[index]]
    if not any(names) or (not certain and _is_data(names)):
        return None
    below = [(n, row) for n, row in enumerate(rows[index + 1 :], index + 1) if _has_content(row)]
    folded, skip = [fold(name) for name in names], index + 1
    other_units = {}
    if below and not certain and _is_units(below[0][1]):
        skip, units = below[0][0] + 1, below.pop(0)[1]
        for column, unit in enumerate(units[: len(names)]):
            if names[column] and _UNIT_CELL.fullmatch(fold(unit)):
                names[column] += f" [{unit.strip('[]()')}]"
            elif unit.strip("-[]() "):
                other_units[column] = unit.strip("[]()")
    stated = {fold(name) for name in settings.time_columns or ()}
    timed = [n for n, name in enumerate(folded) if name in stated or words.TIME.search(name)]
    run = [row for _, row in below]
    run = run if certain else _dated_run(run, names, timed)
    # Times of day above times of day are a row of data whose date is damaged.
    if not run or (not certain and any(map(_are_times, names[:20], run[0]))):
        return None
    filled = [n for n, cell in enumerate(run[0]) if cell]
    named = sum(n < len(names) and bool(names[n]) for n in filled)
    # One name may be lacking, since pandas leaves the name of its index empty.
    if not certain and (len(names) < 2 or named < 0.7 * len(filled) - 1):
        return None
    width = len(names)
    return Header(
        names=names,
        folded=folded,
        skip=skip,
        title="\n".join(" ".join(filter(None, row)) for row in rows[:index]),
        sample=[(row + [""] * width)[:width] for row in run],
        units=other_units,
        notes=_notes(below[0][1][:width]) if below[0][1] is not run[0] else {},
    )


def _is_data(row: list[str]) -> bool:
    # Beside a name for the time, 20240131 is a meter's number.
    named = not row[0] or words.TIME.search(row[0].lower())
    return any(map(parse_moment, row[:20])) or (not named and any(map(is_compact_date, row[:3])))


def _are_times(*cells: str) -> bool:
    return all(":" in cell and parse_hour(cell) for cell in cells)


def _notes(row: list[str]) -> dict[int, str]:
    said = {n: outline(cell) for n, cell in enumerate(row) if cell}
    return {n: row[n] for n, own in said.items() if own.is_measure and not own.place}


def _dated_run(below: Rows, names: list[str], timed: list[int]) -> Rows:
    """Return the dated rows down to the next header, unless other names come before them."""
    run: Rows = []
    for row in below:
        if _is_dated(row, timed):
            run.append(row)
        elif row != names and (_names_time(row) or _is_wider_header(row, names)):
            break
        elif not run and sum(map(bool, row)) > 1 and not _belongs_under(row, timed):
            return []
    return run if any(len(row) > 1 for row in run) else []


def _is_wider_header(row: list[str], names: list[str]) -> bool:
    """Tell the table's header from a note, under a banner that has the file's own date."""
    return sum(map(bool, row)) > sum(map(bool, names)) + 1 and not any(map(is_number, row))


def _belongs_under(row: list[str], timed: list[int]) -> bool:
    """Tell a row of notes, or of loads with a damaged time, from a header."""
    untimed = not any(row[n].strip("-") for n in timed if n < len(row))
    if not timed:
        return any(map(_are_times, row[:20])) and any(map(is_number, row))
    return untimed or any(map(is_number, row))


def _names_time(row: list[str]) -> bool:
    start = row[:20]
    return (
        sum(map(bool, row)) > 1
        and any(words.TIME.search(cell.lower()) for cell in start)
        and not any(parse_moment(cell, numbers=True) for cell in start[:3])
    )


def _has_content(row: list[str]) -> bool:
    return any(cell.strip("-=_ ") for cell in row)


def _is_units(row: list[str]) -> bool:
    if any(is_number(cell) or parse_moment(cell) for cell in row):
        return False
    if any(_UNIT_CELL.fullmatch(fold(cell)) for cell in row):
        return True
    # "A" and "V" are units under a header, and series in one.
    if _names_time(row):
        return False
    bare = (cell for cell in row if not split_unit(f"_{cell}")[0].strip("_ 0123456789"))
    return any(cell.strip("-") for cell in bare) or any(
        (len(cell) < 5 and parse_unit(cell)) or cell[:1] == "[" for cell in row
    )


def _is_dated(row: list[str], timed: list[int]) -> bool:
    return (
        any(n < len(row) and is_number(row[n]) for n in timed)
        or any(parse_moment(cell) for cell in row[:20] + row[20:][-3:])
        or any(map(is_compact_date, row[:20]))
    )


def is_numeric(header: Header, column: int) -> bool:
    """Tell numbers from text. One is enough: loads with bad cells must not be passed over."""
    cells = header.cells(column)
    return not cells or any(map(_NUMBER.fullmatch, cells))
