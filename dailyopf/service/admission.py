"""The limits on a request's size, and on how many are taken at once."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from starlette.requests import Request

from dailyopf.service.refusal import BUSY, TOO_LARGE, TOO_SLOW, Refusal
from dailyopf.store.settings import Service

LARGEST_AT_ONCE = 4  # requests of the largest size
SMALL_SHARE = 1 / 64  # of that size. Such requests have room of their own beside the large ones.
READ_SECONDS = 60
STALLED_SECONDS = 2  # of silence, after which a body gives way to another that needs its room


@dataclass(eq=False)
class Place:
    """What one request holds. Until its body has been understood, that is only bytes."""

    bytes: int = 0
    size: int | None = None  # of its work
    reading: asyncio.Timeout | None = None
    heard: float = 0.0  # when the last of its body came


class Admission:
    """Only the event loop's thread uses it."""

    def __init__(self, limits: Service) -> None:
        self._max_requests, self.max_bytes = limits.max_requests, int(1e6 * limits.max_megabytes)
        self.places: set[Place] = set()
        self._bytes = 0

    @contextmanager
    def place(self) -> Iterator[Place]:
        """Count a request until the block ends."""
        self.places.add(place := Place())
        try:
            yield place
        finally:
            self.places.remove(place)
            self._bytes -= place.bytes

    async def read(self, place: Place, request: Request) -> bytearray:
        """Return a body. Refuse as soon as a limit is passed."""
        stated, body = request.headers.get("Content-Length", ""), bytearray()
        size = int(stated) if stated.isdecimal() else 0
        self._require_small_enough(size)
        try:
            async with asyncio.timeout(READ_SECONDS) as place.reading:
                async for piece in request.stream():
                    place.heard = time.monotonic()
                    self._require_small_enough(len(body) + len(piece))
                    self.hold(place, len(body) + len(piece))
                    body += piece
        except TimeoutError:
            raise Refusal(
                TOO_SLOW, f"The body stalled, or took over {READ_SECONDS} s. Send it again."
            ) from None
        finally:
            place.reading = None
        return body

    def hold(self, place: Place, size: int) -> None:
        """Count so many bytes for a request, if that is more than before."""
        more = max(min(size, self.max_bytes) - place.bytes, 0)
        room = (LARGEST_AT_ONCE + (size <= SMALL_SHARE * self.max_bytes)) * self.max_bytes
        for other in self._stalled() if self._bytes + more > room else ():
            assert other.reading
            other.reading.reschedule(0)
            self._bytes, other.bytes, other.reading = self._bytes - other.bytes, 0, None
        if more and self._bytes + more > room:
            raise Refusal(BUSY, "Several large requests are under way. Try again in a moment.")
        self._bytes, place.bytes = self._bytes + more, place.bytes + more

    def admit(self, place: Place, size: int) -> None:
        """Only work of its own size or less counts against a request, so slow ones bar no quick."""
        if (count := sum(other <= size for other in self._sizes())) >= self._max_requests:
            raise Refusal(BUSY, f"{count} requests are under way. Try again in a moment.")
        place.size = size

    @property
    def problems(self) -> list[str]:
        """Why a request might be refused just now."""
        problems, held = [], self._bytes - sum(place.bytes for place in self._stalled())
        if (count := len(self._sizes())) >= self._max_requests:
            problems.append(f"The service is full: {count} requests are under way.")
        if held > (LARGEST_AT_ONCE - 1) * self.max_bytes:
            problems.append(f"The service is full for large requests: it holds {held:,} bytes.")
        return problems

    def _sizes(self) -> list[int]:
        return [place.size for place in self.places if place.size is not None]

    def _stalled(self) -> list[Place]:
        since = time.monotonic() - STALLED_SECONDS
        return [
            place
            for place in self.places
            if place.bytes and place.heard < since and place.reading and not place.reading.expired()
        ]

    def _require_small_enough(self, size: int) -> None:
        if size > self.max_bytes:
            raise Refusal(
                TOO_LARGE, f"The request is over {self.max_bytes:,} bytes. Send it in parts."
            )
