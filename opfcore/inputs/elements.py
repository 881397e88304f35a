"""The unit or branch that a cell of the user's file means."""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property

from opfcore.errors import InputError
from opfcore.formats.tables.names import listing, series_key, suggestion
from opfcore.grid.model import Grid

_NUMBER = r"0*(\d{1,15})(?:[.,]0+)?"
_UNIT = re.compile(rf"(generator|gen|unit)?[ _#]*{_NUMBER}", re.IGNORECASE)
_BRANCH = re.compile(rf"(?:branch)?[ _#]*{_NUMBER}", re.IGNORECASE)
_THOUSANDS = re.compile(r"([1-9]\d{0,2})[.,]000")
_PART = re.compile(r"""[^\s_:;,/'"\u2013-]+""")
_AT_BUS = re.compile(r"bus (\S*) (unit|generator) (.*)", re.IGNORECASE)
_ENDS = ("from_bus", "to_bus", "third_bus", "circuit")
_FILLERS = {"BUS", "FROM", "TO", "BRANCH", "LINE", "CKT", "CIRCUIT"}
_FILLERS |= {"GENERATOR", "GEN", "UNIT", "MACHINE", "ID"}

# The columns that name an element in a list, by the squashed names that they go by.
ELEMENT_COLUMNS = {
    spelling: name
    for name, spellings in {
        "branch": "branch branches",
        "generator": "generator generators gen unit",
        "from_bus": "frombus fbus",
        "to_bus": "tobus tbus",
        "third_bus": "thirdbus",
        "circuit": "circuit ckt circuitid cktid circut",
        "bus": "bus",
        "unit_id": "unitid",
    }.items()
    for spelling in spellings.split()
}


def _parts(text: str) -> list[str]:
    """Return the buses and the id in a cell such as `101-102-A` or `bus 101 unit 2`."""
    parts = _PART.findall(text.upper())
    return [part for part in parts[:-1] if part not in _FILLERS] + parts[-1:]


