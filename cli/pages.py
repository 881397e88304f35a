"""Serving the dashboard's files, behind a password where one is set."""

import base64
import hmac
import mimetypes
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="dailyopf", charset="UTF-8"'}


@contextmanager
def served_pages(folder: Path, listener: socket.socket, password: str | None) -> Iterator[None]:
    """Serve `folder` from a thread until the block ends. `/health` needs no password."""

    async def guard(request: Request, respond: RequestResponseEndpoint) -> Response:
        if password and not _holds(request.headers.get("Authorization", ""), password):
            return PlainTextResponse("The dashboard needs its password.", 401, _CHALLENGE)
        response = await respond(request)
        # Each run rewrites the pages, and a cached one would show yesterday's champion.
        response.headers["Cache-Control"] = "no-cache"
        return response

    mimetypes.add_type("text/plain", ".prom")
    layers = [Middleware(BaseHTTPMiddleware, dispatch=guard), Middleware(GZipMiddleware)]
    files = Mount("/", StaticFiles(directory=folder, html=True), middleware=layers)
    app = Starlette(routes=[Route("/health", PlainTextResponse("ok")), files])
    server = uvicorn.Server(
        uvicorn.Config(app, log_config=None, access_log=False, timeout_graceful_shutdown=2)
    )
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join()


def _holds(header: str, password: str) -> bool:
    """Say whether a Basic header holds the password, under any user name."""
    scheme, _, encoded = header.partition(" ")
    try:
        given = base64.b64decode(encoded).partition(b":")[2]
    except ValueError:
        return False
    return scheme.lower() == "basic" and hmac.compare_digest(given, password.encode())
