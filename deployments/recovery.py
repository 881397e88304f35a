"""Runs that were killed, cut off or missed: telling people, and trying them again.

A run is tried again by scheduling that same run, which keeps its operating day and its deadline.
"""

import logging
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any
from uuid import UUID

from prefect import State
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectNotFound
from prefect.states import AwaitingRetry, Cancelled, Crashed, Scheduled

from dailyopf.deployments.claims import Claimant
from dailyopf.deployments.schedule import last_times_for_open_days
from dailyopf.run.announce import announce_failure
from dailyopf.run.killed import close_run
from dailyopf.store.clock import deadline_of, moment
from dailyopf.store.home import Home
from dailyopf.store.naming import name_meant
from dailyopf.store.settings import Settings
from opfcore.errors import OpfError

UNFINISHED = (StateType.PENDING, StateType.RUNNING, StateType.CRASHED)

logger = logging.getLogger(__name__)


def add_missed_runs(client: SyncPrefectClient, deployment_name: str, settings: Settings) -> None:
    """Add the runs that fell due while `up` was down. Prefect plans only a few ahead."""
    try:
        deployment = client.read_deployment_by_name(deployment_name)
    except ObjectNotFound:
        return
    since = [each.created for each in deployment.schedules if each.active and each.created]
    if deployment.paused or not since or not settings.grid:
        return
    for due in last_times_for_open_days(settings, min(since), datetime.now(UTC)):
        later = _runs(client, [deployment.id], expected_start_time={"after_": due})
        day = settings.operating_day(due)
        if not any(_is_day_ahead(run) and _last_day(run, settings) == day for run in later):
            missed: State[Any] = Scheduled(
                scheduled_time=due, message="`up` was down when it fell due."
            )
            once = f"missed {deployment.id} {due.timestamp()}"  # though the request be repeated
            client.create_flow_run_from_deployment(
                deployment.id, state=missed, idempotency_key=once
            )


def make_up_unfinished_runs(
    client: SyncPrefectClient, claimant: Claimant, deployments: list[UUID], settings: Settings
) -> None:
    """At the start of `up`, schedule what was left unfinished, unless its day is over."""
    now = datetime.now(UTC)
    today = _today(settings)

    def in_state(*types: StateType, **more: Any) -> list[FlowRun]:
        return _runs(client, deployments, state={"type": {"any_": types}}, **more)

    for run in runs_under_way(client, deployments):
        if not claimant.is_held_elsewhere(run):
            cause = "It was under way when `dailyopf up` or its machine died."
            take_up(client, run, cause, settings)
    for run in in_state(StateType.SCHEDULED, expected_start_time={"before_": now}):
        if _is_day_ahead(run) and (day := _last_day(run, settings)) < today:
            message = f"The run for {day} was missed, and that day is over. Backfill it."
            client.set_flow_run_state(run.id, Cancelled(message=message), force=True)
            logger.warning(message)
    for run in in_state(StateType.CRASHED, expected_start_time={"after_": now - timedelta(days=3)}):
        if _last_day(run, settings) >= today:
            _schedule_again(client, run, run.expected_start_time or now)


def runs_under_way(client: SyncPrefectClient, deployments: list[UUID]) -> list[FlowRun]:
    """Return the runs that wait for a worker to end them."""
    types = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
    return _runs(client, deployments, state={"type": {"any_": types}})


def take_up(client: SyncPrefectClient, run: FlowRun, cause: str, settings: Settings) -> None:
    """Announce a run whose worker is gone, and schedule it again unless its day is over."""
    if run.state_type == StateType.CANCELLING:
        close_run(client, run, Cancelled())
        return
    again = _last_day(run, settings) >= _today(settings)
    report_kill(client, run, cause + " It is being made up." * again, settings, retry=False)
    if again:
        _schedule_again(client, run, run.expected_start_time or datetime.now(UTC))


def report_kill(
    client: SyncPrefectClient, run: FlowRun, cause: str, settings: Settings, *, retry: bool
) -> None:
    """Record and announce a run that could not do so itself."""
    stage = close_run(client, run, Crashed(message=cause))
    if retry and (again := retry_later(client, run, settings)):
        cause += f" It will be tried again at {moment(again, settings.schedule_timezone)}."
    name = name_meant(settings)
    day = None if "last" in run.parameters else _last_day(run, settings)
    announce_failure(Home.at(), settings, OpfError(cause), stage, name, day, str(run.id))


def retry_later(client: SyncPrefectClient, run: FlowRun, settings: Settings) -> datetime | None:
    """Schedule a day-ahead run again if its deadline allows, and return the time."""
    now = datetime.now(UTC)
    deadline = deadline_of(run.expected_start_time or now, settings.schedule.deadline_minutes)
    if not _is_day_ahead(run) or now >= deadline:
        return None
    # The wait doubles, so that a run that can never fit in memory does not flood the webhook.
    minutes = settings.schedule.retry_minutes * 2 ** min(max(run.run_count - 1, 0), 20)
    when = now + min(timedelta(minutes=minutes), deadline - now)
    _schedule_again(client, run, when)
    return when


def _schedule_again(client: SyncPrefectClient, run: FlowRun, when: datetime) -> None:
    client.set_flow_run_state(run.id, AwaitingRetry(scheduled_time=when), force=True)


def _runs(client: SyncPrefectClient, deployments: list[UUID], **criteria: Any) -> list[FlowRun]:
    chosen = FlowRunFilter.model_validate({"deployment_id": {"any_": deployments}, **criteria})
    return client.read_flow_runs(flow_run_filter=chosen, sort=FlowRunSort.EXPECTED_START_TIME_ASC)


def _is_day_ahead(run: FlowRun) -> bool:
    """Say whether a run takes its day from its scheduled time, and so has a deadline."""
    return not (run.parameters.get("day") or run.parameters.get("last"))


def _today(settings: Settings) -> date:
    return settings.operating_day(datetime.now(UTC)) - timedelta(days=1)


def _last_day(run: FlowRun, settings: Settings) -> date:
    with suppress(ValueError):
        return date.fromisoformat(str(run.parameters.get("day") or run.parameters.get("last")))
    return settings.operating_day(run.expected_start_time or datetime.now(UTC))
