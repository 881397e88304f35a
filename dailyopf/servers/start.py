"""Starting what `dailyopf up` runs."""

import json
import os
import socket
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from filelock import Timeout

from dailyopf.deployments.processes import Child, child
from dailyopf.process import importing
from dailyopf.servers.access import PASSWORD, TOKEN, allowed_hosts, is_outward, password, token
from dailyopf.servers.addresses import MLFLOW, PREFECT, check_prefect, pointed_at, published
from dailyopf.servers.embedded import LOOPBACK, prefect_server
from dailyopf.servers.listening import listen, listen_if_guarded, url_of
from dailyopf.servers.pages import served_pages
from dailyopf.servers.service import USUAL_PORT
from dailyopf.store.databases import check_database
from dailyopf.store.faults import explained, without_secrets
from dailyopf.store.home import Home
from dailyopf.store.settings import Settings
from opfcore.errors import InputError

DASHBOARD_PASSWORD = "DAILYOPF_DASHBOARD_PASSWORD"


@dataclass(frozen=True)
class ServerPorts:
    """Where the user wants each server. None is the usual port, or else any."""

    prefect: int | None
    mlflow: int | None
    dashboard: int | None
    dashboard_host: str
    service: int | None
    service_host: str


def start_servers(
    stack: ExitStack,
    home: Home,
    settings: Settings,
    config: str | None,
    overrides: Mapping[str, object],
    ports: ServerPorts,
    tell: Callable[..., None],
) -> tuple[dict[str, str], list[Child]]:
    """Start everything, to be stopped by `stack`. Return the addresses and the processes.

    Each run reads `config` afresh, with `overrides` over it.
    `tell(message, style)` shows progress and warnings to the user.
    """
    try:
        stack.enter_context(home.lock("up").acquire(timeout=0))
    except Timeout:
        raise InputError(
            f"`dailyopf up` already runs in {home.root}. Stop that one, or give another --home."
        ) from None
    allowed_hosts()  # a fault in the list is refused before anything starts
    settings.require_trainable()
    dashboard_password = os.environ.get(DASHBOARD_PASSWORD) or password()
    pages = stack.enter_context(_dashboard_listener(ports, dashboard_password))
    reserved = stack.enter_context(_service_listener(ports, tell))
    tell("Starting the servers.")
    ours: dict[str, str] = {}
    children: dict[str, Child] = {}
    if not os.environ.get(PREFECT):
        ours[PREFECT], children[PREFECT] = _start_prefect(stack, home, ports.prefect)
    stack.enter_context(pointed_at(home, ours))
    with importing():
        from dailyopf.dashboard.site import refresh
        from dailyopf.deployments.schedule import day_ahead_schedule
        from dailyopf.run.model_on_case import require_case_to_rate
        from dailyopf.store.naming import varies_by_day
        from dailyopf.store.registry import Registry
        from opfcore.formats.grids import read_grid

    # What would fail the first run is refused now, while somebody is looking.
    day_ahead_schedule(settings)
    require_case_to_rate(settings)
    if settings.grid and not varies_by_day(settings.grid):
        read_grid(settings.grid, emergency_rating=settings.emergency_rating)
    if not os.environ.get(MLFLOW):
        check_database(home.mlflow_database)
    with explained():
        Registry(home).names()  # this also creates the home's store, before a server opens it
    if not os.environ.get(MLFLOW):
        ours[MLFLOW], children[MLFLOW] = _start_mlflow(stack, home, ports.mlflow)
    stack.enter_context(pointed_at(home, ours))
    rating = overrides.get("emergency_rating")
    service_url, service = _start_service(stack, home, config, reserved, ports.service_host, rating)
    refresh(home)
    for name, server in children.items():
        server.wait_until_healthy(f"{ours[name]}/health")
    check_prefect()
    scheduler = _start_scheduler(stack, home, config, overrides)
    service.wait_until_healthy(f"{service_url}/health")
    # Last, so that its /health speaks for the whole.
    stack.enter_context(
        served_pages(home.dashboard, pages, dashboard_password, ports.dashboard_host)
    )
    stack.enter_context(published(home, ours))
    if not password() and (ours or not dashboard_password):
        tell(
            f"There is no password: any user of this machine can use the servers. Set {PASSWORD}.",
            "yellow",
        )
    addresses = {
        "dashboard": url_of(pages),
        "service": service_url,
        "prefect": without_secrets(os.environ[PREFECT]).rstrip("/").removesuffix("/api"),
        "mlflow": without_secrets(os.environ[MLFLOW]),
    }
    return addresses, [*children.values(), scheduler, service]


