"""Running the real-time service."""

import gc
import logging
import socket
import threading
import time
from collections.abc import Callable
from importlib import import_module

from threadpoolctl import threadpool_limits

from dailyopf.process import importing, set_defaults
from dailyopf.servers.access import TOKEN, Guard, allowed_hosts, password, token
from dailyopf.servers.listening import listen_if_guarded, serving
from dailyopf.store.home import Home
from dailyopf.store.settings import Settings
from opfcore.errors import InputError

USUAL_PORT = 8000
SAVE_SECONDS = 15  # redrawing the dashboard takes the interpreter from the requests
GRACE_SECONDS = 10

logger = logging.getLogger(__name__)


def service_listener(host: str, port: int | None) -> socket.socket:
    """Open the service's port, unless others could use it without a token."""
    allowed_hosts(), password()  # a fault in either is refused before anything starts
    if listener := listen_if_guarded(host, port, USUAL_PORT, "--port", token()):
        return listener
    raise InputError(f"Other machines can reach {host}. Set {TOKEN} first.")


def run_service(
    home: Home, settings: Settings, listener: socket.socket, name: str, ready: Callable[[], None]
) -> None:
    """Answer requests and follow the registry, until an interrupt."""
    # The next poll is the retry. MLflow's own would hide that the registry is down, or is back.
    set_defaults({"MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0", "MLFLOW_HTTP_REQUEST_TIMEOUT": "20"})
    with importing():
        from dailyopf.service.app import OPEN_PATHS, create_app
        from dailyopf.service.follower import POLL_SECONDS, Follower
        from dailyopf.service.metrics import Metrics

        import_module("opfcore.dispatch.model")  # torch takes seconds, which a first model lacks
    # The matrices are too small to gain from more, and idle threads would spin against the kernels.
    threadpool_limits(1)
    follower = Follower(home, settings)
    metrics = Metrics(follower)
    app = create_app(follower, metrics, settings)
    guard = Guard(app, allowed_hosts(), password(), token=token(), open_paths=OPEN_PATHS)
    follower.poll()
    if follower.registry_fault:
        logger.warning("%s", follower.registry_fault)
    gc.freeze()
    stop = threading.Event()

    def keep_counts() -> None:
        while not stop.wait(SAVE_SECONDS if metrics.save() else POLL_SECONDS):
            pass
        metrics.save()

    # Not between the polls: the dashboard's lock may be held for long.
    counting = threading.Thread(target=keep_counts)
    try:
        counting.start()  # it waits for the thread, so an interrupt may come with that running
        with serving(guard, listener, name, GRACE_SECONDS):
            ready()
            while True:
                time.sleep(POLL_SECONDS)
                follower.poll()
    finally:
        stop.set()
        if counting.is_alive():
            counting.join()
