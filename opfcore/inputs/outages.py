"""Outages and deratings of branches and units, over spans of time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts, join, take
from opfcore.errors import InputError
from opfcore.formats.grid_checks import refuse
from opfcore.formats.tables import words
from opfcore.formats.tables.advice import reworded, rewording_errors
from opfcore.formats.tables.list_times import read_times
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sources import find_files
from opfcore.grid.model import Grid
from opfcore.inputs.deratings import read_deratings
from opfcore.inputs.elements import ELEMENT_COLUMNS, ElementFinder
from opfcore.inputs.generators.rules import limit_of
from opfcore.inputs.loads.table import Reading, Times
from opfcore.inputs.outage_table import OutageTable, read_outage_tables
from opfcore.problem.snapshots import Snapshots

_NEVER = np.datetime64("NaT", "ns")
_UNPLANNED = ("unplanned", "forced", "unscheduled")
_HOUR_ENDING = re.compile(r"\bHE ?\d", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class OutageRows:
    """One row an outage, or three for that of a three-winding transformer."""

    start: Times  # in UTC, as datetime64[ns]
    end: Times  # not included; NaT if there is none
    element: Ints  # a row of the grid's units or of its branches
    of_unit: Bools
    rating_mva: Floats  # NaN unless the branch stays in
    planned: Bools
    p_max_mw: Floats | None = None  # NaN unless the unit stays on

    @property
    def limit(self) -> Floats:
        """What is left of each one's element, in MVA or MW. NaN if it is out."""
        left = np.nan if self.p_max_mw is None else self.p_max_mw
        return np.where(self.of_unit, left, self.rating_mva)

    @property
    def fields(self) -> Texts:
        """The field of `Snapshots` that each one sets."""
        out = np.where(self.of_unit, "status", "closed")
        return np.where(np.isnan(self.limit), out, np.where(self.of_unit, "p_max_mw", "rating_mva"))


@dataclass(frozen=True, eq=False)
class Outages:
    """The outages of one grid."""

    grid: Grid
    rows: OutageRows
    fields: frozenset[str]  # those that `apply` sets, whether or not anything is out
    source: str = "the outages"  # for messages
    warnings: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = ()

    def __len__(self) -> int:
        return len(self.rows.start)

    def between(self, start: np.datetime64 | None, end: np.datetime64 | None) -> "Outages":
        """Return those that last into the time from `start` up to `end`. None is open."""
        first, last = (_NEVER if moment is None else moment for moment in (start, end))
        # A comparison with NaT is false, so an open end rules nothing out.
        outside = (self.rows.end <= first) | (self.rows.start >= last)
        return replace(self, rows=take(self.rows, ~outside))

    def known_before(self, moment: np.datetime64) -> "Outages":
        """Return what could be known then. An unplanned outage that is not yet over has no end."""
        rows = take(self.rows, self.rows.planned | (self.rows.start < moment))
        rows = replace(rows, end=np.where(~rows.planned & (rows.end > moment), _NEVER, rows.end))
        return replace(self, rows=rows, fields=frozenset(rows.fields.tolist()))

    def apply(self, snapshots: Snapshots) -> Snapshots:
        """Return the snapshots without what is out at their time stamps."""
        grid, times = self.grid, snapshots.timestamps
        if self.fields and np.isnat(times).any():
            raise InputError(f"{self.source} needs snapshots with time stamps. Give them some.")
        usual = {
            "status": grid.generators.in_service,
            "closed": grid.branches.in_service,
            "rating_mva": grid.branches.rating * grid.base_mva,
            "p_max_mw": limit_of(grid, None, "p_max_mw"),
        }
        rows = self.rows
        if len(times):
            rows = self.between(times.min(), times.max() + np.timedelta64(1, "ns")).rows
        changed: dict[str, Any] = {}
        limit = np.nan_to_num(rows.limit)
        for name in self.fields:
            # The lowest limit that applies, or for an outage any number.
            lowest = np.full((len(times), len(usual[name])), np.inf)
            for row in np.flatnonzero(rows.fields == name):
                during = (times >= rows.start[row]) & ~(times >= rows.end[row])
                cells = during, rows.element[row]
                lowest[cells] = np.minimum(lowest[cells], limit[row])
            before = usual[name] if (own := getattr(snapshots, name)) is None else own
            if name == "p_max_mw":
                changed[name] = np.minimum(before, lowest)
                changed["p_min_mw"] = np.minimum(limit_of(grid, snapshots, "p_min_mw"), lowest)
            elif name == "rating_mva":
                changed[name] = np.where(np.isinf(lowest), before, lowest)
            else:
                changed[name] = before & np.isinf(lowest)
        return replace(snapshots, **changed)


