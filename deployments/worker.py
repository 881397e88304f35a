"""Running the deployments' runs, one at a time, since each uses every core.

Prefect's own runner asks the server which code to run, and tells nobody of a run that was killed.
This worker takes only a run's time and parameters from the server.
"""

import os
import signal
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import cast
from uuid import UUID

import httpx
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed

from dailyopf.deployments.claims import Claimant
from dailyopf.deployments.patient import PatientClient
from dailyopf.deployments.processes import child
from dailyopf.deployments.recovery import (
    UNFINISHED,
    report_kill,
    retry_later,
    runs_under_way,
    take_up,
)
from dailyopf.deployments.runs import worker_settings
from dailyopf.run.killed import close_run
from dailyopf.store.settings import Settings
from opfcore.errors import OpfError

POLL_SECONDS = 2.0
# Waits are counted in answered polls, so that neither an outage nor a wrong clock ends them early.
RENEW_POLLS = 5
ABANDONED_POLLS = 45
START_POLLS = 300

_STOP_SECONDS = 10  # less than this process gets itself, so that it can still record the stop
_CANCELLED = (StateType.CANCELLING, StateType.CANCELLED)


class Worker:
    """Starts the runs of some deployments, whose flows it knows by name."""

    def __init__(
        self,
        client: SyncPrefectClient,
        claimant: Claimant,
        flow_names: Mapping[UUID, str],
        settings: Settings,
    ) -> None:
        self._hasty_client, self._claimant, self._first_settings = client, claimant, settings
        self._client = cast(SyncPrefectClient, PatientClient(client, self._settings))
        self._flow_names, self._deployments = flow_names, list(flow_names)
        self._unchanged_polls: dict[tuple[UUID, datetime | None], int] = {}

    def work(self) -> None:
        """Run what falls due, until an interrupt."""
        while True:
            with suppress(ObjectNotFound):  # somebody deleted the run
                self._take_up_abandoned()
                if run := self._claim():
                    self._execute(run)
                    continue
            time.sleep(POLL_SECONDS)

    def _take_up_abandoned(self) -> None:
        under_way = runs_under_way(self._client, self._deployments)
        runs = {(run.id, run.updated): run for run in under_way}
        self._unchanged_polls = {key: self._unchanged_polls.get(key, 0) + 1 for key in runs}
        for key, run in runs.items():
            if self._unchanged_polls[key] > ABANDONED_POLLS:
                cause = f"It was left {run.state_name}, and no worker is running it."
                take_up(self._client, run, cause, self._settings())

    def _claim(self) -> FlowRun | None:
        now = datetime.now(UTC)
        for due in self._client.get_scheduled_flow_runs_for_deployments(self._deployments, now):
            if due.deployment_id in self._flow_names and (
                run := self._claimant.claim(self._client, due.id)
            ):
                return run
        return None

    def _execute(self, run: FlowRun) -> None:
        """Run a flow in its own process."""
        flow = self._flow_names[cast(UUID, run.deployment_id)]
        command = ["dailyopf.deployments.flow_process", flow, run.id, self._claimant.name]
        # So that Prefect's page says what a run is waiting for.
        loggers = filter(None, [os.environ.get("PREFECT_LOGGING_EXTRA_LOGGERS"), "dailyopf"])
        variables = {"PREFECT_LOGGING_EXTRA_LOGGERS": ",".join(loggers)}
        try:
            self._claimant.renew(self._client, run.id)
            with child(
                "The run", command, Path.cwd(), variables, stop_seconds=_STOP_SECONDS
            ) as started:
                cause = self._watch(run.id, started.process)
        except KeyboardInterrupt:
            with suppress(httpx.HTTPError, ObjectNotFound):
                run = self._hasty_client.read_flow_run(run.id)
                if run.state_type in UNFINISHED and not self._claimant.has_lost(run):
                    stopped = "It was cut off by stopping `dailyopf up`."
                    close_run(self._hasty_client, run, Crashed(message=stopped))
            raise
        except OSError as error:
            cause = f"Its process could not be started: {error}."
            report_kill(self._client, run, cause, self._settings(), retry=True)
        else:
            self._settle(run.id, started.process.returncode, cause)

    def _watch(self, run_id: UUID, process: subprocess.Popen[bytes]) -> str | None:
        """Wait until the process ends or must be ended. Say how, or None if it was cancelled."""
        for poll in count(1):
            with suppress(subprocess.TimeoutExpired):
                return _ending(process.wait(POLL_SECONDS))
            # Prefect shows a deployment as not ready if nobody asks for its runs for a minute.
            self._client.get_scheduled_flow_runs_for_deployments(self._deployments, limit=1)
            run = self._client.read_flow_run(run_id)
            stuck = run.state_type == StateType.PENDING and poll > START_POLLS
            if stuck or self._claimant.has_lost(run):
                process.kill()  # on SIGTERM it would write a state over the new holder's
                return "Its process hung before the run began."
            if run.state_type in _CANCELLED:
                break
            if poll % RENEW_POLLS == 0:
                self._claimant.renew(self._client, run_id)
        return None

    def _settle(self, run_id: UUID, code: int, cause: str | None) -> None:
        """Deal with a run whose process ended without finishing it."""
        run = self._client.read_flow_run(run_id)
        if self._claimant.has_lost(run):
            return
        failed = run.state_type == StateType.FAILED
        # The state alone does not tell: a flow that is ended to cancel it calls itself crashed.
        if cause is None or run.state_type in _CANCELLED:
            close_run(self._client, run, Cancelled())
        elif run.state_type in UNFINISHED or (failed and code == os.EX_UNAVAILABLE):
            report_kill(self._client, run, cause, self._settings(), retry=True)
        elif code == os.EX_TEMPFAIL:
            retry_later(self._client, run, self._settings())

    def _settings(self) -> Settings:
        """Return the settings as a run would read them now, or else those `up` started with."""
        with suppress(OpfError):
            return worker_settings()
        return self._first_settings


def _ending(code: int) -> str:
    if code == os.EX_UNAVAILABLE:
        return "Its process got no answer from Prefect."
    if code >= 0:
        return f"Its process ended with exit code {code}."
    hint = ", as happens when memory runs out" if code == -signal.SIGKILL else ""
    return f"Its process was killed by signal {-code}{hint}."
