"""`dailyopf up`."""

import signal
import time
from contextlib import ExitStack, suppress
from typing import Annotated

from cyclopts import Parameter

from dailyopf.cli.options import (
    DEFAULT_DAY,
    DEFAULT_SECURITY,
    DEFAULTS,
    DayOptions,
    Port,
    SecurityOptions,
    Shared,
    open_home,
)
from dailyopf.cli.output import facts, report, tell


def up(
    *,
    prefect_port: Port = None,
    mlflow_port: Port = None,
    dashboard_port: Port = None,
    dashboard_host: Annotated[str, Parameter(metavar="ADDRESS")] = "127.0.0.1",
    service_port: Port = None,
    service_host: Annotated[str, Parameter(metavar="ADDRESS")] = "127.0.0.1",
    operations: DayOptions = DEFAULT_DAY,
    security: SecurityOptions = DEFAULT_SECURITY,
    shared: Shared = DEFAULTS,
) -> None:
    """Run Prefect, MLflow, the schedule, the dashboard and the service, until Ctrl-C or SIGTERM.

    A server that PREFECT_API_URL or MLFLOW_TRACKING_URI names is used, and not started.
    DAILYOPF_PASSWORD puts a password on those that are started.

    Parameters
    ----------
    prefect_port
        By default 4200, or a free port if that is taken.
    mlflow_port
        By default 5000, or a free port if that is taken.
    dashboard_port
        By default 8080, or a free port if that is taken.
    dashboard_host
        By default 127.0.0.1. One that others can reach needs a password.
    service_port
        By default 8000, or a free port if that is taken.
    service_host
        By default 127.0.0.1. One that others can reach needs DAILYOPF_API_TOKEN.
    """
    from dailyopf.cli.working import interrupted_by, working
    from dailyopf.servers.start import ServerPorts, start_servers
    from dailyopf.store.faults import diagnosed

    given = operations.overrides() | security.overrides()
    home, settings = open_home(shared, given)
    security.require_used(settings, training=True)
    # Runs start in another folder, so they get the paths as the settings anchored them.
    overrides = {name: getattr(settings, name) for name in given}
    ports = ServerPorts(
        prefect_port, mlflow_port, dashboard_port, dashboard_host, service_port, service_host
    )
    # A shell starts background jobs with SIGINT ignored, so that one is asked for as well.
    stopping = interrupted_by(signal.SIGINT, signal.SIGTERM)
    with suppress(KeyboardInterrupt), stopping, diagnosed(home), ExitStack() as stack:
        with working():
            addresses, children = start_servers(
                stack, home, settings, shared.config, overrides, ports, tell
            )
        cron, zone = settings.schedule.cron, settings.schedule_timezone
        schedule = {"cron": cron, "timezone": zone, "active": settings.grid is not None}
        rows = {
            "Dashboard": addresses["dashboard"],
            "Service": addresses["service"],
            "Prefect": addresses["prefect"],
            "MLflow": addresses["mlflow"],
            "Schedule": f"{cron} in {zone}"
            if settings.grid
            else "off, because no settings file names a grid; give one with --config",
        }
        report(shared, {**addresses, "schedule": schedule}, facts(rows))
        tell("Running. Ctrl-C stops everything.")
        while True:
            for child in children:
                child.check()
            time.sleep(0.5)
