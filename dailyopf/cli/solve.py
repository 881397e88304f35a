"""`dailyopf solve`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from dailyopf.cli.options import (
    DEFAULT_DAY,
    DEFAULT_SECURITY,
    DEFAULTS,
    By,
    DayOptions,
    Files,
    Scale,
    SecurityOptions,
    Shared,
    open_home,
)
from dailyopf.cli.output import facts, report, tell
from opfcore.solvers.names import TITLES, SolverName

SOME_NOT_CERTIFIED = 3


def solve(
    *,
    loads: Files = None,
    out: Annotated[Path, Parameter(metavar="DIR")],
    grid: Annotated[str | None, Parameter(metavar="NAME|FILE")] = None,
    model: Annotated[str | None, Parameter(metavar="champion|day|VERSION")] = None,
    raw: bool = False,
    exact: bool = False,
    solver: SolverName | None = None,
    prices: bool = False,
    relax: bool = False,
    format: Literal["parquet", "csv"] = "parquet",
    timezone: Annotated[str | None, Parameter(metavar="TZ")] = None,
    by: By | None = None,
    scale: Scale | None = None,
    operations: DayOptions = DEFAULT_DAY,
    security: SecurityOptions = DEFAULT_SECURITY,
    shared: Shared = DEFAULTS,
) -> int:
    """Dispatch the snapshots of a load file. Exits 3 if any is failed or relaxed, with all written.

    Parameters
    ----------
    loads
        Load files, folders or patterns. With --exact and none, the case's own loads.
    out
        The folder for the tables: snapshots, generators, buses, branches, constraints and
        contingencies.
    grid
        The grid, unless the home or the settings name just one.
    model
        The version that answers. By default, the champion. With day, each snapshot's own day's.
    raw
        Stop after the power flow, with no check and no repair.
    exact
        Use the solver alone, which needs no model. It gives prices too.
    solver
        With auto, the default, the native solver, and IPOPT where that does not finish.
    prices
        Give nodal prices and the binding limits. The solver finishes the model's answers.
    relax
        Where no dispatch is feasible, break limits and then drop load, at the least penalty.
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
    from dailyopf.cli.replaced import tell_replaced
    from dailyopf.cli.working import working
    from dailyopf.process import importing
    from opfcore.errors import InputError

    if raw and exact:
        raise InputError("--raw and --exact exclude each other. Give one of them, or neither.")
    if raw and (prices or relax):
        raise InputError("--prices and --relax need the solver, which --raw leaves out.")
    if raw and security.secure:
        raise InputError(
            "--secure needs the solver, which --raw leaves out. "
            "To check raw answers, give --contingencies all."
        )
    if not loads and not exact:
        raise InputError("Give --loads, or --exact to solve the case as it stands.")
    if not loads and (by or scale or timezone):
        raise InputError("--by, --scale and --timezone say how to read loads. Give --loads too.")
    if not loads and (operations.generators or operations.plan or operations.outages):
        raise InputError("--generators, --plan and --outages go by time stamps. Give --loads too.")
    reading = {"loads.timezone": timezone, "loads.by": by, "loads.scale": scale}
    chosen: dict[str, object] = {"grid": grid, "loads.files": loads, "training.solver": solver}
    chosen |= {"model": model, "prices": prices or None, "relax": relax or None}
    chosen |= operations.overrides() | security.overrides() | ({"secure": False} if raw else {})
    home, settings = open_home(shared, chosen | reading)
    security.require_used(settings, training=False)
    out = out.expanduser().absolute()
    with working() as stop_if_interrupted, progress() as show:
        with importing():
            from dailyopf.cli.answerers import Answerer, exact_answerer, model_answerer
            from dailyopf.cli.answering import answer_all
            from dailyopf.cli.asked import asked_of
            from dailyopf.cli.by_day import runs_by_day
            from dailyopf.cli.destination import check_output, spare_all_inputs
            from opfcore.inputs.loads.stream import stream_loads

        files = settings.loads.files if loads else ()
        check_output(out, format, files)
        stream = (
            stream_loads(files, settings.loads, default_timezone=settings.timezone)
            if loads
            else None
        )

        def answerer_of(which: str | None) -> Answerer:
            if exact:
                return exact_answerer(home, settings, which, stream)
            return model_answerer(home, settings, which or "champion", stream, raw=raw)

        by_day = settings.model == "day"
        runs = runs_by_day(home, settings, answerer_of) if by_day and stream else None
        if runs and stream:
            answerer, _ = next(runs(stream.first.timestamps))
        else:
            answerer = answerer_of("champion" if by_day else settings.model)
        asked = asked_of(answerer, stream, settings, operations, rescale=bool(scale), runs=runs)
        # The settings' own files are inputs too, though an option has replaced them here.
        for named in (settings, open_home(shared)[1]):
            spare_all_inputs(out, format, named, asked.days)
        replaced = tell_replaced(shared, settings, training=False)
        for warning in asked.warnings:
            tell(warning, "yellow")
        tally = answer_all(answerer, asked, out, format, show, stop_if_interrupted)
    versions = sorted(filter(None, tally.versions))
    result = {
        "snapshots": asked.count,
        "status": tally.status,
        "solve_seconds": tally.seconds,
        "model": answerer.model,
        "version": answerer.version if len(versions) == 1 else None,
        "out": out,
        "warnings": [*replaced, *asked.warnings],
        "by_solver": tally.by_solver,
        "iterations": tally.iterations,
        "versions": versions,
        **tally.security.as_json(),
    }
    title = TITLES["ipopt" if settings.training.solver == "ipopt" else "native"]
    fallbacks = tally.by_solver["ipopt"] if settings.training.solver == "auto" else 0
    listed = f"version{'s' * (len(versions) > 1)} {', '.join(map(str, versions))}"
    rows = {
        "Answered by": title if exact else f"{answerer.model}, {listed}",
        "Snapshots": f"{asked.count} in {tally.seconds:.2f} s",
        "Status": ", ".join(f"{count} {name}" for name, count in tally.status.items() if count),
        **({"Sent to IPOPT": fallbacks} if fallbacks else {}),
        **{f"First {name}": cause for name, cause in tally.first.items()},
        **tally.security.in_words(),
        **tally.prices.in_words(),
        "Tables": out,
    }
    report(shared, result, facts(rows))
    return SOME_NOT_CERTIFIED if tally.first else 0
