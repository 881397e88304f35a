"""Shares a kernel's work among the cores.

Plain threads, because the kernels release the interpreter's lock. They sleep when idle, where
OpenMP's would spin against torch's and against other processes, and any thread may call them.
"""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any

from opfcore.cores import core_count

_unwanted: ContextVar[threading.Event | None] = ContextVar("unwanted", default=None)


class _Abandoned(BaseException):
    """Like an interrupt, it is no failure that other code may catch and work around."""


@contextmanager
def abandoned_once(unwanted: threading.Event) -> Iterator[None]:
    """Leave the block before its next kernel, once the event is set. No signal reaches a thread."""
    before = _unwanted.set(unwanted)
    try:
        with suppress(_Abandoned):
            yield
    finally:
        _unwanted.reset(before)


def stop_if_abandoned() -> None:
    """Long work calls this between its steps."""
    if (unwanted := _unwanted.get()) and unwanted.is_set():
        raise _Abandoned


@cache
def _pool(process: int, cores: int) -> ThreadPoolExecutor:
    """One pool a process, because threads do not survive a fork."""
    return ThreadPoolExecutor(cores, thread_name_prefix="opfcore")


def run_on_cores(
    function: Callable[..., None], items: int, min_items: int, *arguments: Any
) -> None:
    """Call `function(first, last, *arguments)` over `items`, at least `min_items` a thread."""
    stop_if_abandoned()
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
