"""The process of a Prefect server: `python -m dailyopf.servers.prefect_process SOCKET`.

It serves on an inherited socket until it gets SIGTERM, with its database in the working folder.
"""

import asyncio
import gc
import signal
import socket
import sys
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from dailyopf.servers.access import Guard, allowed_hosts
from dailyopf.servers.prefect_database import prepare_database

_DRAIN_SECONDS = 20


def serve(listener: socket.socket) -> None:
    """Serve Prefect's API, and record every event received before returning."""
    # Importing the server makes a million lasting objects, which the collector would keep scanning.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app()
    run_services = app.router.lifespan_context

    @asynccontextmanager
    async def lifespan(app: Any) -> AsyncIterator[None]:
        await prepare_database(Path.cwd())
        async with run_services(app):
            gc.freeze()
            gc.enable()
            yield
            await _events_recorded()

    app.router.lifespan_context = lifespan
    # The password is Prefect's own to check, since its page and its event streams must send it.
    guarded = Guard(app, allowed_hosts())
    config = uvicorn.Config(
        guarded, log_level="warning", lifespan="on", timeout_graceful_shutdown=3
    )
    uvicorn.Server(config).run([listener])


async def _events_recorded() -> None:
    """Wait for the server's queues: task runs reach the database through them."""
    from prefect.server.utilities.messaging.memory import METRICS

    deadline = time.monotonic() + _DRAIN_SECONDS
    while time.monotonic() < deadline:
        if METRICS["events"]["consumed"] >= METRICS["events"]["published"]:
            return
        await asyncio.sleep(0.02)


if __name__ == "__main__":
    # uvicorn raises the signal again once it has shut down, which skips Python's slow exit.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    serve(socket.socket(fileno=int(sys.argv[1])))
