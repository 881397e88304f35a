"""A Prefect server on the home's database, for as long as one command runs.

Commands that run at once each start their own on the same database, so none depends on another.
"""

import os
import socket
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dailyopf.deployments.processes import Child, child
from dailyopf.process import environment
from dailyopf.servers.access import USER, allowed_hosts, password
from dailyopf.store.databases import check_database
from dailyopf.store.home import Home

LOOPBACK = "127.0.0.1"

# One command needs its history recorded and nothing else: no pages, schedules or automations.
_HISTORY_ONLY = {
    "PREFECT__SERVER_EPHEMERAL": "1",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}


@contextmanager
def embedded_prefect(home: Path) -> Iterator[Callable[[], None]]:
    """Start the server and point this process and its children at it.

    The block begins at once, so that imports and reading overlap the server's start. Call the
    function that it yields before running a flow: it waits until the server answers.
    """
    with ExitStack() as stack:
        with socket.create_server((LOOPBACK, 0)) as listener:
            url = f"http://{LOOPBACK}:{listener.getsockname()[1]}/api"
            server = stack.enter_context(prefect_server(home, listener, _HISTORY_ONLY))
        # The server is gone before anyone could follow a link to it.
        variables = client_environment(home, url) | {"DAILYOPF_PREFECT_UI_URL": ""}
        stack.enter_context(environment(variables))

        def ready() -> None:
            from prefect.settings import temporary_settings

            # Prefect reads the environment only when it is first imported.
            credentials = os.environ.get("PREFECT_API_AUTH_STRING")
            stack.enter_context(
                temporary_settings({"api.url": url, "api.auth_string": credentials})
            )
            server.wait_until_healthy(f"{url}/health")
            stack.callback(_send_queued_events)

        yield ready


@contextmanager
def prefect_server(
    home: Path, listener: socket.socket, settings: Mapping[str, str]
) -> Iterator[Child]:
    """Run a Prefect server on `listener`, with its database in the home."""
    folder = Home.at(home).prefect
    check_database(Home.at(home).prefect_database)
    variables = {
        "PREFECT_HOME": str(folder),
        # Relative to the server's working folder, since a URL cannot hold every path.
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": "sqlite+aiosqlite:///prefect.db",
        "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
        "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
        **_credentials("PREFECT_SERVER_API_AUTH_STRING"),
        **settings,
    }
    allowed_hosts()  # so that a fault in the list is reported here, and not in the server's log
    descriptor = listener.fileno()
    with child(
        "The Prefect server",
        ["dailyopf.servers.prefect_process", descriptor],
        folder,
        variables,
        log=folder / "server.log",
        descriptors=[descriptor],
    ) as server:
        listener.close()  # so that a server that dies refuses its clients, and does not hang them
        yield server


def client_environment(home: Path, url: str) -> dict[str, str]:
    """Return the variables that make Prefect's client use a server on this machine."""
    folder = Home.at(home).prefect
    credentials = _credentials("PREFECT_API_AUTH_STRING")
    return {"PREFECT_API_URL": url, "PREFECT_HOME": str(folder), **credentials, **past_any_proxy()}


def past_any_proxy() -> dict[str, str]:
    """Return the variables that keep requests to this machine away from a site's HTTP proxy."""
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    hosts = "*" if exempt == "*" else ",".join(filter(None, [exempt, LOOPBACK]))
    return {"no_proxy": hosts, "NO_PROXY": hosts}


def _credentials(variable: str) -> dict[str, str]:
    return {variable: f"{USER}:{secret}"} if (secret := password()) else {}


def _send_queued_events() -> None:
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=20)
    EventsWorker.drain_all(timeout=20)
