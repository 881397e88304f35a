"""Serving the dashboard's files."""

import mimetypes
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from dailyopf.servers.access import Guard, allowed_hosts
from dailyopf.servers.listening import serving


@contextmanager
def served_pages(
    folder: Path, listener: socket.socket, password: str | None, name: str = "localhost"
) -> Iterator[None]:
    """Serve `folder` from a thread until the block ends. `/health` needs no password."""
    mimetypes.add_type("text/plain", ".prom")
    layers = [Middleware(BaseHTTPMiddleware, dispatch=_never_cached), Middleware(GZipMiddleware)]
    files = Mount("/", StaticFiles(directory=folder, html=True), middleware=layers)
    app = Starlette(routes=[Route("/health", PlainTextResponse("ok")), files])
    with serving(Guard(app, allowed_hosts(), password), listener, name, grace_seconds=2):
        yield


async def _never_cached(request: Request, respond: RequestResponseEndpoint) -> Response:
    """Each run rewrites the pages, and a cached one would show yesterday's champion."""
    response = await respond(request)
    response.headers["Cache-Control"] = "no-cache"
    return response
