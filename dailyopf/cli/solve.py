"""`dailyopf solve`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from dailyopf.cli.options import DEFAULTS, Files, Scale, Shared, open_home
from dailyopf.cli.output import facts, report, tell

SOME_FAILED = 3


def solve(
    *,
    loads: Files,
    out: Annotated[Path, Parameter(metavar="DIR")],
    grid: Annotated[str | None, Parameter(metavar="NAME|FILE")] = None,
    model: Annotated[str | None, Parameter(metavar="champion|VERSION")] = None,
    raw: bool = False,
    exact: bool = False,
    format: Literal["parquet", "csv"] = "parquet",
    timezone: Annotated[str | None, Parameter(metavar="TZ")] = None,
    by: Literal["bus", "area", "zone", "system"] | None = None,
    scale: Scale | None = None,
    shared: Shared = DEFAULTS,
) -> int:
    """Dispatch the snapshots of a load file. Exits 3 if any failed, with all results written.

    Parameters
    ----------
    loads
        Load files, folders or patterns.
    out
        The folder for the tables: snapshots, generators, buses and branches.
    grid
        The grid, unless the home or the settings name just one.
    model
        The version that answers. By default, the champion.
    raw
        Stop after the power flow, with no check and no repair.
    exact
        Use IPOPT alone, which needs no model.
    format
        The tables' format. By default, parquet.
    timezone
        The zone of time stamps that carry no offset, such as America/Chicago.
    by
        What the loads' series stand for. With system, they are added up.
    scale
        Scale the loads afresh, and not by the factors stored with the model.
    """
    from dailyopf.cli.progress import progress
    from dailyopf.cli.working import working
    from dailyopf.process import importing
    from opfcore.errors import InputError

    if raw and exact:
        raise InputError("--raw and --exact exclude each other. Give one of them, or neither.")
    reading = {"loads.timezone": timezone, "loads.by": by, "loads.scale": scale}
    home, settings = open_home(shared, {"grid": grid, "loads.files": loads, **reading})
    out = out.expanduser().absolute()
    with working() as stop_if_interrupted, progress() as show:
        with importing():
            from dailyopf.cli.answerers import exact_answerer, model_answerer
            from dailyopf.cli.answering import answer_all, check_output
            from opfcore.inputs.loads.placement import place
            from opfcore.inputs.loads.stream import stream_loads

        check_output(out, format, settings.loads.files)
        files = settings.loads.files
        stream = stream_loads(files, settings.loads, default_timezone=settings.timezone)
        if exact:
            answerer = exact_answerer(home, settings, model, stream)
        else:
            answerer = model_answerer(home, settings, model or "champion", stream, raw=raw)
        scaling = None if scale else answerer.scaling
        placement = place(stream.first, answerer.grid, settings.loads, scaling)
        warnings = [*stream.first.warnings, *placement.warnings]
        for warning in warnings:
            tell(warning, "yellow")
        timezone = settings.timezone or stream.first.timezone
        tally = answer_all(
            answerer, stream, placement, out, format, timezone, show, stop_if_interrupted
        )
    result = {
        "snapshots": len(stream),
        "status": tally.status,
        "solve_seconds": tally.seconds,
        "model": answerer.model,
        "version": answerer.version,
        "out": out,
        "warnings": warnings,
    }
    rows = {
        "Answered by": "IPOPT" if exact else f"{answerer.model}, version {answerer.version}",
        "Snapshots": f"{len(stream)} in {tally.seconds:.2f} s",
        "Status": ", ".join(f"{count} {name}" for name, count in tally.status.items() if count),
        **({"First failure": tally.first_failure} if tally.first_failure else {}),
        "Tables": out,
    }
    report(shared, result, facts(rows))
    return SOME_FAILED if tally.first_failure else 0
