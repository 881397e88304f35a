"""An answer's bytes until they are sent: in memory while they are few, and else in a file."""

from collections.abc import Iterator
from contextlib import suppress
from tempfile import SpooledTemporaryFile

from dailyopf.service.refusal import UNAVAILABLE, Refusal
from opfcore.kernels.threads import stop_if_abandoned

IN_MEMORY, CHUNK = 2**22, 2**20  # bytes


class Spool:
    """Sections are written in turns, and read one after the other. The file has no name."""

    def __init__(self) -> None:
        self._file, self.size = SpooledTemporaryFile(IN_MEMORY), 0  # noqa: SIM115
        self.sections: dict[str, list[list[int]]] = {}  # the start and end of each of its spans

    def write(self, section: str, data: bytes | memoryview) -> None:
        """Add to a section. A new one comes last."""
        stop_if_abandoned()
        try:
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise Refusal(
                UNAVAILABLE,
                f"The answer cannot be kept in the temporary folder: {error.strerror}. Send the "
                "request in parts, or give the service a TMPDIR with more room.",
            ) from None
        spans = self.sections.setdefault(section, [])
        if not spans or spans[-1][1] != self.size:
            spans.append([self.size, self.size])
        spans[-1][1] = self.size = self.size + len(data)

    def chunks(self) -> Iterator[bytes]:
        """Yield all the bytes, the sections in order."""
        chunk = b""
        for start, end in (span for spans in self.sections.values() for span in spans):
            self._file.seek(start)
            for at in range(start, end, CHUNK):
                if len(chunk) >= CHUNK:
                    yield chunk
                    chunk = b""
                chunk += self._file.read(min(CHUNK, end - at))
        yield chunk

    def close(self) -> None:
        """Free the memory or the file."""
        with suppress(OSError):  # it tries again what a full disk has refused
            self._file.close()
