"""Shares a kernel's work among the cores.

Plain threads, because the kernels release the interpreter's lock. They sleep when idle, where
OpenMP's would spin against torch's and against other processes, and any thread may call them.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise
from typing import Any

from opfcore.cores import core_count


@cache
def _pool(process: int, cores: int) -> ThreadPoolExecutor:
    """One pool a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(cores, thread_name_prefix="opfcore")


def run_on_cores(
    function: Callable[..., None], items: int, min_items: int, *arguments: Any
) -> None:
    """Call `function(first, last, *arguments)` over `items`, at least `min_items` a thread."""
    cores = core_count()
    threads = min(cores, items // max(min_items, 1))
    if threads <= 1:
        function(0, items, *arguments)
        return
    mine, *others = pairwise(items * part // threads for part in range(threads + 1))
    pool = _pool(os.getpid(), cores)
    waiting = [pool.submit(function, *span, *arguments) for span in others]
    function(*mine, *arguments)
    for span, future in zip(others, waiting, strict=True):
        # If another caller's long work fills the pool, waiting for it would take longer.
        if future.cancel():
            function(*span, *arguments)
        else:
            future.result()
