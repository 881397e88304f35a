"""Running work on a Dask cluster, through prefect-dask."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import TaskRunner

from dailyopf.store.faults import UnreachableError, without_secrets
from dailyopf.store.settings import Dask
from opfcore.errors import InputError
from opfcore.solvers.workers import MapJobs

_WORKER_WAIT_SECONDS = 120


@contextmanager
def task_runner(address: str) -> Iterator[TaskRunner[Any]]:
    """Connect to a cluster that has at least one worker."""
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise InputError("dask.address needs `pip install prefect-dask`.") from None
    with DaskTaskRunner(address=address) as runner:
        try:
            runner.client.wait_for_workers(1, _WORKER_WAIT_SECONDS)
        except ValueError as error:
            raise InputError(f"dask.address is wrong: {error}. Use tcp://HOST:PORT.") from None
        except OSError:
            raise UnreachableError(
                f"The Dask cluster at {without_secrets(address)} does not answer, or has no "
                "worker. Start it, or remove dask.address to work on this machine."
            ) from None
        yield runner


@contextmanager
def job_mapper(dask: Dask) -> Iterator[MapJobs | None]:
    """Yield a `map` for the solver's jobs, or None for a process on every local core."""
    if _on_worker():
        yield map  # a backfill's days already fill the cluster
    elif dask.address:
        with task_runner(dask.address) as runner:
            yield partial(_map_on, runner)
    else:
        yield None


def _on_worker() -> bool:
    if "distributed" not in sys.modules:
        return False
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


def _map_on(
    runner: TaskRunner[Any], function: Callable[[Any], Any], jobs: Iterable[Any]
) -> Iterable[Any]:
    futures = [runner.submit(solve_batch, {"job": partial(function, job)}) for job in jobs]
    return (future.result() for future in futures)


@task(cache_policy=NO_CACHE, persist_result=False)
def solve_batch(job: Callable[[], Any]) -> Any:
    """Run one of the solver's jobs."""
    return job()
