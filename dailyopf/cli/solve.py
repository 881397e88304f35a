"""`dailyopf solve`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from dailyopf.cli.options import DEFAULTS, Files, Scale, Shared, open_home
from dailyopf.cli.output import facts, report, tell
from opfcore.solvers.names import TITLES, SolverName

SOME_FAILED = 3


def solve(
    *,
    loads: Files = None,
    out: Annotated[Path, Parameter(metavar="DIR")],
    grid: Annotated[str | None, Parameter(metavar="NAME|FILE")] = None,
    model: Annotated[str | None, Parameter(metavar="champion|VERSION")] = None,
    raw: bool = False,
    exact: bool = False,
    solver: SolverName | None = None,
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
        Load files, folders or patterns. With --exact and none, the case's own loads.
    out
        The folder for the tables: snapshots, generators, buses and branches.
    grid
        The grid, unless the home or the settings name just one.
    model
        The version that answers. By default, the champion.
    raw
        Stop after the power flow, with no check and no repair.
    exact
        Use the solver alone, which needs no model.
    solver
        With auto, the default, the native solver, and IPOPT where that does not finish.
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
    if not loads and not exact:
        raise InputError("Give --loads, or --exact to solve the case as it stands.")
    if not loads and (by or scale or timezone):
        raise InputError("--by, --scale and --timezone say how to read loads. Give --loads too.")
    reading = {"loads.timezone": timezone, "loads.by": by, "loads.scale": scale}
    home, settings = open_home(
        shared, {"grid": grid, "loads.files": loads, "training.solver": solver, **reading}
    )
    out = out.expanduser().absolute()
    with working() as stop_if_interrupted, progress() as show:
        with importing():
            from dailyopf.cli.answerers import exact_answerer, model_answerer
            from dailyopf.cli.answering import answer_all, check_output, in_chunks
            from opfcore.inputs.loads.placement import place
            from opfcore.inputs.loads.stream import stream_loads
            from opfcore.problem.snapshots import Snapshots

        files = settings.loads.files if loads else ()
        check_output(out, format, files)
        stream = (
            stream_loads(files, settings.loads, default_timezone=settings.timezone)
            if loads
            else None
        )
        if exact:
            answerer = exact_answerer(home, settings, model, stream)
        else:
            answerer = model_answerer(home, settings, model or "champion", stream, raw=raw)
        if stream:
            scaling = None if scale else answerer.scaling
            placement = place(stream.first, answerer.grid, settings.loads, scaling)
            warnings = [*stream.first.warnings, *placement.warnings]
            chunks, count = in_chunks(stream, placement, answerer.chunk), len(stream)
        else:
            warnings, chunks, count = [], iter([Snapshots.nominal(answerer.grid)]), 1
        for warning in warnings:
            tell(warning, "yellow")
        timezone = settings.timezone or (stream.first.timezone if stream else "UTC")
        tally = answer_all(
            answerer, chunks, count, out, format, timezone, show, stop_if_interrupted
        )
    result = {
        "snapshots": count,
        "status": tally.status,
        "solve_seconds": tally.seconds,
        "model": answerer.model,
        "version": answerer.version,
        "out": out,
        "warnings": warnings,
        "by_solver": tally.by_solver,
    }
    title = TITLES["ipopt" if settings.training.solver == "ipopt" else "native"]
    fallbacks = tally.by_solver["ipopt"] if settings.training.solver == "auto" else 0
    rows = {
        "Answered by": title if exact else f"{answerer.model}, version {answerer.version}",
        "Snapshots": f"{count} in {tally.seconds:.2f} s",
        "Status": ", ".join(f"{count} {name}" for name, count in tally.status.items() if count),
        **({"Sent to IPOPT": fallbacks} if fallbacks else {}),
        **({"First failure": tally.first_failure} if tally.first_failure else {}),
        "Tables": out,
    }
    report(shared, result, facts(rows))
    return SOME_FAILED if tally.first_failure else 0
