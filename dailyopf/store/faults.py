"""Failures of disks and servers, as messages that say what to do and hold no secret."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dailyopf.store.databases import check_database, damaged
from dailyopf.store.home import Home
from opfcore.errors import InputError, OpfError

_SECRET_VARIABLES = (
    "DAILYOPF_API_TOKEN",
    "DAILYOPF_PASSWORD",
    "DAILYOPF_WEBHOOK_URL",
    "MLFLOW_TRACKING_PASSWORD",
    "MLFLOW_TRACKING_TOKEN",
    "PREFECT_API_AUTH_STRING",
    "PREFECT_API_KEY",
)
# Arrow, safetensors and SQLite each report a full disk in words, not by `errno`.
_FULL = re.compile("No space left on device|Disk quota exceeded|database or disk is full")
_TOO_LARGE = "File too large"
_DAMAGED = re.compile("database disk image is malformed|file is not a database")
_UNREACHABLE = re.compile("Max retries exceeded|timeout exception|Connection (aborted|broken)")
_MLFLOW_LIBRARIES = ("mlflow", "requests", "urllib3", "sqlalchemy", "sqlite3")
_PROBE_BYTES = 4 << 20  # more than a database asks for at once


class ServerError(OpfError):
    """Prefect, MLflow or a database failed, and the cause may lie in the home."""


class UnreachableError(ServerError):
    """A server does not answer, and may do so later."""


class DamagedRecordError(OpfError):
    """Neither the home nor the registry has a version's record whole."""


class LateDataError(InputError):
    """An input is missing that may still arrive."""


class DeadlineError(OpfError):
    """A scheduled run stopped waiting for its data."""


def without_secrets(text: str) -> str:
    """Return `text` without the credentials of addresses and of the environment."""
    for name in _SECRET_VARIABLES:
        # Blanking a very short value would garble ordinary words, and show what it is.
        if len(secret := os.environ.get(name, "")) >= 6:
            text = text.replace(secret, "***")
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


@contextmanager
def explained() -> Iterator[None]:
    """Turn a fault of the disk, of MLflow or of Prefect into an `OpfError`. Other errors pass."""
    try:
        yield
    except Exception as error:
        if better := _explanation(error):
            # The cause is dropped, because its text may hold an address with a password.
            raise better from None
        raise


@contextmanager
def diagnosed(home: Home) -> Iterator[None]:
    """Like `explained`, and where a server fails without saying why, look for the cause.

    Enter it before pointing at the home's servers: those named by then are outside ones.
    """
    own = {"MLFLOW_TRACKING_URI": home.mlflow_database, "PREFECT_API_URL": home.prefect_database}
    databases = [path for variable, path in own.items() if not os.environ.get(variable)]
    try:
        with explained():
            yield
    except (ServerError, ChildProcessError) as error:
        if databases:
            check_room(home)
        for path in databases:
            if path.stem in str(error).lower():
                check_database(path)
        raise


def check_room(home: Home) -> None:
    """Raise if the home or the temporary folder can take no more. Only writing shows a quota."""
    for folder in (home.root, tempfile.tempdir):
        try:
            with tempfile.TemporaryFile(dir=folder) as probe:
                probe.write(os.urandom(_PROBE_BYTES))
        except OSError as error:
            if no_room := _no_room(str(error), folder):
                raise no_room from None


def _no_room(text: str, place: object) -> OpfError | None:
    where = f" at {place}" if place else ""
    if full := _FULL.search(text):
        return OpfError(
            f"The disk is full{where} ({full[0]}). Free some space, and run again: all that was "
            "finished is kept."
        )
    if _TOO_LARGE in text:
        return OpfError(
            f"A file{where} has reached the largest size allowed. Raise `ulimit -f`, or use "
            "another disk, and run again: all that was finished is kept."
        )
    return None


def _explanation(error: Exception) -> OpfError | None:
    if isinstance(error, OpfError):
        return None
    text, library = without_secrets(str(error)), type(error).__module__.partition(".")[0]
    place = error.filename if isinstance(error, OSError) else None
    if no_room := _no_room(text, place):
        return no_room if place else ServerError(no_room)  # `diagnosed` may find the place
    if library in _MLFLOW_LIBRARIES:
        return _of_mlflow(text)
    if library == "httpx" or type(error).__name__ == "PrefectHTTPStatusError":
        address = without_secrets(os.environ.get("PREFECT_API_URL", "its address"))
        cause = text.partition("\n")[0] or type(error).__name__
        return ServerError(
            f"Prefect at {address} failed ({cause}). Start it or see its log, and run again: "
            "finished stages are kept."
        )
    if isinstance(error, OSError) and place:
        return OpfError(f"{place}: {error.strerror}. Check the path and its permissions.")
    return None


def _of_mlflow(text: str) -> OpfError:
    address = without_secrets(os.environ.get("MLFLOW_TRACKING_URI") or "the home's database")
    if _UNREACHABLE.search(text):
        return UnreachableError(
            f"MLflow at {address} does not answer. Start it, or correct MLFLOW_TRACKING_URI, "
            "and run again: finished stages are kept."
        )
    if re.search(r"error code 401|401 Client|UNAUTHENTICATED", text):
        return OpfError(
            f"MLflow at {address} refused the credentials. Set MLFLOW_TRACKING_USERNAME and "
            "MLFLOW_TRACKING_PASSWORD, or DAILYOPF_PASSWORD if `dailyopf up` runs it."
        )
    if cause := _DAMAGED.search(text):
        cure = damaged(Path("mlflow", "mlflow.db"), cause[0])
        return ServerError(f"MLflow at {address} failed. In the home that it keeps, {cure}")
    return ServerError(f"MLflow at {address} failed: {text}")
