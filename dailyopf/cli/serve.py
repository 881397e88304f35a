"""`dailyopf serve`."""

import os
import signal
import sys
from contextlib import redirect_stdout, suppress
from typing import Annotated

from cyclopts import Parameter

from dailyopf.cli.options import DEFAULTS, Port, Shared, open_home
from dailyopf.cli.output import facts, report, tell
from opfcore.solvers.names import SolverName


def serve(
    *,
    port: Port = None,
    host: Annotated[str, Parameter(metavar="ADDRESS")] = "127.0.0.1",
    grid: Annotated[str | None, Parameter(metavar="NAME|FILE")] = None,
    solver: SolverName | None = None,
    emergency_rating: Annotated[int | None, Parameter(metavar="N")] = None,
    shared: Shared = DEFAULTS,
) -> None:
    """Answer snapshots over HTTP with the promoted versions, until Ctrl-C or SIGTERM.

    DAILYOPF_API_TOKEN sets a bearer token.

    Parameters
    ----------
    port
        By default 8000, or a free port if that is taken.
    host
        By default 127.0.0.1. One that others can reach needs the token.
    grid
        Serve this grid alone, and not every one in the registry. The case's ratings hold.
    solver
        For requests that name none. With auto, the native solver, and IPOPT behind it.
    emergency_rating
        Which of the case's ratings holds after an outage, counted from 1. By default, the third.
    """
    from dailyopf.cli.working import interrupted_by, working
    from dailyopf.run.model_on_case import require_case_to_rate
    from dailyopf.servers.addresses import running_servers
    from dailyopf.servers.listening import url_of
    from dailyopf.servers.service import run_service, service_listener
    from dailyopf.store.naming import varies_by_day
    from opfcore.formats.grids import read_grid

    chosen = {"grid": grid, "training.solver": solver, "emergency_rating": emergency_rating}
    home, settings = open_home(shared, chosen)
    require_case_to_rate(settings)
    if settings.emergency_rating and settings.grid and not varies_by_day(settings.grid):
        read_grid(settings.grid, emergency_rating=settings.emergency_rating)  # while somebody looks
    sys.stdout.flush()
    # A shell starts background jobs with SIGINT ignored, so that one is asked for as well.
    with (
        suppress(KeyboardInterrupt),
        interrupted_by(signal.SIGINT, signal.SIGTERM),
        service_listener(host, port) as listener,
        os.fdopen(os.dup(1), "w") as output,  # which `working` diverts
        working(),
        running_servers(home),
    ):
        url = url_of(listener)

        def ready() -> None:
            with redirect_stdout(output):
                report(shared, {"url": url}, facts({"Service": url, "OpenAPI": f"{url}/docs"}))
            output.flush()
            tell("Running. Ctrl-C stops it.")

        run_service(home, settings, listener, host, ready)
