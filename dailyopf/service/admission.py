"""The limits on a request's size, and on how many are taken at once."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from starlette.requests import Request

from dailyopf.service.refusal import BUSY, TOO_LARGE, TOO_SLOW, Refusal
from dailyopf.store.settings import Service

LARGEST_AT_ONCE = 4  # requests of the largest size
READ_SECONDS = 60  # or clients that have hung would take every place


class Admission:
    """Only the event loop's thread uses it."""

    def __init__(self, limits: Service) -> None:
        self._max_requests, self.max_bytes = limits.max_requests, int(1e6 * limits.max_megabytes)
        self._requests = self._bytes = 0

    @asynccontextmanager
    async def body_of(self, request: Request) -> AsyncIterator[bytes]:
        """Read a body, which counts until the block ends. Refuse as soon as a limit is passed."""
        stated = request.headers.get("Content-Length", "")
        self._require_room(int(stated) if stated.isdecimal() else 0)
        if self._requests >= self._max_requests:
            raise Refusal(BUSY, f"{self._requests} requests are under way. Try again in a moment.")
        self._requests += 1
        pieces, size = [], 0
        try:
            try:
                async with asyncio.timeout(READ_SECONDS):
                    async for piece in request.stream():
                        pieces.append(piece)
                        size, self._bytes = size + len(piece), self._bytes + len(piece)
                        self._require_room(size)
            except TimeoutError:
                raise Refusal(TOO_SLOW, f"The body took over {READ_SECONDS} s to arrive.") from None
            yield b"".join(pieces)
        finally:
            self._requests, self._bytes = self._requests - 1, self._bytes - size

    def _require_room(self, size: int) -> None:
        if size > self.max_bytes:
            raise Refusal(
                TOO_LARGE, f"The request is over {self.max_bytes:,} bytes. Send it in parts."
            )
        if self._bytes > LARGEST_AT_ONCE * self.max_bytes:
            raise Refusal(BUSY, "Several large requests are under way. Try again in a moment.")
