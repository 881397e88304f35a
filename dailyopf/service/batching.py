"""Answering jobs: quickly and together where that will do, and else each on a thread of its own."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from dailyopf.service.answers import Answer, answer_of, cut, in_order
from dailyopf.service.jobs import Job
from opfcore.arrays import Ints, join
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.problem.status import Status
from opfcore.solvers.catalog import solver_kind

# A batch has about this many buses in all, so a large request keeps another waiting for little.
BUSES_A_BATCH, MIN_BATCH, MAX_BATCH = 2**16, 8, 256
SLOW_THREADS = 8
# Outages times buses in one turn of a check, which is about a second. Each uses every core, so more
# threads would only slow the quick requests.
OUTAGE_BUSES_A_TURN, CHECKING_THREADS = 2**24, 2


class Batcher:
    """One thread. What arrives while it works is its next batch, so a lone job never waits."""

    def __init__(self, observe: Callable[[int], None]) -> None:
        self._observe, self._thread = observe, ThreadPoolExecutor(1, "batch")
        self._waiting: list[tuple[Job, asyncio.Future[Answer]]] = []
        self._working: asyncio.Task[None] | None = None

    async def answer(self, job: Job) -> Answer:
        """Return the answer that needs no slow step, with the rest of the snapshots failed."""
        future: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._waiting.append((job, future))
        if self._working is None or self._working.done():
            self._working = asyncio.create_task(self._work())
        return await future

    async def _work(self) -> None:
        while self._waiting:
            first, batch, rest, size = self._waiting[0][0], [], [], 0
            for job, future in self._waiting:
                if job.kind == first.kind and size + len(job.rows) <= _batch_size(first):
                    batch.append((job, future))
                    size += len(job.rows)
                else:
                    rest.append((job, future))
            self._waiting = rest
            self._observe(len(batch))
            await self._settle(batch)

    async def _settle(self, batch: list[tuple[Job, asyncio.Future[Answer]]]) -> None:
        loop, jobs = asyncio.get_running_loop(), [job for job, _ in batch]
        try:
            answers = await loop.run_in_executor(self._thread, _answer_together, jobs, True)
        except Exception as error:
            for one in batch:
                if len(batch) > 1:  # so that the fault reaches its own request alone
                    await self._settle([one])
                elif not one[1].done():
                    one[1].set_exception(error)
            return
        for (_, future), answer in zip(batch, answers, strict=True):
            if not future.done():  # its request may have been cancelled
                future.set_result(answer)


class Answering:
    """Requests for prices take several times longer, so they have a batcher of their own.

    Those with contingencies take longer still, and gain nothing from a batch. They have threads of
    their own, so that they keep neither a batch nor its leftovers waiting.
    """

    def __init__(self, observe: Callable[[int], None]) -> None:
        self._batchers = {prices: Batcher(observe) for prices in (False, True)}
        self._slow = ThreadPoolExecutor(SLOW_THREADS, "solver")
        self._checking = ThreadPoolExecutor(CHECKING_THREADS, "contingencies")

    async def __call__(self, jobs: Sequence[Job]) -> Answer:
        """Answer one request, a batch at a time, so that others take their turns between."""
        parts: list[tuple[Ints, Answer]] = []
        for job in jobs:
            size = _batch_size(job)
            for first in range(0, len(job.rows), size):
                part = job if len(job.rows) <= size else job.part(slice(first, first + size))
                parts += await self._answer(part)
        return in_order(parts)

    async def _answer(self, job: Job) -> list[tuple[Ints, Answer]]:
        parts, options = [], job.options
        if not options.security and (not options.prices or solver_kind(options.solver).batched):
            answer = await self._batchers[options.prices].answer(job)
            left = answer["status"] == Status.FAILED
            if job.raw or not left.any():
                return [(job.rows, answer)]
            done = np.flatnonzero(~left)
            parts, job = [(job.rows[done], cut(answer, done))], job.part(np.flatnonzero(left))
        loop = asyncio.get_running_loop()
        threads = self._checking if options.security else self._slow
        (answer,) = await loop.run_in_executor(threads, _answer_together, [job], False)
        return [*parts, (job.rows, answer)]


def _batch_size(job: Job) -> int:
    buses = job.loaded.model.grid.bus_count
    size = min(max(BUSES_A_BATCH // buses, MIN_BATCH), MAX_BATCH)
    if job.outage_count:
        return min(max(OUTAGE_BUSES_A_TURN // (buses * job.outage_count), 1), size)
    return size


def _answer_together(jobs: Sequence[Job], hurried: bool) -> list[Answer]:
    first, snapshots = jobs[0], jobs[0].snapshots
    model, options = first.loaded.model, replace(first.options, hurried=hurried)
    if len(jobs) > 1:
        joined = join([replace(job.snapshots, shunts=None) for job in jobs])
        snapshots = replace(joined, shunts=snapshots.shunts)
    if first.exact:
        dispatch = ExactDispatcher(model.grid, options).answer(snapshots)
    else:
        dispatch = model.answer(snapshots, raw=first.raw, **vars(options))
    answer = answer_of(dispatch, first.loaded.entry.version, first.flows)
    ends = np.cumsum([len(job.rows) for job in jobs])
    return [
        cut(answer, slice(end - len(job.rows), end)) for job, end in zip(jobs, ends, strict=True)
    ]
