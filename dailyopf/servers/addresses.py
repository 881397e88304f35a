"""Which servers a command uses: those the environment names, else those of a running `up`."""

import fcntl
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

from dailyopf.process import environment
from dailyopf.servers.access import PASSWORD, USER, password
from dailyopf.servers.embedded import client_environment, embedded_prefect, past_any_proxy
from dailyopf.store.faults import ServerError, diagnosed, without_secrets
from dailyopf.store.home import Home
from opfcore.errors import InputError, OpfError

FORMAT = 1
PREFECT, MLFLOW = "PREFECT_API_URL", "MLFLOW_TRACKING_URI"


@contextmanager
def published(home: Home, addresses: Mapping[str, str]) -> Iterator[None]:
    """Offer servers, by their variables, to the home's other commands until the block ends."""
    path = home.root / "servers.json"
    path.write_text(json.dumps({"format": FORMAT, "addresses": addresses}))
    with path.open() as file:
        # The lock, not the file, says that they run: it ends with this process, even on SIGKILL.
        fcntl.flock(file, fcntl.LOCK_EX)
        try:
            yield
        finally:
            path.unlink(missing_ok=True)


@contextmanager
def running_servers(home: Home) -> Iterator[None]:
    """Point this process at the servers of `up`, but for those that the user has named."""
    found = {name: url for name, url in _published(home).items() if not os.environ.get(name)}
    with diagnosed(home), pointed_at(home, found):
        yield


@contextmanager
def pointed_at(home: Home, addresses: Mapping[str, str]) -> Iterator[None]:
    """Point this process and its children at servers on this machine."""
    variables = {**addresses, **past_any_proxy()} if addresses else {}
    if PREFECT in addresses:
        variables |= client_environment(home.root, addresses[PREFECT])
    if MLFLOW in addresses and (secret := password()):
        variables |= {"MLFLOW_TRACKING_USERNAME": USER, "MLFLOW_TRACKING_PASSWORD": secret}
    with environment(variables):
        yield


@contextmanager
def orchestration(home: Home) -> Iterator[Callable[[], None]]:
    """Find or start a Prefect server. The function yielded returns once a flow can run on it."""
    with running_servers(home), ExitStack() as stack:
        if os.environ.get(PREFECT):
            yield check_prefect
        else:
            yield stack.enter_context(embedded_prefect(home.root))


def check_prefect() -> None:
    """Raise unless the Prefect server of the environment answers and accepts our credentials."""
    import httpx
    from prefect import get_client

    url = without_secrets(os.environ[PREFECT])
    try:
        with get_client(sync_client=True) as client:
            client.hello()
    except httpx.HTTPStatusError as error:
        refused = error.response.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN)
        fix = (
            f"Set PREFECT_API_AUTH_STRING to its user:password, or {PASSWORD} if `up` runs it."
            if refused
            else f"Check {PREFECT}, which ends in /api."
        )
        code = error.response.status_code
        raise ServerError(f"Prefect at {url} answered {code}. {fix}") from None
    except httpx.HTTPError:
        raise ServerError(
            f"Prefect at {url} does not answer. Start it, or unset {PREFECT} to run without it."
        ) from None


def _published(home: Home) -> dict[str, str]:
    path = home.root / "servers.json"
    try:
        with path.open() as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                content = json.load(file)
            else:
                return {}
    except FileNotFoundError:
        return {}
    except ValueError:
        raise OpfError(f"{path} is damaged. Restart `dailyopf up`, which writes it.") from None
    if content["format"] > FORMAT:
        raise InputError(f"{path}: a newer release runs `dailyopf up` here. Upgrade dailyopf.")
    return dict(content["addresses"])