def read_outages(
    sources: Sequence[str | Path],
    grid: Grid,
    settings: TableSettings,
    *,
    default_timezone: str | None = None,
) -> Outages:
    """Read files, folders and patterns into one list.

    `default_timezone` is for files whose zone neither the settings nor the file give.
    """
    parts, readings = [], []
    warnings: list[str] = []
    finder = ElementFinder(grid)
    with rewording_errors():
        for path in find_files(sources, kind="outage"):
            for table in read_outage_tables(path, settings):
                (start, end), time = read_times(table, ("start", "end"), settings, default_timezone)
                parts.append(_rows(table, start, end, grid, finder))
                layout = f"a list of {len(start):,} outages"
                sheet = table.sheet
                readings.append(
                    Reading(sheet.name, sheet.form, layout, time, "MW and MVA", table.left_out)
                )
                warnings += map(reworded, table.warnings)
    rows, source = join(parts), listing(sources, 3, longest=1000)
    return Outages(
        grid, rows, frozenset(rows.fields.tolist()), source, tuple(warnings), tuple(readings)
    )


def _rows(
    table: OutageTable, start: Times, end: Times, grid: Grid, finder: ElementFinder
) -> OutageRows:
    cells, place = table.cells, table.place
    yes, no = (*words.YES, "planned"), (*words.NO, *_UNPLANNED)
    # An operator's log says it in a column of types, and a forced outage must not pass as planned.
    usual = [
        "no" if any(w in cell.lower() for w in _UNPLANNED) else "yes" for cell in cells["type"]
    ]
    stated = np.array([cell.lower().removesuffix(".0") for cell in cells["planned"]], str)
    planned = np.where(stated == "", np.array(usual, str), stated)
    refuse(np.isnat(start), place, "start is empty. Give the time when the outage begins.")
    names = set(ELEMENT_COLUMNS.values())
    found = [
        finder.find({name: cells[name][row] for name in names}, place(row))
        for row in range(len(start))
    ]
    branches, units = (np.array([len(both[kind]) for both in found], int) for kind in range(2))
    of_unit = units > 0
    for wrong, problem in (
        (
            np.array([bool(_HOUR_ENDING.search(cell)) for cell in cells["start"]], bool),
            "start is an hour ending. Give the time when that hour begins: 13:00 for HE14.",
        ),
        (end < start, "the outage ends before it starts. Correct it, or leave end empty."),
        (of_unit & (branches > 0), "it names a branch and a generator. Give each its own row."),
        (branches + units == 0, "it names no branch and no generator. Give one of them."),
        (~np.isin(planned, yes + no), "planned is neither yes nor no. Correct it."),
    ):
        refuse(wrong, place, problem)
    table.doubt(
        end == start,
        "the outage ends as it starts, so it has no effect. The end is not included: for a whole "
        "day, give the next day as the end.",
    )
    first = np.array([(some or unit)[0] for some, unit in found], int)
    rating, p_max = read_deratings(table, grid, first, of_unit, (start, end))
    refuse(
        (branches > 1) & ~np.isnan(rating),
        place,
        "each of three windings has its own rating. Name one by its row in the case.",
    )
    if (parallel := grid.branches.parallel) is not None:
        table.doubt(
            ~of_unit & np.isnan(rating) & (parallel[np.where(of_unit, 0, first)] > 1),
            "the branch stands for several parallel circuits, and all are opened. To open one, "
            "give each its own row in the case.",
        )
    rows = OutageRows(start, end, first, of_unit, rating, np.isin(planned, yes), p_max)
    element = np.array([row for some, unit in found for row in some + unit], int)
    return replace(take(rows, np.arange(len(first)).repeat(branches + units)), element=element)
