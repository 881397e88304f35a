"""The unit or branch that a cell of the user's file means."""

import re
from collections import defaultdict

from opfcore.errors import InputError
from opfcore.formats.tables.names import listing, series_key, suggestion
from opfcore.grid.model import Grid

_NUMBER = r"0*(\d{1,15})(?:[.,]0+)?"
_UNIT = re.compile(rf"(generator|gen|unit)?[ _#]*{_NUMBER}", re.IGNORECASE)
_BRANCH = re.compile(rf"(?:branch)?[ _#]*{_NUMBER}", re.IGNORECASE)


class UnitFinder:
    """Finds units by row or by name. A bare number is always a row, counted from 1."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        names = grid.generators.name
        self._names: list[str] = [] if names is None else names.tolist()
        self._named: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(self._names):
            if name:
                self._named[series_key(name)].append(row)

    def matches(self, text: str) -> list[int]:
        """Return the rows, from 0, of the units that a cell could mean."""
        number = _UNIT.fullmatch(text)
        named = self._named.get(series_key(text))
        if not number or (named and number[1]):
            return named or []
        return [int(number[2]) - 1] * (1 <= int(number[2]) <= len(self._grid.generators.number))

    def row(self, text: str, place: str) -> int:
        """Return the row of the one unit that a cell means. `place` begins the error."""
        rows, grid = self.matches(text), self._grid
        if len(rows) == 1:
            return rows[0]
        by_row = f"its row in the case, from 1 to {len(grid.generators.number):,}"
        if rows:
            raise InputError(
                f"{place}: the units in rows {listing([row + 1 for row in rows])} of {grid.name} "
                f"are all named {text}. Give {by_row}."
            )
        unknown = f"{place}: {grid.name} has no generator {_shown(text)}."
        if _UNIT.fullmatch(text):
            raise InputError(f"{unknown} Give {by_row}.")
        if not self._names:
            raise InputError(
                f"{unknown} Its units have no names, as in any model stored by an earlier release. "
                f"Use row numbers: give each unit {by_row}."
            )
        raise InputError(f"{unknown}{suggestion(text, self._names)} Give its name, or {by_row}.")


def unit_label(grid: Grid, row: int) -> str:
    """Name a unit for a message."""
    units = grid.generators
    name = "" if units.name is None else units.name[row]
    return f"generator {units.number[row]}" + (f" ({name})" if name else "")


def branch_row(grid: Grid, text: str, place: str) -> int:
    """Return the row, from 0, of the branch that a cell means. `place` begins the error."""
    number, count = _BRANCH.fullmatch(text), len(grid.branches.number)
    if not number or not 1 <= int(number[1]) <= count:
        raise InputError(
            f"{place}: {grid.name} has no branch {_shown(text)}. "
            f"Give its row in the case, from 1 to {count:,}."
        )
    return int(number[1]) - 1


def _shown(text: str) -> str:
    return text[:80] if text and text.isprintable() else repr(text[:80])
