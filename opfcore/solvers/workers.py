"""Processes that share a solver's jobs among this machine's cores."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from multiprocessing import resource_tracker
from typing import Any

from opfcore.cores import core_count
from opfcore.grid.model import Grid

MapJobs = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Below this, all the solves of a run take less time than starting one process.
SMALLEST_GRID_FOR_PROCESSES = 100


@contextmanager
def local_workers(grid: Grid) -> Iterator[MapJobs]:
    """Yield a `map` over one process a core, and end those processes afterwards."""
    if core_count() == 1 or grid.bus_count < SMALLEST_GRID_FOR_PROCESSES:
        yield map
        return
    # loky, unlike multiprocessing, does not import the user's script again in each worker.
    from joblib.externals.loky import ProcessPoolExecutor

    try:
        pool = ProcessPoolExecutor(
            core_count(),
            initializer=_end_with_parent,
            initargs=(os.getpid(),),
            env={"OPENBLAS_NUM_THREADS": "1"},
        )
    except (OSError, NotImplementedError):  # its semaphores need a writable /dev/shm
        yield map
        return
    # Threads hand the jobs over, a few at a time. loky's own `map` cancels its jobs on an
    # interrupt, and loky then fails to end its workers, so that this process never exits.
    feeders = ThreadPoolExecutor(2 * core_count(), initializer=_block_ctrl_c)

    def map_jobs(function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterable[Any]:
        return feeders.map(lambda job: pool.submit(function, job).result(), jobs)

    try:
        yield map_jobs
    finally:
        feeders.shutdown(wait=False, cancel_futures=True)
        pool.shutdown(kill_workers=True)


def _block_ctrl_c() -> None:
    """Keep Ctrl-C from the workers that this thread starts: the parent says what it means."""
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # which would lift the block if it started later
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


def _end_with_parent(parent: int) -> None:
    """Leave no worker behind when the run is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
