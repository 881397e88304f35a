"""Ending the runs whose process was killed, which Prefect would show as running for ever."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import State, get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter, TaskRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.exceptions import ObjectNotFound
from prefect.runtime import flow_run
from prefect.states import Crashed

from dailyopf.run.announce import warn_on_error
from dailyopf.store.home import Home
from dailyopf.store.partial import partial_path, remove_abandoned


@contextmanager
def tracked(home: Home) -> Iterator[None]:
    """Close the home's killed flow runs, and let a later one close this one if it is killed too.

    Each has a file that its process keeps locked. A file that nobody has locked is a killed run's.
    """
    with ExitStack() as stack:
        with warn_on_error("Prefect's record of killed runs could not be kept"):
            own = home.locks / "flow-runs" / str(flow_run.id)
            remove_abandoned(own.parent)
            stack.enter_context(partial_path(own)).replace(own)  # it stays locked
            stack.callback(own.unlink, missing_ok=True)
            for other in own.parent.glob("[!.]*"):
                _close_if_killed(other)
        yield


def close_run(client: SyncPrefectClient, run: FlowRun, state: State[Any]) -> str:
    """End a run whose process is gone, and all that it began. Return the stage that it was in."""
    stage = "ingest"
    inner = FlowRunFilter.model_validate({"parent_flow_run_id": {"any_": [run.id]}})
    for subflow in client.read_flow_runs(flow_run_filter=inner):
        if subflow.state and not subflow.state.is_final():
            stage = close_run(client, subflow, state)
    running = {"flow_run_id": {"any_": [run.id]}, "state": {"type": {"any_": [StateType.RUNNING]}}}
    for task in client.read_task_runs(task_run_filter=TaskRunFilter.model_validate(running)):
        client.set_task_run_state(task.id, state.fresh_copy(), force=True)
        stage = task.name.rpartition("-")[0] if task.name else stage
    client.set_flow_run_state(run.id, state.fresh_copy(), force=True)
    return stage


def _close_if_killed(path: Path) -> None:
    with suppress(BlockingIOError, FileNotFoundError), path.open("r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        path.unlink()  # which fails if the run has just ended by itself
        # It is not found if it ran on another Prefect server.
        with get_client(sync_client=True) as client, suppress(ObjectNotFound):
            run = client.read_flow_run(UUID(path.name))
            if run.state and not run.state.is_final():
                close_run(client, run, Crashed(message="It was killed."))
