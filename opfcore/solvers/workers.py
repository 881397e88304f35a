"""Runs of solves, as jobs that any process or machine can take."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing import resource_tracker
from typing import Any

from opfcore.arrays import Floats, join
from opfcore.cores import core_count
from opfcore.grid.model import Grid
from opfcore.solvers.ipopt.solver import Ipopt, Optima, Start

MapJobs = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

# Below this, all the solves of a run take less time than starting one process.
SMALLEST_GRID_FOR_PROCESSES = 100

_built = threading.local()


@dataclass(frozen=True)
class Chain:
    """Snapshots of a live grid, in p.u., each to be started from the one before if it solved."""

    grid: Grid
    p_load: Floats
    q_load: Floats
    start: Start | None
    retry_cold: bool = False


def solve_chain(chain: Chain) -> Optima:
    """Solve a chain. The result depends on nothing else, so not on who does the work."""
    if getattr(_built, "fingerprint", None) != chain.grid.fingerprint:
        _built.solver, _built.fingerprint = Ipopt(chain.grid), chain.grid.fingerprint
    start = chain.start
    found: list[Optima] = []
    for p_load, q_load in zip(chain.p_load, chain.q_load, strict=True):
        found.append(_built.solver.solve(p_load, q_load, start, retry_cold=chain.retry_cold))
        start = found[-1].mean_start() if found[-1].solved[0] else chain.start
    return join(found)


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