def _start_prefect(stack: ExitStack, home: Home, port: int | None) -> tuple[str, Child]:
    with listen(LOOPBACK, port, 4200, "--prefect-port") as listener:
        url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
        settings = {
            "PREFECT_SERVER_UI_API_URL": "/api",  # relative, so that it works through a tunnel
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home.prefect / "pages"),
            "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": url,  # by default, any web site could call it
        }
        return f"{url}/api", stack.enter_context(prefect_server(home.root, listener, settings))


def _start_mlflow(stack: ExitStack, home: Home, port: int | None) -> tuple[str, Child]:
    with listen(LOOPBACK, port, 5000, "--mlflow-port") as listener:
        port = listener.getsockname()[1]
    names = [host for host in allowed_hosts() if ":" not in host]
    hosts = [f"{name}{any_port}" for name in names for any_port in ("", ":*")]
    origins = [f"{scheme}://{host}" for scheme in ("http", "https") for host in hosts]
    command = [
        *("mlflow", "server", "--host", LOOPBACK, "--port", port, "--workers", 1),
        *("--backend-store-uri", home.mlflow_uri, "--no-serve-artifacts"),
        *("--default-artifact-root", home.mlflow_artifacts.as_uri()),
        *("--allowed-hosts", ",".join(hosts), "--cors-allowed-origins", ",".join(origins)),
        *("--uvicorn-opts", "--no-access-log"),
        *(("--app-name", "dailyopf") if password() else ()),
    ]
    variables = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    log = home.mlflow / "server.log"
    server = child("The MLflow server", command, home.mlflow, variables, log=log)
    return f"http://{LOOPBACK}:{port}", stack.enter_context(server)


def _start_service(
    stack: ExitStack,
    home: Home,
    config: str | None,
    reserved: socket.socket,
    name: str,
    emergency_rating: object,
) -> tuple[str, Child]:
    """Run `dailyopf serve` as a process, so that nothing else takes the interpreter from it."""
    with reserved:
        url, (host, port) = url_of(reserved), reserved.getsockname()[:2]
        host = name if is_outward(reserved) else host
    command = ["dailyopf.cli.main", "serve", "--host", host, "--port", port]
    if emergency_rating:  # or it would hold answers to other ratings than the runs do
        command += ["--emergency-rating", emergency_rating]
    log = home.root / "service.log"
    return url, stack.enter_context(
        child("The service", command, home.root, _site(home, config), log=log)
    )


def _site(home: Home, config: str | None) -> dict[str, str]:
    """Return what a child needs to find the same files from another working folder."""
    registry, prefix = os.environ[MLFLOW], "sqlite:///"
    if registry.startswith(prefix) and not registry.startswith(f"{prefix}/"):
        registry = f"{prefix}{Path.cwd()}/{registry.removeprefix(prefix)}"
    return {
        MLFLOW: registry,
        "DAILYOPF_HOME": str(home.root),
        "DAILYOPF_CONFIG": str(Path(config).expanduser().absolute()) if config else "",
    }


def _start_scheduler(
    stack: ExitStack, home: Home, config: str | None, overrides: Mapping[str, object]
) -> Child:
    """Start the process that serves the deployments, and wait until it has registered them."""
    variables = _site(home, config) | {"DAILYOPF_WORKER_OVERRIDES": json.dumps(overrides)}
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            descriptor = theirs.fileno()
            command = ["dailyopf.deployments.scheduler", descriptor]
            scheduler = stack.enter_context(
                child("The scheduler", command, home.prefect, variables, descriptors=[descriptor])
            )
        if not ours.recv(1):
            scheduler.process.wait()
            scheduler.check()
    return scheduler


def _service_listener(ports: ServerPorts, tell: Callable[..., None]) -> socket.socket:
    """A site that has set no token keeps its daily runs, and its service stays on loopback."""
    port = ports.service, USUAL_PORT, "--service-port"
    if listener := listen_if_guarded(ports.service_host, *port, token()):
        return listener
    tell(f"The service listens on loopback alone, until {TOKEN} is set.", "yellow")
    return listen(LOOPBACK, *port)


def _dashboard_listener(ports: ServerPorts, secret: str | None) -> socket.socket:
    port = ports.dashboard, 8080, "--dashboard-port"
    if listener := listen_if_guarded(ports.dashboard_host, *port, secret):
        return listener
    raise InputError(
        f"--dashboard-host {ports.dashboard_host} lets other machines read the dashboard. "
        f"Set {DASHBOARD_PASSWORD} or {PASSWORD} first."
    )
