"""A list's columns, whether a file or Python gave them, and the outages in its rows."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.grid_checks import first_of
from opfcore.formats.tables.names import squash, suggestion
from opfcore.formats.tables.numbers import MISSING, is_number
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.outage import Outage
from opfcore.inputs.contingencies.totals import without_totals
from opfcore.inputs.elements import ELEMENT_COLUMNS, ElementFinder
from opfcore.inputs.list_rows import RENAME, is_index, is_remark, says_total

logger = logging.getLogger(__name__)

# A spreadsheet's #N/A is a look-up that failed, so an element was meant there.
_EMPTY = {word for word in MISSING if not word.startswith("#")}
_EXPONENT = re.compile(r"\d(?:[.,]\d{1,18})?e\+?\d{1,2}", re.IGNORECASE)
_NAMES = "contingency contingencyname contingencylabel contingencyid ctg ctglabel"
_COLUMNS = dict.fromkeys(_NAMES.split(), "contingency") | ELEMENT_COLUMNS
# Between two digits a blank matters: `1 12` is not `11 2`.
_SPACING = re.compile(r"(?<!\d) | (?!\d)|[\u200b-\u200d\ufeff]")
# Beside a column named contingency, or one earlier in this list, these only describe a row.
_OTHER_NAME_COLUMNS = ("label", "name", "outage", "outagename", "outageid", "id")
_ELEMENT_COLUMNS = {"branch", "generator", "from_bus", "unit_id"}
IN_WORDS = (
    "A list of contingencies has the columns contingency, and branch or generator or both. "
    "from_bus, to_bus and circuit may name the branch, and bus and unit_id the generator."
)


class Row(NamedTuple):
    """One row's cells, by the names of their columns."""

    place: str
    cells: dict[str, str]


def is_header(headings: Sequence[str]) -> bool:
    """Say whether these cells name a column of branches or units."""
    return any(_COLUMNS.get(squash(heading)) in _ELEMENT_COLUMNS for heading in headings)


def find_columns(source: str, headings: Sequence[str]) -> dict[str, int]:
    """Return the position of each column that is read. An unknown one may be misspelt."""
    columns: dict[str, int] = {}
    squashed = [squash(heading) for heading in headings]
    for at, (heading, word) in enumerate(zip(headings, squashed, strict=True)):
        if name := _COLUMNS.get(word):
            if columns.setdefault(name, at) != at:
                raise InputError(
                    f"{source}: the columns {headings[columns[name]]} and {heading} are both "
                    f"{name}. Make them one column, with a row for each element."
                )
        elif heading and word not in _OTHER_NAME_COLUMNS and not is_remark(heading):
            raise InputError(
                f"{source}: the column {heading[:80]} is not known."
                f"{suggestion(heading, _COLUMNS.values())} {RENAME} {IN_WORDS}"
            )
    if not is_header(headings):
        raise InputError(f"{source} has no column branch or generator. {IN_WORDS}")
    for word in _OTHER_NAME_COLUMNS:
        if word in squashed:
            columns.setdefault("contingency", squashed.index(word))
    return columns


def named_rows(
    headings: Sequence[str], columns: Mapping[str, int], rows: Mapping[str, list[str]]
) -> list[Row]:
    """Return a table's rows but for its totals. `rows` are by place."""
    elements = [at for name, at in columns.items() if name not in ("contingency", "circuit")]
    rows = without_totals(rows, elements, columns.get("contingency"))
    for at in range(len(headings)):
        # An index that counts the rows means nothing, but one of text holds their names.
        labels = (cells[at] for cells in rows.values() if is_index(headings[at]))
        if any(label and not is_number(label) and not says_total(label) for label in labels):
            columns = {"contingency": at, **columns}
    return [
        Row(place, {name: cells[at] for name, at in columns.items()})
        for place, cells in rows.items()
    ]


