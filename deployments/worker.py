"""Running the deployments' runs, one at a time, since each uses every core.

Prefect's own runner asks the server which code to run, and tells nobody of a run that was killed.
This worker takes only a run's time and parameters from the server.
"""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Pending

from dailyopf.deployments.processes import child
from dailyopf.deployments.recovery import UNFINISHED, report_kill, retry_later
from dailyopf.deployments.runs import worker_settings
from dailyopf.run.killed import close_run
from dailyopf.store.faults import without_secrets
from dailyopf.store.settings import Settings
from opfcore.errors import OpfError

_POLL_SECONDS = 2
_STOP_SECONDS = 10  # less than this process gets itself, so that it can still record the stop
_CANCELLED = (StateType.CANCELLING, StateType.CANCELLED)

Value = TypeVar("Value")
logger = logging.getLogger(__name__)


def work(client: SyncPrefectClient, flow_names: Mapping[UUID, str], settings: Settings) -> None:
    """Run what falls due of these deployments, until an interrupt."""
    deployments = list(flow_names)
    while True:
        with suppress(ObjectNotFound):  # somebody deleted the run
            run = _until_answered(_claim, client, deployments)
            if run and run.deployment_id and run.deployment_id in flow_names:
                code = _execute(client, run, flow_names[run.deployment_id], deployments)
                _until_answered(_settle, client, run, code, settings)
                continue
        time.sleep(_POLL_SECONDS)


def _claim(client: SyncPrefectClient, deployments: list[UUID]) -> FlowRun | None:
    for due in client.get_scheduled_flow_runs_for_deployments(deployments, datetime.now(UTC)):
        if client.set_flow_run_state(due.id, Pending()).status == SetStateStatus.ACCEPT:
            return client.read_flow_run(due.id)
    return None


def _execute(
    client: SyncPrefectClient, run: FlowRun, flow: str, deployments: list[UUID]
) -> int | None:
    """Run a flow in its own process, and return its exit code, or None if it was cancelled."""
    command = ["dailyopf.deployments.flow_process", flow, run.id]
    # So that Prefect's page says what a run is waiting for.
    loggers = filter(None, [os.environ.get("PREFECT_LOGGING_EXTRA_LOGGERS"), "dailyopf"])
    variables = {"PREFECT_LOGGING_EXTRA_LOGGERS": ",".join(loggers)}
    try:
        with child(
            "The run", command, Path.cwd(), variables, stop_seconds=_STOP_SECONDS
        ) as started:
            while not _is_cancelled(client, run, deployments):
                with suppress(subprocess.TimeoutExpired):
                    return started.process.wait(_POLL_SECONDS)
    except KeyboardInterrupt:
        with suppress(httpx.HTTPError, ObjectNotFound):
            if client.read_flow_run(run.id).state_type in UNFINISHED:
                close_run(client, run, Crashed(message="It was cut off by stopping `dailyopf up`."))
        raise
    return None


def _is_cancelled(client: SyncPrefectClient, run: FlowRun, deployments: list[UUID]) -> bool:
    try:
        # Prefect shows deployments as not ready when nobody has asked for their runs for a minute.
        client.get_scheduled_flow_runs_for_deployments(deployments, limit=1)
        state = client.read_flow_run(run.id).state_type
    except httpx.HTTPError:
        return False
    return state in _CANCELLED


def _settle(client: SyncPrefectClient, run: FlowRun, code: int | None, settings: Settings) -> None:
    """Deal with a run whose process ended without finishing it."""
    run = client.read_flow_run(run.id)
    # The state alone does not tell: a flow that is ended for a cancellation calls itself crashed.
    if code is None or run.state_type in _CANCELLED:
        close_run(client, run, Cancelled())
    elif run.state_type in UNFINISHED:
        cause = f"ended with exit code {code}" if code >= 0 else f"was killed by signal {-code}"
        hint = ", as happens when memory runs out" if code == -signal.SIGKILL else ""
        report_kill(client, run, f"Its process {cause}{hint}.", _current(settings), retry=True)
    elif code == os.EX_TEMPFAIL:
        retry_later(client, run, _current(settings))


def _current(settings: Settings) -> Settings:
    """Return the settings as a run would read them now, or else those that `up` started with."""
    with suppress(OpfError):
        return worker_settings()
    return settings


def _until_answered(step: Callable[..., Value], *arguments: object) -> Value:
    """Outlast a restart of an outside Prefect server."""
    while True:
        try:
            return step(*arguments)
        except httpx.HTTPError as error:
            logger.warning("Prefect does not answer: %s", without_secrets(repr(error)))
            time.sleep(_POLL_SECONDS)
