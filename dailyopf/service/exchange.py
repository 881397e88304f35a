"""One request for a dispatch, from its first byte to the last of its answer."""

import asyncio
import ctypes
import gc
import logging
import time
from collections.abc import Coroutine
from contextlib import closing, suppress
from functools import lru_cache, partial
from typing import Any, TypeVar

import pyarrow as pa
from pydantic import ValidationError
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.types import Receive, Scope, Send

from dailyopf.service import arrow, json_form, refusal
from dailyopf.service.admission import Admission, Place
from dailyopf.service.answers import Answer, in_order
from dailyopf.service.batching import Answering
from dailyopf.service.follower import Follower
from dailyopf.service.jobs import Job, Order, order_for
from dailyopf.service.metrics import Metrics
from dailyopf.service.queues import Queues, size_of
from dailyopf.service.refusal import Refusal
from dailyopf.service.spool import IN_MEMORY, Spool
from dailyopf.store.settings import Settings
from opfcore.arrays import Ints
from opfcore.errors import InputError

logger = logging.getLogger(__name__)

WARNING_HEADER = "Dailyopf-Warning"
SMALL_BODY = 2**18  # bytes. Larger ones are read one at a time, among those of their size.
SMALL_READERS = 16  # some may be waiting for a version to load
SEND_SECONDS = 60  # for which a client may take none of its answer
TIDY_SECONDS = 0.5  # after a large request

Result = TypeVar("Result")


class Exchanges:
    """An ASGI application. It sends its own answers, so that a request counts until then."""

    def __init__(self, follower: Follower, metrics: Metrics, settings: Settings) -> None:
        self._follower, self._metrics, self._settings = follower, metrics, settings
        self.admission, self._queues = Admission(settings.service), Queues()
        self._answering = Answering(self._queues, metrics.batches.observe)
        self._tidying: asyncio.Task[None] | None = None
        self._warn = lru_cache(64)(partial(logger.warning, "%s"))  # each only once

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        began, request, code = time.perf_counter(), Request(scope, receive), 500
        with self.admission.place() as place, closing(Spool()) as spool:
            try:
                headers = await self._answer(request, place, spool)
                code = 200
                self._metrics.seconds.observe(time.perf_counter() - began)
            except Refusal as error:
                code = error.status
                later = code in (refusal.BUSY, refusal.UNAVAILABLE)
                headers = {"Retry-After": "1"} if later else {}
                await JSONResponse({"detail": str(error)}, code, headers)(scope, receive, send)
            except ClientDisconnect:
                code = refusal.ABANDONED
            finally:
                self._metrics.requests.labels(code).inc()
                if code != 200 or max(place.bytes, spool.size // 16) > SMALL_BODY:
                    self._tidy()
            if code == 200 and spool.size <= IN_MEMORY:
                await Response(b"".join(spool.chunks()), headers=headers)(scope, receive, send)
            elif code == 200:
                with suppress(ClientDisconnect, TimeoutError):
                    await _while_connected(request, self._send(spool, headers, send))

    async def _answer(self, request: Request, place: Place, spool: Spool) -> dict[str, str]:
        """Fill the spool, and return the headers."""
        sent, accepted = (request.headers.get(name, "") for name in ("Content-Type", "Accept"))
        is_arrow, client = "apache.arrow" in sent, request.client.host if request.client else ""
        as_arrow = "apache.arrow" in accepted or (is_arrow and json_form.MEDIA_TYPE not in accepted)
        form = arrow if as_arrow else json_form
        body = await self.admission.read(place, request)
        order = await _while_connected(request, self._order(body, is_arrow, client))
        del body
        self.admission.admit(place, order.size)
        # As JSON, which counts by its text, a number has at least a quarter of its bytes here.
        self.admission.hold(place, order.bytes // 4)
        await _while_connected(request, self._fill(form.Writer(spool), order, client))
        headers = {"Content-Type": form.MEDIA_TYPE}
        for warning in order.warnings:
            self._warn(warning)
        if order.warnings:
            headers[WARNING_HEADER] = ascii(refusal.shortened(" ".join(order.warnings)))[1:-1]
        return headers

    async def _order(self, body: bytearray, is_arrow: bool, client: str) -> Order:
        most = self._settings.service.max_snapshots

        def read() -> Order:
            try:
                if is_arrow:
                    asked = arrow.read_request(body, self.admission.max_bytes, most)
                else:
                    asked = json_form.read_request(body, most)
                return order_for(asked, self._follower, self._settings)
            except ValidationError as error:
                raise refusal.invalid(error) from None
            except InputError as error:
                raise Refusal(refusal.BAD_VALUE, str(error)) from None

        size: float = len(body)
        if is_arrow and size <= SMALL_BODY:
            size = max(size, arrow.unpacked_bytes(body))
        if size <= SMALL_BODY:
            return await self._queues.run("read", SMALL_READERS, client, read)
        return await self._queues.run(("read", size_of(size)), 1, client, read)

    async def _fill(self, writer: Any, order: Order, client: str) -> None:
        """Answer and write a part at a time, so that only one part's numbers are in memory."""

        def write(jobs: list[Job], answers: list[tuple[Ints, Answer]], is_last: bool) -> None:
            writer.add(answer := in_order(answers))
            self._metrics.count(jobs, answer)
            if is_last:
                writer.finish()

        for part in order.parts:
            jobs = order.only or await self._queues.at_once(partial(order.jobs, part))
            answers = [one for job in jobs for one in await self._answering(job, order, client)]
            writing = partial(write, jobs, answers, part is order.parts[-1])
            # Handing over to a thread takes about as long as writing one snapshot.
            if order.count == 1 and not jobs[0].options.security:
                writing()
            else:
                await self._queues.at_once(writing)

    async def _send(self, spool: Spool, headers: dict[str, str], send: Send) -> None:
        start = Response(headers=headers | {"Content-Length": str(spool.size)})
        await send({"type": "http.response.start", "status": 200, "headers": start.raw_headers})
        chunks, left = spool.chunks(), spool.size
        while left:
            chunk = await self._queues.at_once(partial(next, chunks))
            left -= len(chunk)
            async with asyncio.timeout(SEND_SECONDS):
                await send({"type": "http.response.body", "body": chunk, "more_body": left > 0})

    def _tidy(self) -> None:
        async def tidy() -> None:
            await asyncio.sleep(TIDY_SECONDS)
            self._tidying = None
            await self._queues.at_once(_give_memory_back)

        self._tidying = self._tidying or asyncio.create_task(tidy())


async def _while_connected(request: Request, work: Coroutine[Any, Any, Result]) -> Result:
    """Do some work, unless the client hangs up. With its body read, that is all it can do."""
    working, gone = asyncio.create_task(work), asyncio.ensure_future(request.receive())
    try:
        await asyncio.wait([working, gone], return_when=asyncio.FIRST_COMPLETED)
    finally:
        gone.cancel()
        if abandoned := working.cancel():
            await asyncio.gather(working, return_exceptions=True)
    if abandoned:
        raise ClientDisconnect
    return working.result()


def _give_memory_back() -> None:
    """The allocators would keep what a large request has freed, for good."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    with suppress(AttributeError):  # it is glibc's
        ctypes.CDLL(None).malloc_trim(0)