def rows_of_arrays(table: Any, source: str) -> list[Row]:
    """Return the rows of a mapping of columns, or of a DataFrame, counted from 1."""
    given = [(str(heading), values) for heading, values in table.items()]
    for level, name in enumerate(getattr(getattr(table, "index", None), "names", ())):
        known = squash(str(name)) in (*_COLUMNS, *_OTHER_NAME_COLUMNS)
        if name is None or (known and name not in table):
            given.append((name or "", table.index.get_level_values(level)))
    headings = [heading for heading, _ in given]
    columns, texts = find_columns(source, headings), {}
    for at, (heading, values) in enumerate(given):
        if at not in columns.values() and heading:
            continue
        try:
            cells = np.asarray(values, object)
        except ValueError:  # arrays of several shapes
            cells = np.zeros((0, 0), object)
        if cells.ndim != 1 or (heading and not all(map(_is_cell, cells))):
            raise InputError(
                f"{source}: {heading} is not a list of numbers or names. Give one entry a row, and "
                "None where a row has none."
            )
        texts[at] = list(map(_text, cells))
    if len(lengths := {len(column) for column in texts.values()}) > 1:
        each = ", ".join(f"{name} has {len(texts[at]):,}" for name, at in columns.items())
        raise InputError(
            f"{source}: the columns differ in length ({each}). Give each one entry a row, and "
            "None where a row has none."
        )
    rows = {
        f"{source}, row {row + 1}": [
            texts[at][row] if at in texts else "" for at in range(len(given))
        ]
        for row in range(lengths.pop())
    }
    return named_rows(headings, columns, rows)


def _is_cell(value: object) -> bool:
    return not isinstance(value, bool | np.bool_ | list | tuple | set | dict | np.ndarray)


def _text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value.strip()
    text = str(value)
    # The last two are pandas' own marks for an empty cell.
    return "" if text in ("None", "nan", "<NA>", "NaT") else text.removesuffix(".0")


def outages_in_rows(rows: Iterable[Row], grid: Grid) -> list[Outage]:
    """Return an outage for each name, and one for each row that has none."""
    finder, respelt = ElementFinder(grid), []
    outages: dict[str | int, Outage] = {}
    for at, row in enumerate(rows):
        name = " ".join(row.cells.get("contingency", "").split())
        branches, units = finder.find(_identifiers(row), row.place)
        if not (branches or units):
            if name.lower() in _EMPTY:
                if any(row.cells.values()):
                    logger.warning(
                        "%s names no branch and no generator, and is left out.", row.place
                    )
                continue
            raise InputError(
                f"{row.place}: {name[:80]!r} names no branch and no generator. Give it one, or "
                "remove the row."
            )
        key = _SPACING.sub("", " ".join(name.casefold().replace("_", " ").split()))
        outage = outages.setdefault(key or at, Outage(row.place, name))
        if name != outage.name:
            respelt.append((row.place, name, outage.name))
        outage.branches.update(branches)
        outage.units.update(units)
    for place, name, first in respelt[:1]:
        logger.warning(
            "%s: %r is taken for %r, so their elements go out together. If they are two "
            "contingencies, give them names that differ in more than case and spacing.",
            *(first_of(len(respelt), place), name[:80], first[:80]),
        )
    return list(outages.values())


def _identifiers(row: Row) -> dict[str, str]:
    """Return the row's cells without the marks that stand for an empty one."""
    cells = {name: _plain(cell) for name, cell in row.cells.items()}
    # Beside its bus, NA is an id like any other.
    for name, bus in (("circuit", "from_bus"), ("unit_id", "bus")):
        if cells.get(bus) and row.cells.get(name, "").isalnum():
            cells[name] = row.cells[name]
    return cells


def _plain(cell: str) -> str:
    """Return nothing for a mark such as `n/a`, and `12` for the `1.2e+01` that `savetxt` writes."""
    if _EXPONENT.fullmatch(cell) and not cell.isalnum():
        return str(float(cell.replace(",", "."))).removesuffix(".0")
    return "" if cell.lower() in _EMPTY else cell
