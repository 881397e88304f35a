"""Answering jobs: quickly and together where that will do, and else each in its turn."""

import asyncio
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from dailyopf.service.answers import Answer, answer_of, cut
from dailyopf.service.jobs import Job, Order
from dailyopf.service.queues import Queues
from opfcore.arrays import Ints, join
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.problem.status import Status
from opfcore.solvers.catalog import solver_kind

# Of each queue. Large work uses every core, so more threads would only slow the quick requests.
SLOW_THREADS, LARGE_THREADS = 8, 2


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
        while wanted := [(job, future) for job, future in self._waiting if not future.done()]:
            first, batch, rest, size = wanted[0][0], [], [], 0
            for job, future in wanted:
                if job.kind == first.kind and size + len(job.rows) <= first.batch_size:
                    batch.append((job, future))
                    size += len(job.rows)
                else:
                    rest.append((job, future))
            self._waiting = rest
            self._observe(len(batch))
            await self._settle(batch)
        self._waiting = []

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
    """No request waits behind one that is much slower.

    Those for prices take several times longer than the rest, and those of many parts fill every
    batch, so each kind has a batcher of its own. Those with contingencies gain nothing from a
    batch. Like a batch's leftovers, they queue with others of their own size.
    """

    def __init__(self, queues: Queues, observe: Callable[[int], None]) -> None:
        self._batchers = {kind: Batcher(observe) for kind in product((False, True), repeat=2)}
        self._queues = queues

    async def __call__(self, job: Job, order: Order, client: str) -> list[tuple[Ints, Answer]]:
        """Answer one of a request's jobs. Return answers with their rows in the request."""
        parts, options, is_long = [], job.options, len(order.parts) > 1
        if not options.security and (not options.prices or solver_kind(options.solver).batched):
            answer = await self._batchers[options.prices, is_long].answer(job)
            left = answer["status"] == Status.FAILED
            if job.raw or not left.any():
                return [(job.rows, answer)]
            done = np.flatnonzero(~left)
            parts, job = [(job.rows[done], cut(answer, done))], job.part(np.flatnonzero(left))
        threads = LARGE_THREADS if options.security or is_long else SLOW_THREADS
        queue, work = (options.secure, order.size), partial(_answer_together, [job], False)
        (answer,) = await self._queues.run(queue, threads, client, work)
        return [*parts, (job.rows, answer)]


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
