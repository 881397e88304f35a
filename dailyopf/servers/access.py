"""Who may use the servers that dailyopf starts: by which host names, and with what password."""

import base64
import hmac
import ipaddress
import os
import socket
from collections.abc import Collection
from dataclasses import dataclass
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from opfcore.errors import InputError

PASSWORD, ALLOWED_HOSTS = "DAILYOPF_PASSWORD", "DAILYOPF_ALLOWED_HOSTS"
TOKEN, USER = "DAILYOPF_API_TOKEN", "admin"

_CHALLENGE = {"WWW-Authenticate": 'Basic realm="dailyopf", charset="UTF-8"'}


def password() -> str | None:
    """Return the password of our own servers, if one is set."""
    given = os.environ.get(PASSWORD)
    if given and not given.isascii():  # Prefect's server fails on any other
        raise InputError(f"{PASSWORD} must be in ASCII. Make one with `openssl rand -hex 24`.")
    return given or None


def token() -> str | None:
    """Return the service's bearer token, if one is set."""
    given = os.environ.get(TOKEN, "").strip()
    if not (given.isascii() and given.isprintable()):  # no header could carry it
        raise InputError(f"{TOKEN} must be in ASCII. Make one with `openssl rand -hex 24`.")
    return given or None


def allowed_hosts() -> list[str]:
    """Return loopback's names, those that the user lists, and those that the dashboard links to."""
    listed = os.environ.get(ALLOWED_HOSTS, "").replace(",", " ").split()
    linked = [os.environ.get(f"DAILYOPF_{name}_UI_URL", "") for name in ("PREFECT", "MLFLOW")]
    if unreadable := [text for text in listed if "*" in text or not _host_of(text)]:
        raise InputError(
            f"{ALLOWED_HOSTS}: {unreadable[0]!r} is not a host name. List whole names, as in "
            "opf.example.org,opf."
        )
    return sorted({"127.0.0.1", "localhost", "::1", *map(_host_of, listed + linked)} - {""})


def is_outward(listener: socket.socket) -> bool:
    """Say whether other machines can reach a socket."""
    return not ipaddress.ip_address(listener.getsockname()[0]).is_loopback


@dataclass(frozen=True)
class Guard:
    """Refuses a request for a foreign host, from a foreign page, or without the credentials.

    A web site can point its own name at this machine, and a browser would then let its scripts
    use our servers. Such a request carries that name as its `Host`.
    """

    app: ASGIApp
    hosts: Collection[str]
    password: str | None = None
    any_address: bool = False  # for a server that other machines reach by its IP address
    token: str | None = None  # either it or the password will do
    open_paths: tuple[str, ...] = ("/health",)  # one that ends in a slash is a whole folder

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._refusal(scope)
        await (refusal or self.app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        host = _host_of(headers.get("Host", ""))
        if host not in self.hosts and not (self.any_address and _is_address(host)):
            return PlainTextResponse(f"Unknown host name. Add it to {ALLOWED_HOSTS}.", 403)
        if "Origin" in headers and _host_of(headers["Origin"]) not in (host, *self.hosts):
            return PlainTextResponse(f"Unknown origin. Add its host to {ALLOWED_HOSTS}.", 403)
        scope["trusted"] = self._trusts(headers.get("Authorization", ""))
        folders = tuple(path for path in self.open_paths if path.endswith("/"))
        if (
            scope["trusted"]
            or scope["path"] in self.open_paths
            or scope["path"].startswith(folders)
        ):
            return None
        if self.token:
            challenge = {"WWW-Authenticate": "Bearer"}
            return PlainTextResponse("This server needs its bearer token.", 401, challenge)
        return PlainTextResponse("This server needs its password.", 401, _CHALLENGE)

    def _trusts(self, header: str) -> bool:
        """Say whether a header holds the token, or the password under any user name."""
        scheme, _, encoded = header.partition(" ")
        if self.token and scheme.lower() == "bearer":
            return hmac.compare_digest(encoded.strip().encode(), self.token.encode())
        if not self.password:
            return not self.token
        try:
            given = base64.b64decode(encoded).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and hmac.compare_digest(given, self.password.encode())


def guarded_mlflow() -> ASGIApp:
    """Return MLflow's server behind the password. It is `mlflow server --app-name dailyopf`."""
    from mlflow.server.fastapi_app import app

    return Guard(app, allowed_hosts(), password())


def _host_of(text: str) -> str:
    """Return the host of an address or of `host:port`, in lower case, or "" if there is none."""
    try:
        return urlsplit(text if "://" in text else f"//{text}").hostname or ""
    except ValueError:
        return ""


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
