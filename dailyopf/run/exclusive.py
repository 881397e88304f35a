"""One run at a time for each model, and tidying up after one that was killed."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import Timeout

from dailyopf.run.context import Run
from dailyopf.store import stages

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
    try:
        stages.remove_partial(run.folder)
        yield
    finally:
        lock.release()
