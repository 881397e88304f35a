"""One run at a time for each model, and tidying up after one that was killed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from uuid import UUID

from filelock import Timeout
from prefect import get_client
from prefect.runtime import flow_run
from prefect.states import Crashed

from dailyopf.run.announce import warn_on_error
from dailyopf.run.context import Run
from dailyopf.store import stages
from dailyopf.store.home import write_whole

logger = logging.getLogger(__name__)


@contextmanager
def exclusive(run: Run) -> Iterator[None]:
    """Wait for any other run of this model, and keep the next one waiting."""
    lock = run.home.lock(f"run-{run.name}")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        logger.warning("Another run of %s is under way. Waiting for it to end.", run.name)
        lock.acquire()
    holder = run.home.stages / run.name / "running"
    try:
        if holder.exists():
            with warn_on_error("A killed run could not be marked as crashed in Prefect"):
                _mark_crashed(UUID(holder.read_text()))
        stages.remove_partial(run.folder)
        write_whole(holder, str(flow_run.id))
        yield
    finally:
        holder.unlink(missing_ok=True)
        lock.release()


def _mark_crashed(killed: UUID) -> None:
    """Prefect shows a killed run as running for ever."""
    with get_client(sync_client=True) as client:
        state = client.read_flow_run(killed).state
        if state and not state.is_final():
            client.set_flow_run_state(killed, Crashed(message="It was killed."), force=True)
