"""Bytes: what a file is, judged by its content, and what its archives hold."""

import bz2
import gzip
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, Literal

from opfcore.errors import InputError
from opfcore.formats.tables import limits
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.sources import looks_like_table, natural_order

Opener = Callable[[], AbstractContextManager[IO[bytes]]]

_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError, ValueError)
_COMPRESSIONS: dict[str, tuple[bytes, Callable[[IO[bytes]], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P)", bz2.open),
}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_OTHER_FORMATS = {
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\xfd7zXZ": "an xz archive",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "an XML document",
    b"version https://git-lfs": "a Git LFS pointer",
}


@dataclass(frozen=True)
class Blob:
    """One table's bytes, which can be opened again and again."""

    name: str
    kind: Literal["text", "workbook", "old workbook", "parquet"]
    packing: tuple[str, ...]  # the archives around it, outermost first
    opener: Opener

    def open(self) -> AbstractContextManager[IO[bytes]]:
        """Open the bytes. Damage that shows while they are read becomes an `InputError`."""
        return _guarded(self.name, self.opener)


def unpack(path: Path) -> list[Blob]:
    """Return the tables in a file, those of an archive oldest first."""
    size = path.stat().st_size
    check_limit(str(path), size, limits.FILE_BYTES, "bytes")
    allowed = min(limits.FILE_BYTES, max(limits.RATIO_FROM_BYTES, limits.PACKING_RATIO * size))
    return _Unpacker(str(path), allowed).blobs(str(path), lambda: path.open("rb"), ())


class _Unpacker:
    """Walks nested archives against one budget of unpacked bytes."""

    def __init__(self, name: str, allowed: int) -> None:
        self.name, self.allowed, self.spent = name, allowed, 0

    def blobs(self, name: str, opener: Opener, packing: tuple[str, ...]) -> list[Blob]:
        check_limit(self.name, len(packing), limits.ARCHIVE_DEPTH, "archives inside each other")
        with _guarded(name, opener) as stream:
            start = stream.read(32)
        for compression, (magic, decompress) in _COMPRESSIONS.items():
            if re.match(magic, start):
                inner = partial(_decompressed, opener, decompress)
                with _guarded(name, inner) as stream:
                    # A gzip file's note of its size wraps at 4 GB, and bzip2 has none.
                    while block := stream.read(1 << 22):
                        self._spend(len(block))
                return self.blobs(name, inner, (*packing, compression))
        if start.startswith(_OLD_WORKBOOK):
            return [Blob(name, "old workbook", packing, opener)]
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._members(name, opener, packing)
        for magic, what in _OTHER_FORMATS.items():
            if start.lstrip().lower().startswith(magic.lower()):
                raise InputError(f"{name} is {what}. Save the table as CSV, xlsx or Parquet.")
        return [Blob(name, "parquet" if start.startswith(b"PAR1") else "text", packing, opener)]

    def _members(self, name: str, opener: Opener, packing: tuple[str, ...]) -> list[Blob]:
        with _guarded(name, opener) as stream, zipfile.ZipFile(stream) as archive:
            members = archive.infolist()
        check_limit(name, len(members), limits.ARCHIVE_MEMBERS, "files")
        size = sum(member.file_size for member in members)
        self._spend(size)
        if any(member.filename == "[Content_Types].xml" for member in members):
            check_limit(name, size, limits.WORKBOOK_BYTES, "unpacked bytes in a workbook")
            return [Blob(name, "workbook", packing, opener)]
        tables = [member for member in members if looks_like_table(PurePosixPath(member.filename))]
        if not tables:
            raise InputError(f"{name} holds no table. Pack CSV, xlsx or Parquet files in it.")
        tables.sort(key=lambda member: (member.date_time, natural_order(member.filename)))
        return [
            blob
            for member in tables
            for blob in self.blobs(
                f"{name}/{member.filename}", partial(_unzipped, opener, member), (*packing, "zip")
            )
        ]

    def _spend(self, size: int) -> None:
        self.spent += size
        check_limit(self.name, self.spent, self.allowed, "unpacked bytes for a file of its size")


@contextmanager
def _guarded(name: str, opener: Opener) -> Iterator[IO[bytes]]:
    try:
        with opener() as stream:
            yield stream
    except InputError:
        raise
    except PermissionError:
        raise InputError(f"{name}: permission denied. Make the file readable.") from None
    except _DAMAGE as error:
        raise damaged(name, error) from None


def damaged(name: str, error: Exception) -> InputError:
    """Return our error for a library's complaint about a file."""
    cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:160]
    return InputError(f"{name} is damaged or incomplete ({cause}). Fetch or save it again.")


@contextmanager
def _decompressed(opener: Opener, decompress: Callable[[IO[bytes]], Any]) -> Iterator[IO[bytes]]:
    with opener() as outer, decompress(outer) as inner:
        yield inner


@contextmanager
def _unzipped(opener: Opener, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with opener() as outer, zipfile.ZipFile(outer) as archive, archive.open(member) as inner:
        yield inner
