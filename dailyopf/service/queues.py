"""Work on threads, in queues of work that is alike, which stops once it is not wanted."""

import asyncio
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar, cast
from weakref import WeakValueDictionary

from opfcore.kernels.threads import abandoned_once

MAX_THREADS = 256  # it is the queues that keep them few

Result = TypeVar("Result")


def size_of(work: float) -> int:
    """Return the class of an amount of work. Each is eight times the one before."""
    return int(work).bit_length() // 3


class Queues:
    """Only the event loop's thread uses it."""

    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(MAX_THREADS, "request")
        self._turns: WeakValueDictionary[Hashable, asyncio.Semaphore] = WeakValueDictionary()

    async def run(
        self, queue: Hashable, threads: int, client: str, work: Callable[[], Result]
    ) -> Result:
        """Wait for one of a queue's threads, which the clients take in turns, and do the work."""
        async with self._turn((queue, client), threads), self._turn(queue, threads):
            return await self.at_once(work)

    async def at_once(self, work: Callable[[], Result]) -> Result:
        """Do work on a thread. If this is cancelled, it ends when the work has stopped."""
        unwanted = threading.Event()

        def while_wanted() -> Result | None:
            with abandoned_once(unwanted):
                return work()
            return None

        running = asyncio.wrap_future(self._threads.submit(while_wanted))
        try:
            await asyncio.wait([running])
        except asyncio.CancelledError:
            unwanted.set()
            await asyncio.gather(running, return_exceptions=True)
            raise
        return cast(Result, running.result())

    def _turn(self, key: Hashable, threads: int) -> asyncio.Semaphore:
        return self._turns.setdefault((key, threads), asyncio.Semaphore(threads))
