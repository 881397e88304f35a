"""How many cores there are to work on, and keeping libraries to them."""

import os
from functools import cache


def core_count() -> int:
    """Return the cores that this process may use, under `taskset` and a container's CPU quota."""
    return _within_quota(_visible_cores())


def limit_thread_pools() -> None:
    """Keep BLAS, OpenMP and Arrow to the quota from now on, here and in child processes.

    They start a thread for each core that they see, and spend a small quota on spinning. Without
    a quota, or where the user has set OMP_NUM_THREADS, nothing changes.
    """
    cores = core_count()
    if cores < _visible_cores() and not os.environ.get("OMP_NUM_THREADS"):
        from threadpoolctl import ThreadpoolController

        # A library that is yet to be loaded reads the variable, and the others have to be told.
        os.environ["OMP_NUM_THREADS"] = str(cores)
        for library in ThreadpoolController().lib_controllers:
            library.set_num_threads(min(cores, library.num_threads))


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _within_quota(visible: int) -> int:
    """joblib reads the cgroup's files, which takes longer than a small kernel runs."""
    from joblib import cpu_count

    return min(visible, int(cpu_count()))
