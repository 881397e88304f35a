"""For `inspect`: the capacity that is on against the load, by hour."""

from collections.abc import Callable
from dataclasses import asdict
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from rich.console import RenderableType

from dailyopf.cli.options import DayOptions
from dailyopf.cli.output import facts, table
from dailyopf.run.operations import (
    Operations,
    local_days,
    nominal_at,
    read_operations,
    require_cover,
    supply_by_snapshot,
)
from dailyopf.store.home import Home
from dailyopf.store.naming import for_day, varies_by_day, with_home_grid
from dailyopf.store.settings import Settings
from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.formats.tables.names import listing
from opfcore.grid.model import Grid
from opfcore.inputs.loads.placement import Placement
from opfcore.inputs.loads.table import LoadTable, Times
from opfcore.inputs.loads.window import describe_span
from opfcore.problem.conditions import chunks
from opfcore.problem.snapshots import Snapshots

Findings = tuple[dict[str, Any], list[RenderableType]]  # for --json, and for people

_MAX_HOURS = 50
_COLUMNS = {
    "load_mw": "Load MW",
    "minimum_mw": "Minimum MW",
    "capacity_mw": "Capacity MW",
    "margin_mw": "Margin MW",
    "units_on": "Units on",
    "branches_out": "Branches out",
}


def grid_for(loads: LoadTable, home: Home, settings: Settings) -> Grid:
    """Return the grid of the settings or the home, as it is on the loads' first day."""
    if not (source := with_home_grid(home, settings).grid):
        raise InputError("Generators, outages and shunts belong to a grid. Name one with --grid.")
    source = for_day(source, first_day(loads, settings))
    return read_grid(source, emergency_rating=settings.emergency_rating)


def first_day(loads: LoadTable, settings: Settings) -> date:
    """Return the local day on which the loads start."""
    return min(local_days(loads.timestamps[:1], settings.timezone or loads.timezone))


def findings_with_loads(
    loads: LoadTable, placement: Placement, grid: Grid, settings: Settings, options: DayOptions
) -> tuple[tuple[Floats, Floats], Findings]:
    """Return the units' range by snapshot, NaN where the files lack it, and the hours."""
    zone, times = settings.timezone or loads.timezone, loads.timestamps
    days = sorted(local_days(times, zone))
    operations = read_operations(settings, grid, days, zone, is_plan=options.is_plan)
    known, warnings = loads, []
    if (units := operations.generators) is not None:
        known = loads[units.covers(times)]
        if not len(known):
            require_cover(units, grid, times)
        if lacking := len(loads) - len(known):
            warnings.append(
                f"{units.source} lacks {lacking:,} snapshots, which solve would refuse."
            )
    supply = _supply(grid, operations, known.timestamps, lambda at: placement.snapshots(known, at))
    value, readable = _hourly(supply, operations, zone)
    value["warnings"] += warnings
    every = supply.reindex(times)
    return (every["minimum_mw"].to_numpy(), every["capacity_mw"].to_numpy()), (value, readable)


def findings_without_loads(grid: Grid, settings: Settings, options: DayOptions) -> Findings:
    """Return the hours that the units' files cover, against the case's own load."""
    sources = options.units(settings)
    if daily := next(filter(varies_by_day, [*sources, *settings.outages]), None):
        raise InputError(f"{daily} depends on the day. Name one file, or inspect a load file.")
    operations = read_operations(
        settings, grid, [], settings.schedule_timezone, is_plan=options.is_plan
    )
    if (units := operations.generators) is None:
        value, shown = _files(operations, settings.schedule_timezone)
        return value, ["", facts(shown)]
    times = np.arange(*units.span, min(units.interval, np.timedelta64(1, "h")))
    times = times[units.covers(times)]
    supply = _supply(grid, operations, times, lambda rows: nominal_at(grid, times[rows]))
    return _hourly(supply, operations, settings.timezone or units.timezone)


def _supply(
    grid: Grid, operations: Operations, times: Times, loads: Callable[[slice], Snapshots]
) -> pd.DataFrame:
    """Return a row for each time. `loads` gives the snapshots of some of them."""
    parts = []
    for rows in chunks(len(times), grid.bus_count):
        snapshots = operations.apply(loads(rows))
        least, most = supply_by_snapshot(grid, snapshots)
        load = snapshots.p_mw.sum(axis=1, where=grid.buses.in_service)
        usual = grid.branches.in_service
        on = grid.generators.in_service if snapshots.status is None else snapshots.status
        out = 0 if snapshots.closed is None else (usual & ~snapshots.closed).sum(axis=1)
        columns = load, least, most, most - load, on.sum(axis=-1), out
        parts.append(pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True)), times[rows]))
    return pd.concat(parts)


def _hourly(supply: pd.DataFrame, operations: Operations, timezone: str) -> Findings:
    """Return how the files were read, and each hour at its snapshot of least margin."""
    local = pd.DatetimeIndex(supply.index, tz="UTC").tz_convert(timezone)
    into_hour = local.tz_localize(None) - local.tz_localize(None).floor("h")
    by_hour = supply.assign(hour=local - into_hour).sort_values("margin_mw", kind="stable")
    hours = by_hour.drop_duplicates("hour").sort_values("hour").to_dict("records")
    value, shown = _files(operations, timezone)
    value["hours"] = [
        {"hour": f"{row['hour'].tz_convert('UTC'):%Y-%m-%dT%H:%M:%SZ}"}
        | {name: row[name] for name in _COLUMNS}
        for row in hours
    ]
    rows = (
        [f"{row['hour']:%Y-%m-%d %H:%M %Z}", *(f"{row[name]:,.0f}" for name in _COLUMNS)]
        for row in hours[:_MAX_HOURS]
    )
    more = [f"and {len(hours) - _MAX_HOURS:,} more; --json has all"] * (len(hours) > _MAX_HOURS)
    return value, ["", facts(shown), "", table(["Hour", *_COLUMNS.values()], rows), *more]


def _files(operations: Operations, timezone: str) -> tuple[dict[str, Any], dict[str, object]]:
    value: dict[str, Any] = {"warnings": operations.warnings}
    shown: dict[str, object] = {}
    if (units := operations.generators) is not None:
        files = [asdict(reading) for reading in units.readings]
        value["generator_files"], value["quantities"] = files, units.quantities
        shown["Generators"] = listing([file["file"] for file in files], 5, longest=1000)
        shown["They give"] = listing(units.quantities, 12)
        shown["They cover"] = describe_span(units.span, timezone)
    if (outages := operations.outages) is not None:
        unplanned = int(np.sum(~outages.rows.planned))
        value["outages"], value["unplanned_outages"] = len(outages), unplanned
        shown["Outages"] = f"{len(outages):,}, of which {unplanned:,} unplanned"
    if operations.shunts is not None:
        value["switched_shunts"] = shown["Switched shunts"] = len(operations.shunts.bus)
    return value, shown
