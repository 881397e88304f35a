"""Opening a port, and serving an application on it from a thread."""

import errno
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import uvicorn

from dailyopf.servers.access import Guard, is_outward
from opfcore.errors import InputError, OpfError


def listen(host: str, port: int | None, usual: int, option: str) -> socket.socket:
    """Open `port`. With none, open the usual one, or any if that is taken."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, usual if port is None else port), family=family)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return socket.create_server((host, 0), family=family)
        if error.errno in (errno.EADDRINUSE, errno.EACCES):
            cause = os.strerror(error.errno)
            raise InputError(f"{option} {port}: {cause}. Give another port.") from None
        raise InputError(f"{host} is not an address of this machine. Give one that is.") from None


def listen_if_guarded(
    host: str, port: int | None, usual: int, option: str, secret: str | None
) -> socket.socket | None:
    """Like `listen`, but open nothing that other machines could use without a secret."""
    listener = listen(host, port, usual, option)
    if secret or not is_outward(listener):
        return listener
    listener.close()
    return None


def url_of(listener: socket.socket) -> str:
    """Return the address that a socket listens on."""
    host, port = listener.getsockname()[:2]
    return f"http://{f'[{host}]' if ':' in host else host}:{port}"


@contextmanager
def serving(guard: Guard, listener: socket.socket, name: str, grace_seconds: int) -> Iterator[None]:
    """Serve until the block ends, and then give the requests under way some time to finish.

    The guard also lets `name` in, and the machine's own names if others can reach it.
    """
    outward = is_outward(listener)
    names = [name, socket.gethostname(), socket.getfqdn()] if outward else [name]
    guard = replace(guard, hosts=[*guard.hosts, *map(str.lower, names)], any_address=outward)
    # asyncio sets this only on sockets of its own. Without it, a small answer can wait 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    server = uvicorn.Server(
        uvicorn.Config(
            guard, log_config=None, access_log=False, timeout_graceful_shutdown=grace_seconds
        )
    )
    thread = threading.Thread(target=server.run, args=[[listener]], daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise OpfError(f"The server on {url_of(listener)} did not start.")
            time.sleep(0.01)
        yield
    finally:
        server.should_exit = True
        thread.join()
