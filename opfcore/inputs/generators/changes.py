"""Rows of a generator table as numbers: when which unit takes which values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.zones import wall_text
from opfcore.grid.model import Grid
from opfcore.inputs.elements import unit_label
from opfcore.inputs.generators.conflict import Conflict
from opfcore.inputs.generators.rules import check_cells, limit_of
from opfcore.inputs.generators.shares import in_mw


@dataclass(frozen=True, eq=False)
class Changes:
    """One entry for each row of a long table, or each cell of a wide one."""

    time: Ints  # in seconds since 1970
    unit: Ints  # a row of the grid's units
    row: Ints  # in the file, as an editor counts
    values: dict[str, Floats]  # by quantity; NaN where it is not given

    @classmethod
    def joined(cls, parts: Sequence["Changes"]) -> "Changes":
        """Return the entries of several parts of one table."""
        time, unit, row = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("time", "unit", "row")
        )
        values = {
            name: np.concatenate([part.values[name] for part in parts]) for name in parts[0].values
        }
        return cls(time, unit, row, values)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, entries: slice | Ints) -> "Changes":
        values = {name: column[entries] for name, column in self.values.items()}
        return Changes(self.time[entries], self.unit[entries], self.row[entries], values)


def checked(changes: Changes, grid: Grid, file: str, *, assumed_utc: bool) -> Changes:
    """Return the entries in order of time, with one for each unit and time, and no shares."""
    key = changes.time * len(grid.generators.number) + changes.unit
    if (np.diff(key) <= 0).any():
        order = np.argsort(key, kind="stable")
        changes, key = changes[order], key[order]
        if not np.diff(key).all():
            changes = _merged(changes, key, grid, file, assumed_utc)
    try:
        check_cells(changes.values)
        values = in_mw(changes.values, limit_of(grid, None, "p_max_mw")[changes.unit])
    except Conflict as conflict:
        (entry,) = conflict.cell
        unit = unit_label(grid, changes.unit[entry])
        raise InputError(f"{file}, row {changes.row[entry]}, {unit}: {conflict}") from None
    return replace(changes, values=values)


def _merged(changes: Changes, key: Ints, grid: Grid, file: str, assumed_utc: bool) -> Changes:
    """Join the rows for one unit and time, which may repeat or complete each other."""
    _, firsts, group = np.unique(key, return_index=True, return_inverse=True)
    values = {}
    for name, column in changes.values.items():
        values[name] = np.fmax.reduceat(column, firsts)
        for lower in np.flatnonzero(column < values[name][group])[:1]:
            higher = np.argmax((group == group[lower]) & (column > column[lower]))
            one, other = sorted([lower, higher])
            zone = " If the clocks go back then, give the zone with --timezone." * assumed_utc
            raise InputError(
                f"{file}, rows {changes.row[one]} and {changes.row[other]}: "
                f"{unit_label(grid, changes.unit[one])} has two values of {name} at "
                f"{wall_text(changes.time[one])} UTC, {column[one]:.10g} and "
                f"{column[other]:.10g}. Keep the right one.{zone}"
            )
    return replace(changes[firsts], values=values)
