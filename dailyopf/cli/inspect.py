"""`dailyopf inspect`: what was understood of the input files."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

from dailyopf.cli.options import DEFAULT_DAY, DEFAULTS, By, DayOptions, Scale, Shared, open_home
from dailyopf.cli.output import facts, report, table, tell

if TYPE_CHECKING:
    import numpy as np
    from rich.console import RenderableType

    from opfcore.arrays import Floats
    from opfcore.grid.model import Grid
    from opfcore.inputs.loads.placement import Placement
    from opfcore.inputs.loads.table import LoadTable

Findings = tuple[dict[str, Any], list["RenderableType"]]  # for --json, and for people

_MAX_ROWS = 20


def inspect(
    source: Annotated[str, Parameter(metavar="FILE|NAME")],
    /,
    *more: Annotated[str, Parameter(metavar="FILE")],
    timezone: Annotated[str | None, Parameter(metavar="TZ")] = None,
    grid: Annotated[str | None, Parameter(metavar="NAME|FILE")] = None,
    by: By | None = None,
    scale: Scale | None = None,
    contingencies: Annotated[str | None, Parameter(metavar="all|FILE")] = None,
    emergency_rating: Annotated[int | None, Parameter(metavar="N")] = None,
    operations: DayOptions = DEFAULT_DAY,
    shared: Shared = DEFAULTS,
) -> None:
    """Show how input files are read. Nothing is stored.

    With generators, a plan or outages, it shows the capacity that is on against the load, by hour.

    Parameters
    ----------
    source
        A load file, folder or pattern; or a grid's file or name.
    more
        Further load files, read together with the first.
    timezone
        The zone of time stamps that carry no offset, such as America/Chicago.
    grid
        Also show where the loads go on this grid, and when its units cannot supply them.
    by
        What the loads' series stand for. With system, they are added up.
    scale
        Take MW as given, or scale each series' peak to the case's nominal load.
    contingencies
        Also count the outages of this list on the grid.
    emergency_rating
        Which of the case's ratings holds after an outage, counted from 1. By default, the third.
    """
    from dailyopf.cli.grid_findings import grid_findings, logged_warnings
    from dailyopf.cli.replaced import tell_replaced
    from opfcore.errors import InputError
    from opfcore.formats.grids import is_grid, read_grid
    from opfcore.inputs.loads.placement import place
    from opfcore.inputs.loads.read import read_loads
    from opfcore.problem.supply import supply_range

    reading = {"loads.timezone": timezone, "loads.by": by, "loads.scale": scale}
    named = {"grid": grid, "contingencies": contingencies, "emergency_rating": emergency_rating}
    home, settings = open_home(shared, {**named, **reading, **operations.overrides()})
    tell_replaced(shared, settings, training=False)
    if is_grid(source):
        if more or grid:
            raise InputError(
                f"{source} is a grid. To see loads on it, name them first and add --grid {source}."
            )
        with logged_warnings() as warnings:
            case = read_grid(source, emergency_rating=settings.emergency_rating)
        findings = [grid_findings(case), ({"warnings": warnings}, [])]
        if operations.overrides():
            from dailyopf.cli.capacity import findings_without_loads

            findings.append(findings_without_loads(case, settings, operations))
        if contingencies:
            from dailyopf.cli.list_findings import list_findings

            findings.append(list_findings(case, settings, None))
    else:
        loads = read_loads([source, *more], settings.loads, default_timezone=settings.timezone)
        findings = [_load_findings(loads)]
        if operations.overrides():
            from dailyopf.cli.capacity import findings_with_loads, grid_for

            case = grid_for(loads, home, settings)
            placement = place(loads, case, settings.loads)
            supply, hourly = findings_with_loads(loads, placement, case, settings, operations)
            findings += [_placement_findings(loads, placement, case, *supply), hourly]
        elif grid is not None:
            case = read_grid(grid, emergency_rating=settings.emergency_rating)
            placement = place(loads, case, settings.loads)
            findings.append(_placement_findings(loads, placement, case, *supply_range(case)))
        if contingencies:
            from dailyopf.cli.capacity import first_day, grid_for
            from dailyopf.cli.list_findings import list_findings

            case = grid_for(loads, home, settings)
            findings.append(list_findings(case, settings, first_day(loads, settings)))
    value: dict[str, Any] = {}
    for found, _ in findings:
        warnings = value.get("warnings", []) + found.get("warnings", [])
        value |= found | ({"warnings": warnings} if "warnings" in found else {})
    report(shared, value, *(part for _, readable in findings for part in readable))
    for warning in value.get("warnings", ()):
        tell(f"Warning: {warning}", "yellow")


def _load_findings(loads: "LoadTable") -> Findings:
    import numpy as np

    from opfcore.formats.tables.names import listing
    from opfcore.inputs.loads.window import clock, describe_span, missing_spans

    times, zone, total = loads.timestamps, loads.timezone, loads.total_mw
    gaps = missing_spans(loads, times[0], times[-1])
    minutes = float(loads.interval / np.timedelta64(1, "m"))

    def across_files(field: str) -> list[str]:
        return list(dict.fromkeys(getattr(reading, field) for reading in loads.readings))

    left_out = list(dict.fromkeys(name for names in across_files("left_out") for name in names))
    value = {
        "snapshots": len(loads),
        "series": len(loads.series),
        "first": _iso(times[0]),
        "last": _iso(times[-1]),
        "first_total_mw": total[0],
        "peak_total_mw": total.max(),
        "peak_at": _iso(times[total.argmax()]),
        "timezone": zone,
        "interval_minutes": minutes,
        "has_q": loads.q_mvar is not None,
        "series_names": loads.series,
        "left_out": left_out,
        "gaps": [{"from": _iso(start), "to": _iso(end)} for start, end in gaps],
        "files": [asdict(reading) for reading in loads.readings],
        "warnings": list(loads.warnings),
    }
    shown = {
        "Files": listing(across_files("file"), 3, longest=1000),
        "Form": "\n".join(across_files("form")[:3]),
        "Layout": "\n".join(across_files("layout")),
        "Time stamps": "\n".join(across_files("time")),
        "Time zone": zone,
        "Interval": f"{minutes:g} minutes",
        "Units": ", ".join(across_files("units")),
        "Snapshots": f"{len(loads):,}, from {clock(times[0], zone)} to {clock(times[-1], zone)}",
        "Series used": f"{len(loads.series):,}: {listing(loads.series, _MAX_ROWS)}",
        "Left out": listing(left_out, _MAX_ROWS) or "nothing",
        "Gaps": listing([describe_span(gap, zone) for gap in gaps], 3) or "none",
        "First total": f"{total[0]:,.1f} MW",
        "Peak total": f"{total.max():,.1f} MW at {clock(times[total.argmax()], zone)}",
    }
    return value, [facts(shown)]


def _placement_findings(
    loads: "LoadTable",
    placement: "Placement",
    grid: "Grid",
    minimum: "float | Floats",
    capacity: "float | Floats",
) -> Findings:
    """The units' range is the case's, or each snapshot's own, with NaN where that is not known."""
    import numpy as np

    from opfcore.formats.tables.names import listing
    from opfcore.inputs.loads.size import nominal_mw
    from opfcore.inputs.loads.window import describe_span, marked_spans

    total, least, most = placement.total_mw(loads), np.nanmin(minimum), np.nanmax(capacity)
    buses = (placement.p_shares != 0).sum(axis=1)
    peaks = loads.p_mw.max(axis=0) * placement.factors
    rows = list(zip(loads.series, placement.targets, buses, placement.factors, peaks, strict=True))
    keys = ("series", "target", "buses", "factor", "peak_mw")
    value: dict[str, Any] = {
        "grid": grid.name,
        "mapping": [dict(zip(keys, row, strict=True)) for row in rows],
        "supply_min_mw": least,
        "supply_max_mw": most,
        "warnings": list(placement.warnings),
    }
    shown = {
        "Grid": f"{grid.name}, nominal load {nominal_mw(grid):,.1f} MW",
        "Load on it": f"{total.min():,.1f} to {total.max():,.1f} MW",
        "Units supply": f"{least:,.1f} to {most:,.1f} MW, before losses",
    }
    for name, outside in (("below_minimum", total < minimum), ("above_capacity", total > capacity)):
        spans = marked_spans(loads, outside)
        value[name] = {
            "snapshots": outside.sum(),
            "spans": [{"from": _iso(start), "to": _iso(end)} for start, end in spans],
        }
        hours = listing([describe_span(span, loads.timezone) for span in spans], 4)
        label = name.replace("_", " ").capitalize()
        shown[label] = f"{outside.sum():,} snapshots: {hours}" if spans else "never"
    mapping = table(
        ("Series", "Goes to", "Buses", "Factor", "Peak MW"),
        [(*row[:3], f"{row[3]:.4g}", f"{row[4]:,.1f}") for row in rows[:_MAX_ROWS]],
    )
    more = [f"and {len(rows) - _MAX_ROWS:,} more; --json has all"] * (len(rows) > _MAX_ROWS)
    return value, ["", facts(shown), "", mapping, *more]


def _iso(moment: "np.datetime64") -> str:
    return f"{moment.astype('datetime64[s]')}Z"
