"""The outages that a `.con` file means on a grid."""

import logging
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.grid_checks import first_of
from opfcore.formats.psse.con import Block, OpenBranch, RemoveUnit, Singles, read_con
from opfcore.formats.tables.names import listing
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.outage import Outage
from opfcore.inputs.contingencies.singles import each_branch, each_unit
from opfcore.inputs.elements import BranchFinder

logger = logging.getLogger(__name__)

Candidates = list[tuple[str, list[int]]]  # each one's id and rows


def outages_in_con(text: str, name: str, grid: Grid) -> list[Outage]:
    """Return the outages of the file that messages call `name`."""
    finder, outages, empty = _Finder(grid, name), [], []
    for entry in read_con(text, name):
        place = f"{name}, line {entry.line}"
        if isinstance(entry, Singles):
            if not (singles := list(_singles(entry, grid, place))):
                where = f"{entry.level} {entry.number} of " if entry.level else ""
                raise InputError(f"{place}: {where}{grid.name} has no {entry.kind}. Correct it.")
            outages += singles
        elif entry.actions:
            outages.append(finder.outage(entry))
        else:
            empty.append(place)
    _warn(empty, "the contingency has no action, and is left out.")
    _warn(
        finder.assumed,
        f"{grid.name} has no circuit or unit ids. A number counts the parallel branches, or the "
        "units of a bus, in the case's order, and any other id means the only one there.",
    )
    return outages


def _warn(places: list[str], reading: str) -> None:
    if places:
        logger.warning("%s: %s", first_of(len(places), places[0]), reading)


def _singles(entry: Singles, grid: Grid, place: str) -> Iterator[Outage]:
    branches, inside = grid.branches, np.ones(grid.bus_count, bool)
    if entry.level:
        inside = getattr(grid.buses, entry.level) == entry.number
    if entry.kind == "unit":
        is_chosen = inside[grid.generators.bus]
        yield from (one for one in each_unit(grid, place) if is_chosen[min(one.units)])
        return
    for one in each_branch(grid, place):
        ends = [end[row] for row in one.branches for end in (branches.from_bus, branches.to_bus)]
        # A star point is the one bus that several windings share.
        within = [inside[bus] for bus in ends if len(ends) == 2 or ends.count(bus) == 1]
        if any(within) and all(within) != (entry.kind == "tie"):
            yield one


class _Finder:
    """Finds elements by their buses and ids. A grid with no ids has them counted from 1."""

    def __init__(self, grid: Grid, name: str) -> None:
        self._grid, self._name = grid, name
        self._branches = BranchFinder(grid)
        self._bus_rows = {number: row for row, number in enumerate(grid.buses.number.tolist())}
        self._units: dict[int, Candidates] = defaultdict(list)
        ids = grid.generators.unit_id
        for row, bus in enumerate(grid.generators.bus.tolist()):
            there = self._units[bus]
            there.append((str(len(there) + 1 if ids is None else ids[row]), [row]))
        self.assumed: list[str] = []  # the places where counted ids decided

    def outage(self, block: Block) -> Outage:
        outage = Outage(f"{self._name}, line {block.line}", block.label)
        for action in block.actions:
            place = f"{self._name}, line {action.line}"
            if isinstance(action, OpenBranch):
                outage.branches.update(self._branch(action, place))
            elif isinstance(action, RemoveUnit):
                outage.units.update(self._unit(action, place))
            else:
                outage.branches.update(self._branches_at(action.bus, place))
        return outage

    def _bus(self, number: int, place: str) -> int:
        if number not in self._bus_rows:
            raise InputError(
                f"{place}: {self._grid.name} has no bus {number}. Correct it, and check that the "
                "file is for this case."
            )
        return self._bus_rows[number]

    def _branch(self, action: OpenBranch, place: str) -> list[int]:
        branches = self._grid.branches
        first, *_ = [self._bus(number, place) for number in action.buses]
        kind = "branch" if len(action.buses) == 2 else "three-winding transformer"
        rows = self._chosen(
            self._branches.circuits([str(number) for number in action.buses]),
            action.circuit,
            f"{kind} from bus {' to bus '.join(map(str, action.buses))}",
            place,
            counted=branches.circuit is None,
        )
        if action.first_winding_only:
            return [row for row in rows if first in (branches.from_bus[row], branches.to_bus[row])]
        return rows

    def _unit(self, action: RemoveUnit, place: str) -> list[int]:
        return self._chosen(
            self._units[self._bus(action.bus, place)],
            action.unit_id,
            f"unit at bus {action.bus}",
            place,
            counted=self._grid.generators.unit_id is None,
        )

    def _branches_at(self, number: int, place: str) -> list[int]:
        bus, branches = self._bus(number, place), self._grid.branches
        rows = np.flatnonzero((branches.from_bus == bus) | (branches.to_bus == bus))
        if not len(rows):
            raise InputError(f"{place}: bus {number} has no branch to open. Remove the line.")
        return list(rows.tolist())

    def _chosen(
        self, candidates: Candidates, wanted: str, what: str, place: str, *, counted: bool
    ) -> list[int]:
        name = self._grid.name
        if not candidates:
            raise InputError(
                f"{place}: {name} has no {what}. Correct it, and check that the file is for this "
                "case."
            )
        own_id = wanted.lstrip("0") if counted else wanted
        found = [rows for own, rows in candidates if own == own_id]
        if counted and len(candidates) == 1 and not wanted.isdigit():
            found = [candidates[0][1]]
        if len(found) > 1:
            raise InputError(
                f"{place}: {name} has more than one {what} with the id {wanted[:20]}. Give each "
                "its own id in the case."
            )
        if not found:
            ids = listing([own for own, _ in candidates])
            raise InputError(
                f"{place}: {name} has no {what} with the id {wanted[:20]}. "
                + ("The case has no ids, so they are counted in its order. " if counted else "")
                + f"Give one of the ids there: {ids}."
            )
        if counted and (len(candidates) > 1 or own_id != "1"):
            self.assumed.append(place)
        return found[0]
