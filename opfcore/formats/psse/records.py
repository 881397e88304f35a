"""The records of one section, by field name, whether RAW or RAWX gave them."""

import copy
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts
from opfcore.errors import InputError
from opfcore.formats import grid_files
from opfcore.formats.grid_checks import (
    LARGEST,
    bus_rows,
    check_bus_count,
    element_names,
    refuse,
    warn,
    whole_numbers,
)
from opfcore.formats.psse.layouts import Section

_FORTRAN = str.maketrans("dD_", "ee?")  # its exponents, and no Python's 1_000


class Records:
    """Rows of text, which become numbers only when asked for. An empty cell has its default."""

    def __init__(
        self, section: Section, fields: Sequence[str] | None = None, counted_as: str = "line"
    ) -> None:
        listed = [field.partition("=") for line in section.lines for field in line.split()]
        self.section, self._counted_as = section, counted_as
        self.known = [name for name, _, _ in listed]
        self._defaults = {name: default for name, mark, default in listed if mark}
        self._columns = {name: n for n, name in enumerate(self.known if fields is None else fields)}
        self._rows: list[Sequence[str]] = []
        self._positions: list[int] = []

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, cells: Sequence[str], position: int) -> None:
        """Append a record, given with its line or row in the file."""
        if len(self._rows) == grid_files.MAX_RECORDS:
            check_record_count(self.section, len(self) + 1, f"{self._counted_as} {position}")
        self._rows.append(cells)
        self._positions.append(position)

    def where(self, chosen: Bools) -> "Records":
        """Return some of the records."""
        part, rows = copy.copy(self), np.flatnonzero(chosen).tolist()
        part._rows = [self._rows[row] for row in rows]
        part._positions = [self._positions[row] for row in rows]
        return part

    def __getitem__(self, field: str) -> Floats:
        return self.numbers(field)

    def numbers(
        self, field: str, default: Floats | float | None = None, *, limit: bool = False
    ) -> Floats:
        """Return a field. `default` is for one that the layout gives none.

        A `limit` may be infinite, which is how MATPOWER exports one that does not apply.
        """
        if default is not None and field not in self._columns and field not in self._defaults:
            return np.zeros(len(self)) + default
        cells = self._cells(field)
        # Nearly always every cell is a plain number. Adding zero turns -0 into 0, so that equal
        # cases hash alike.
        with suppress(ValueError):
            plain = list(map(float, cells))
            if math.isfinite(sum(plain)) and "_" not in "".join(cells):
                return np.asarray(np.array(plain, float) + 0.0)
        values = np.array([_number(cell) for cell in cells], float)
        for row in np.flatnonzero(np.isnan(values) if limit else ~np.isfinite(values))[:1].tolist():
            raise InputError(
                f"{self.place(row)}: {field.upper()} is {cells[row][:40]!r}, which is not a "
                "number. Correct it, and check that the fields before it are complete."
            )
        empty = np.array([not cell for cell in cells], bool)
        if default is None:
            refuse(empty, self.place, f"{field.upper()} is missing, and has no default. Give it.")
        return np.where(empty, 0.0 if default is None else default, values) + 0.0

    def integers(self, field: str) -> Ints:
        """Return a field that holds whole numbers."""
        return whole_numbers(self[field], self.place, f"field {field.upper()}")

    def code(self, field: str, allowed: range) -> Ints:
        """Return a field that holds one of a few numbers."""
        values = self[field]
        refuse(
            (values < allowed[0]) | (values > allowed[-1]) | (values % 1 != 0),
            self.place,
            f"{field.upper()} is not one of {', '.join(map(str, allowed))}. Correct it, and check "
            "that the record has the fields of the file's version.",
        )
        return values.astype(np.int64)

    def status(self) -> Bools:
        """Say which records are in service."""
        return np.asarray(self.code("stat", range(2)) == 1)

    def texts(self, field: str) -> Texts:
        """Return a field of names."""
        return element_names(self._cells(field))

    def identifiers(self, field: str) -> Texts:
        """Return a field of circuit or unit ids, in which PSS/E knows only capitals."""
        return element_names(cell.upper() for cell in self._cells(field))

    def buses(self, field: str, numbers: Ints) -> Ints:
        """Return the row of the bus that a field names. A minus sign only marks a metered end."""
        return bus_rows(numbers, np.abs(self[field]).clip(max=LARGEST), self.place)

    def place(self, row: int) -> str:
        """Name a record for a message."""
        cells = [(field, self._cell(row, field)[:40]) for field in self.section.identity.split()]
        shown = [cell for field, cell in cells if cell and (field, cell) != ("kbus", "0")]
        named = " ".join([self.section.what, *shown])
        return f"{self._counted_as} {self._positions[row]} ({named})"

    def warn(self, marked: Bools, name: str, reading: str) -> None:
        """Log one warning about the marked records of the grid `name`."""
        warn(marked, name, self.place, reading)

    def _cell(self, row: int, field: str) -> str:
        cells, column = self._rows[row], self._columns.get(field, -1)
        return (cells[column] if 0 <= column < len(cells) else "") or self._defaults.get(field, "")

    def _cells(self, field: str) -> list[str]:
        column, default = self._columns.get(field), self._defaults.get(field, "")
        if column is None:
            return [default] * len(self)
        return [(cells[column] if column < len(cells) else "") or default for cells in self._rows]


Case = Mapping[str, Records]


def check_record_count(section: Section, count: int, place: str) -> None:
    """Refuse a section that is too long."""
    if count > grid_files.MAX_RECORDS:
        raise InputError(
            f"{place}: there are over {grid_files.MAX_RECORDS:,} {section.what} records, which is "
            "the limit. Reduce the grid."
        )
    if section.what == "bus" and count:
        check_bus_count(count)


def _number(cell: str) -> float:
    try:
        return float(cell.translate(_FORTRAN) or 0)
    except ValueError:
        return np.nan
