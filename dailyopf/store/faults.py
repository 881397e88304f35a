"""Failures of disks and servers, as messages that say what to do and hold no secret."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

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
_UNREACHABLE = re.compile("Max retries exceeded|timeout exception|Connection (aborted|broken)")


class UnreachableError(OpfError):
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
    """Turn a fault of the disk or of MLflow into an `OpfError`. Other errors pass."""
    try:
        yield
    except Exception as error:
        if better := _explanation(error):
            # The cause is dropped, because its text may hold an address with a password.
            raise better from None
        raise


def _explanation(error: Exception) -> OpfError | None:
    if isinstance(error, OpfError):
        return None
    text = without_secrets(str(error))
    if _FULL.search(text) or getattr(error, "errno", None) == errno.ENOSPC:
        return OpfError(
            f"The disk is full ({text.splitlines()[0]}). Free some space, for example in the "
            "home's stages folder, and run again."
        )
    library = type(error).__module__.partition(".")[0]
    if library in ("mlflow", "requests", "urllib3", "sqlalchemy"):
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
        return OpfError(f"MLflow at {address} failed: {text}")
    if isinstance(error, OSError) and error.filename:
        return OpfError(f"{error.filename}: {error.strerror}. Check the path and its permissions.")
    return None