class UnitFinder:
    """Finds units by row, by name, or by bus and id. A bare number is always a row, from 1.

    In a case that has no ids, the units of a bus are counted from 1.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self.has_ids = grid.generators.unit_id is not None
        names = grid.generators.name
        self._names: list[str] = [] if names is None else names.tolist()
        self._named: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(self._names):
            if name:
                self._named[series_key(name)].append(row)

    def matches(self, text: str) -> list[int]:
        """Return the rows, from 0, of the units that a cell could mean."""
        if not self.has_ids and (at_bus := _AT_BUS.fullmatch(text)):
            return self._at_bus(*at_bus.groups())
        number = _UNIT.fullmatch(text)
        named = self._named.get(series_key(text))
        if not number or (named and number[1]):
            if named or not self.has_ids:
                return named or []
            return self._named.get(series_key(" ".join(_parts(text))), [])
        return [int(number[2]) - 1] * (1 <= int(number[2]) <= len(self._grid.generators.number))

    def _at_bus(self, bus: str, word: str, own: str) -> list[int]:
        """Take a `unit` for a count and a `generator` for a row, unless only the other is there."""
        number, rows = _UNIT.fullmatch(own), self.matches(own)
        if not bus:
            return [] if number and word == "unit" else rows
        there = self._by_bus.get(series_key(bus), [])
        rows = [row for row in rows if row in there]
        counted = [row for at, row in enumerate(there, 1) if number and at == int(number[2])]
        return (counted or rows) if word.lower() == "unit" else (rows or counted)

    @cached_property
    def _by_bus(self) -> dict[str, list[int]]:
        by_bus = defaultdict(list)
        for row, bus in enumerate(self._grid.buses.number[self._grid.generators.bus].tolist()):
            by_bus[str(bus)].append(row)
        return by_bus

    def row(self, text: str, place: str) -> int:
        """Return the row of the one unit that a cell means. `place` begins the error."""
        rows, grid = self.matches(text), self._grid
        _refuse_thousands(text, len(grid.generators.number), place)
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
        if not self.has_ids and _AT_BUS.fullmatch(text):
            raise InputError(
                f"{unknown} Give its bus and its place among that bus's units, from 1, or with no "
                f"bus {by_row}."
            )
        if not self._names:
            raise InputError(
                f"{unknown} Its units have no names, as in any model stored by an earlier release. "
                f"Use row numbers: give each unit {by_row}."
            )
        if self.has_ids:
            raise InputError(f"{unknown} Give its bus and id, as in {self._names[0]}, or {by_row}.")
        raise InputError(f"{unknown}{suggestion(text, self._names)} Give its name, or {by_row}.")


def unit_label(grid: Grid, row: int) -> str:
    """Name a unit for a message."""
    units = grid.generators
    name = "" if units.name is None else units.name[row]
    return f"generator {units.number[row]}" + (f" ({name})" if name else "")


def three_winding_transformers(grid: Grid) -> list[dict[int, int]]:
    """Return the windings of each: their rows, with the bus that each joins to the star point."""
    branches = grid.branches
    if branches.winding is None:
        return []
    # Formats differ in the direction of the others, but the first leads to the star point.
    at_star: dict[int, dict[int, int]] = {bus: {} for bus in branches.to_bus[branches.winding == 1]}
    for row in branches.winding.nonzero()[0].tolist():
        start, end = int(branches.from_bus[row]), int(branches.to_bus[row])
        star, bus = (end, start) if end in at_star else (start, end)
        at_star[star][row] = bus
    return list(at_star.values())


class BranchFinder:
    """Finds branches by row or by their buses and circuit. A bare number is always a row.

    Parallel branches of a case that has no circuits are counted from 1.
    """

    def __init__(self, grid: Grid) -> None:
        self._grid = grid

    def rows(self, text: str, place: str) -> list[int]:
        """Return the row, from 0, or the three of a whole three-winding transformer.

        `place` begins the error.
        """
        grid, count = self._grid, len(self._grid.branches.number)
        _refuse_thousands(text, count, place)
        number = _BRANCH.fullmatch(text)
        if number and 1 <= int(number[1]) <= count:
            return [int(number[1]) - 1]
        by_row = f"its row in the case, from 1 to {count:,}"
        unknown = f"{place}: {grid.name} has no branch {_shown(text)}."
        if number:
            raise InputError(f"{unknown} Give {by_row}.")
        parts = _parts(text)
        found = self.between(parts[:-1], "".join(parts[-1:])) or self.between(parts, None)
        if len(found) == 1:
            return found[0]
        if not found:
            raise InputError(f"{unknown} Give its buses and circuit, as in 101_102_1, or {by_row}.")
        near = self.circuits(parts[:-1]) + self.circuits(parts)
        circuits = listing([own for own, rows in near if rows in found])
        raise InputError(
            f"{place}: {_shown(text)} could be any of the circuits {circuits} of {grid.name}. "
            f"Give its buses and a circuit of its own, or {by_row}."
        )

    def between(self, buses: list[str], circuit: str | None) -> list[list[int]]:
        """Return the rows of each branch or transformer that joins the buses, in any order."""
        return [rows for own, rows in self.circuits(buses) if circuit in (own, None)]

    def circuits(self, buses: list[str]) -> list[tuple[str, list[int]]]:
        """Return the circuit and the rows of all that join the buses."""
        return self._joining.get(tuple(sorted(bus.lstrip("0") or "0" for bus in buses)), [])

    @cached_property
    def _joining(self) -> dict[tuple[str, ...], list[tuple[str, list[int]]]]:
        branches, numbers = self._grid.branches, self._grid.buses.number.astype(str).tolist()
        ends = zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True)
        elements = [([row], list(buses)) for row, buses in enumerate(ends)]
        elements += [([*t], [*t.values()]) for t in three_winding_transformers(self._grid)]
        joining: dict[tuple[str, ...], list[tuple[str, list[int]]]] = defaultdict(list)
        for rows, buses in elements:
            parallel = joining[tuple(sorted(numbers[bus] for bus in buses))]
            circuit = len(parallel) + 1 if branches.circuit is None else branches.circuit[rows[0]]
            parallel.append((str(circuit), rows))
        return joining


class ElementFinder:
    """Finds what a row of a list names, in whichever of `ELEMENT_COLUMNS`."""

    def __init__(self, grid: Grid) -> None:
        self._units, self._branches = UnitFinder(grid), BranchFinder(grid)

    def find(self, cells: Mapping[str, str], place: str) -> tuple[list[int], list[int]]:
        """Return the rows, from 0, of the branches and of the units. Either may be empty."""
        given = defaultdict(str, {name: cell.removesuffix(".0") for name, cell in cells.items()})
        bus, unit, unit_id = given["bus"], cells.get("generator", ""), given["unit_id"]
        ends = [given[name] for name in _ENDS]
        ends[2] = ends[2].lstrip("0")  # PSS/E's third bus of a branch that has two
        if any(ends) and not all(ends[:2]):  # or else the circuit would pass for a bus
            raise InputError(
                f"{place}: there is no branch from bus {ends[0] or '?'} to bus "
                f"{ends[1] or '?'}. Give both from_bus and to_bus."
            )
        branch_names = [given["branch"], any(ends) and f"from bus {'_'.join(filter(None, ends))}"]
        if unit_id or not bus:
            unit_names = [unit, unit_id and f"bus {bus} unit {unit_id}"]
        else:  # beside a bus, a column named unit may hold the id
            unit_names = [f"bus {bus} {'generator' if unit else 'unit'} {given['generator']}"]
        branches = [self._branches.rows(name, place) for name in branch_names if name]
        units = [[self._units.row(name, place)] for name in unit_names if name]
        if any(found and found[0] != found[-1] for found in (branches, units)):
            raise InputError(
                f"{place}: it names its element in two ways, which disagree. Correct one."
            )
        return branches[0] if branches else [], units[0] if units else []


def _refuse_thousands(text: str, count: int, place: str) -> None:
    """Refuse a cell such as `2,000` where the case has both a row 2 and a row 2000."""
    if (number := _THOUSANDS.fullmatch(text)) and 1000 * int(number[1]) <= count:
        raise InputError(
            f"{place}: {text} could be row {number[1]} or {number[1]}000 of the case. Write it "
            "with digits only."
        )


def _shown(text: str) -> str:
    return text[:80] if text and text.isprintable() else repr(text[:80])
