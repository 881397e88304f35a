"""Running each method in a process of its own, so that it is measured alone."""

import ctypes
import multiprocessing
import os
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from pathlib import Path
from typing import Any

import torch
from threadpoolctl import threadpool_limits

from benchmarks.comparison.entrants import ENTRANTS
from benchmarks.data import Dataset
from opfcore import OpfError

Rows = dict[str, dict[str, Any]]


def run_all(
    jobs: Mapping[str, Dataset], rehearsal: Dataset, effort: float, seed: int
) -> Iterator[tuple[str, Rows]]:
    """Yield each method's rows as it ends. They run one at a time, on one core."""
    context = multiprocessing.get_context("forkserver")
    # torch imports the second with its first optimiser, which takes a second or two.
    context.set_forkserver_preload([__name__, "torch._dynamo"])
    core = max(os.sched_getaffinity(0))
    for name, data in jobs.items():
        try:
            with ProcessPoolExecutor(1, context, _settle, (core,)) as process:
                rows = process.submit(measure, name, data, rehearsal, effort, seed).result()
        except BrokenProcessPool:
            rows = {name: {"failure": "its process was killed, perhaps for lack of memory"}}
        yield name, rows


def measure(name: str, data: Dataset, rehearsal: Dataset, effort: float, seed: int) -> Rows:
    """Train and score one method. A rehearsal on a tiny grid first loads its code and kernels."""
    with suppress(OpfError):
        ENTRANTS[name].train(rehearsal, 0.0, seed)
    before, began = _restart_peak(), time.perf_counter()
    try:
        score = ENTRANTS[name].train(data, effort, seed)
    except OpfError as error:
        # What follows the first sentence is advice on settings that this command does not have.
        cause = str(error).partition(". ")[0].removeprefix("Training diverged ")
        return {name: {"failure": f"diverged: {cause}"}}
    costs = {
        "training_seconds": time.perf_counter() - began,
        "memory_mb": _megabytes("VmHWM") - before,
    }
    lost = {"failure": "diverged: no test snapshot has an answer"}
    return {
        method: row | costs | ({} if row["converged_share"] else lost)
        for method, row in score().items()
    }


def _settle(core: int) -> None:
    os.sched_setaffinity(0, {core})
    threadpool_limits(1)
    torch.set_num_threads(1)


def _restart_peak() -> float:
    """Have Linux forget the peak of resident memory, and return what is resident now."""
    # Or training would fill memory that was freed earlier, and seem to need none.
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    return _megabytes("VmRSS")


def _megabytes(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6
