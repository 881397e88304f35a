"""Outages of branches and units, and deratings of branches, over spans of time."""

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
from opfcore.formats.tables.lists import ListForm, ListTable, read_lists
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sources import find_files
from opfcore.grid.model import Grid
from opfcore.inputs.elements import BranchFinder, UnitFinder, joined_identifiers
from opfcore.inputs.loads.table import Reading, Times
from opfcore.problem.snapshots import Snapshots

_NEVER = np.datetime64("NaT", "ns")
_UNPLANNED = ("unplanned", "forced")
_FORM = ListForm(
    spellings={
        **{
            f"{name}{time}{zone}": name
            for name in ("start", "end")
            for time in ("", "time", "date")
            for zone in ("", "utc")
        },
        **dict.fromkeys(("generator", "gen", "unit"), "generator"),
        **{"branch": "branch", "ratingmva": "rating_mva", "planned": "planned"},
        **dict.fromkeys(("circuit", "ckt"), "circuit"),
        **{"frombus": "from_bus", "tobus": "to_bus", "thirdbus": "third_bus"},
        **{"bus": "bus", "unitid": "unit_id"},
        **dict.fromkeys(("type", "outagetype"), "type"),
    },
    required=("start",),
    in_words="An outage file has the columns start, end, and branch or generator, and may have "
    "rating_mva and planned. On a PSS/E grid, from_bus, to_bus and circuit may name the branch, "
    "and bus and unit_id the generator.",
)


@dataclass(frozen=True, eq=False)
class OutageRows:
    """One row an outage, or three for that of a three-winding transformer."""

    start: Times  # in UTC, as datetime64[ns]
    end: Times  # not included; NaT if there is none
    element: Ints  # a row of the grid's units or of its branches
    of_unit: Bools
    rating_mva: Floats  # NaN unless the branch stays in
    planned: Bools

    @property
    def fields(self) -> Texts:
        """The field of `Snapshots` that each one sets."""
        of_branch = np.where(np.isnan(self.rating_mva), "closed", "rating_mva")
        return np.where(self.of_unit, "status", of_branch)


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
        }
        rows = self.rows
        if len(times):
            rows = self.between(times.min(), times.max() + np.timedelta64(1, "ns")).rows
        changed: dict[str, Any] = {}
        for name in self.fields:
            # The lowest rating that applies, or for an outage any number.
            lowest = np.full((len(times), len(usual[name])), np.inf)
            for row in np.flatnonzero(rows.fields == name):
                during = (times >= rows.start[row]) & ~(times >= rows.end[row])
                cells = during, rows.element[row]
                lowest[cells] = np.minimum(lowest[cells], np.nan_to_num(rows.rating_mva[row]))
            before = usual[name] if (own := getattr(snapshots, name)) is None else own
            spared = np.isinf(lowest)
            changed[name] = (
                np.where(spared, before, lowest) if name == "rating_mva" else before & spared
            )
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
    finders = UnitFinder(grid), BranchFinder(grid)
    with rewording_errors():
        for path in find_files(sources, kind="outage"):
            for table in read_lists(path, _FORM, settings):
                (start, end), time = read_times(table, ("start", "end"), settings, default_timezone)
                parts.append(_rows(table, start, end, *finders))
                layout = f"a list of {len(start):,} outages"
                sheet = table.sheet
                readings.append(
                    Reading(sheet.name, sheet.form, layout, time, "MVA", table.left_out)
                )
                warnings += map(reworded, table.warnings)
    rows, source = join(parts), listing(sources, 3, longest=1000)
    return Outages(
        grid, rows, frozenset(rows.fields.tolist()), source, tuple(warnings), tuple(readings)
    )


def _rows(
    table: ListTable, start: Times, end: Times, units: UnitFinder, branches: BranchFinder
) -> OutageRows:
    cells, place = table.cells | joined_identifiers(table.cells, table.place), table.place
    of_unit, of_branch = (np.array(cells[name], str) != "" for name in ("generator", "branch"))
    (rating,) = table.numbers("rating_mva")
    yes, no = (*words.YES, "planned"), (*words.NO, *_UNPLANNED)
    # An operator's log says it in a column of types, and a forced outage must not pass as planned.
    usual = ["no" if cell.lower().startswith(_UNPLANNED) else "yes" for cell in cells["type"]]
    stated = np.array([cell.lower().removesuffix(".0") for cell in cells["planned"]], str)
    planned = np.where(stated == "", np.array(usual, str), stated)
    for wrong, problem in (
        (np.isnat(start), "start is empty. Give the time when the outage begins."),
        (end < start, "the outage ends before it starts. Correct it, or leave end empty."),
        (of_unit & of_branch, "it names a branch and a generator. Give each its own row."),
        (~of_unit & ~of_branch, "it names no branch and no generator. Give one of them."),
        (
            of_unit & ~np.isnan(rating),
            "rating_mva is for branches. To derate a unit, give its p_max_mw in a generator file.",
        ),
        (rating <= 0, "rating_mva is not above 0. Leave it empty to take the branch out."),
        (~np.isin(planned, yes + no), "planned is neither yes nor no. Correct it."),
    ):
        refuse(wrong, place, problem)
    for row in np.flatnonzero(end == start)[:1].tolist():
        table.warnings.append(
            f"{place(row)}: the outage ends as it starts, so it has no effect. The end is not "
            "included: for a whole day, give the next day as the end."
        )
    found = [
        [units.row(unit, place(row))] if unit else branches.rows(branch, place(row))
        for row, (unit, branch) in enumerate(zip(cells["generator"], cells["branch"], strict=True))
    ]
    sizes = np.array(list(map(len, found)), int)
    refuse(
        (sizes > 1) & ~np.isnan(rating),
        place,
        "each of three windings has its own rating. Name one by its row in the case.",
    )
    rows = OutageRows(start, end, sizes, of_unit, rating, np.isin(planned, yes))
    element = np.array([row for some in found for row in some], int)
    return replace(take(rows, np.arange(len(sizes)).repeat(sizes)), element=element)
