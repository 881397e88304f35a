"""A list's columns, whether a file or Python gave them, and the outages in its rows."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.names import fold, squash, suggestion
from opfcore.formats.tables.numbers import MISSING
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.outage import Outage
from opfcore.inputs.elements import BranchFinder, UnitFinder, joined_identifiers

logger = logging.getLogger(__name__)

# A spreadsheet's #N/A is a look-up that failed, so an element was meant there.
_EMPTY = {word for word in MISSING if not word.startswith("#")}
_EXPONENT = re.compile(r"\d(?:[.,]\d{1,18})?e\+?\d{1,2}", re.IGNORECASE)
_SPELLINGS = {
    "contingency": "contingency contingencyname contingencylabel contingencyid ctg ctglabel",
    "branch": "branch branches",
    "generator": "generator generators gen unit",
    "from_bus": "frombus",
    "to_bus": "tobus",
    "third_bus": "thirdbus",
    "circuit": "circuit ckt",
    "bus": "bus",
    "unit_id": "unitid",
}
_COLUMNS = {word: name for name, spellings in _SPELLINGS.items() for word in spellings.split()}
# Beside a column named contingency, or one earlier in this list, these only describe a row.
_OTHER_NAME_COLUMNS = ("label", "name", "outage", "outagename", "outageid", "id")
_ELEMENT_COLUMNS = {"branch", "generator", "from_bus", "unit_id"}
IN_WORDS = (
    "A list of contingencies has the columns contingency, and branch or generator or both. "
    "from_bus, to_bus and circuit may name the branch, and on a PSS/E grid bus and unit_id the "
    "generator."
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
        elif heading and word not in _OTHER_NAME_COLUMNS and not words.REMARK.search(fold(heading)):
            raise InputError(
                f"{source}: the column {heading[:80]} is not known."
                f"{suggestion(heading, _SPELLINGS)} Rename or remove it. {IN_WORDS}"
            )
    if not is_header(headings):
        raise InputError(f"{source} has no column branch or generator. {IN_WORDS}")
    for word in _OTHER_NAME_COLUMNS:
        if word in squashed:
            columns.setdefault("contingency", squashed.index(word))
    return columns


def rows_of_arrays(table: Any, source: str) -> Iterator[Row]:
    """Yield the rows of a mapping of columns, or of a DataFrame, counted from 1."""
    given = list(table.items())
    index = getattr(table, "index", None)
    if squash(str(getattr(index, "name", ""))) in (*_COLUMNS, *_OTHER_NAME_COLUMNS):
        given += [] if table.index.name in table else [(table.index.name, index)]
    texts = {}
    for name, at in find_columns(source, [str(heading) for heading, _ in given]).items():
        heading, values = given[at]
        try:
            cells = np.asarray(values, object)
        except ValueError:  # arrays of several shapes
            cells = np.zeros((0, 0), object)
        if cells.ndim != 1 or not all(map(_is_cell, cells)):
            raise InputError(
                f"{source}: {heading} is not a list of numbers or names. Give one entry a row, and "
                "None where a row has none."
            )
        texts[name] = list(map(_text, cells))
    if len({len(column) for column in texts.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column):,}" for name, column in texts.items())
        raise InputError(
            f"{source}: the columns differ in length ({lengths}). Give each one entry a row, and "
            "None where a row has none."
        )
    for row, entries in enumerate(zip(*texts.values(), strict=True), start=1):
        yield Row(f"{source}, row {row}", dict(zip(texts, entries, strict=True)))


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
    units, branches = UnitFinder(grid), BranchFinder(grid, count_circuits=True)
    outages: dict[str | int, Outage] = {}
    for at, row in enumerate(rows):
        name, (branch, unit) = row.cells.get("contingency", ""), _elements(row)
        if not (branch or unit):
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
        # A blank of another kind, which nobody can see, must not split an outage in two.
        outage = outages.setdefault(" ".join(name.split()) or at, Outage(row.place, name))
        if branch:
            outage.branches.update(branches.rows(branch, row.place))
        if unit:
            outage.units.add(units.row(unit, row.place))
    return list(outages.values())


def _elements(row: Row) -> tuple[str, str]:
    """Return the row's branch and unit, each as one text that may be empty."""
    written = dict.fromkeys(_SPELLINGS, "") | row.cells
    cells = {name: _plain(cell) for name, cell in written.items()}
    # Beside its bus, NA is an id like any other.
    for name, bus in (("circuit", "from_bus"), ("unit_id", "bus")):
        if cells[bus] and written[name].isalnum():
            cells[name] = written[name]
    joined = joined_identifiers({name: [cell] for name, cell in cells.items()}, lambda _: row.place)
    return joined["branch"][0], joined["generator"][0]


def _plain(cell: str) -> str:
    """Return nothing for a mark such as `n/a`, and `12` for the `1.2e+01` that `savetxt` writes."""
    if _EXPONENT.fullmatch(cell) and not cell.isalnum():
        return str(float(cell.replace(",", "."))).removesuffix(".0")
    return "" if cell.lower() in _EMPTY else cell
