"""A Prefect client that outlasts the server's faults, and tells people of a long one."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import httpx
from prefect.client.orchestration import SyncPrefectClient

from dailyopf.run.announce import call_webhook
from dailyopf.store.databases import check_database
from dailyopf.store.faults import check_room, without_secrets
from dailyopf.store.home import Home
from dailyopf.store.settings import Settings
from opfcore.errors import OpfError

RETRY_SECONDS = 2
TELL_AFTER_SECONDS = 300

logger = logging.getLogger(__name__)


class PatientClient:
    """Repeats each call until it is answered, so that no sequence of calls is left half done."""

    def __init__(self, client: SyncPrefectClient, settings: Callable[[], Settings]) -> None:
        self._client, self._settings = client, settings

    def __getattr__(self, method: str) -> Callable[..., Any]:
        return partial(self._until_answered, getattr(self._client, method))

    def _until_answered(self, call: Callable[..., Any], /, *arguments: Any, **named: Any) -> Any:
        began, told, logged = time.monotonic(), False, None
        while True:
            try:
                return call(*arguments, **named)
            except httpx.HTTPError as error:
                fault = f"Prefect fails, so no run can start or end. {_cause(error)}"
            if fault != logged:
                logger.warning("%s", logged := fault)
            if not told and time.monotonic() - began >= TELL_AFTER_SECONDS:
                settings, told = self._settings(), True
                call_webhook(settings.webhook, "failure", settings.name, None, fault)
            time.sleep(RETRY_SECONDS)


def _cause(error: httpx.HTTPError) -> str:
    if isinstance(error, httpx.HTTPStatusError) and error.response.is_server_error:
        try:
            check_room(home := Home.at())
            check_database(home.prefect_database)
        except OpfError as found:
            return str(found)
    return without_secrets(repr(error))
