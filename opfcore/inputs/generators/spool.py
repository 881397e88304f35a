"""Where the parsed rows wait: in memory while they are few, and else in a temporary file."""

import os
import tempfile
import weakref
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from opfcore.errors import OpfError
from opfcore.inputs.generators.changes import Changes
from opfcore.temporary import temporary_folder

MEMORY_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Stored:
    """What finds some changes again."""

    first: int  # their first and last times
    last: int
    count: int
    quantities: tuple[str, ...]
    arrays: tuple[bytes | range, ...]  # each compressed, or its place in the file


class Spool:
    """Keeps changes compressed. Parsing a long file again would take many times as long."""

    def __init__(self) -> None:
        self._in_memory = 0
        self._file: IO[bytes] | None = None

    def store(self, changes: Changes, size: int) -> list[Stored]:
        """Keep changes that are in order of time, in blocks of `size` entries."""
        return [self._block(changes[at : at + size]) for at in range(0, len(changes), size)]

    def _block(self, changes: Changes) -> Stored:
        # Row numbers count up, which compresses only as differences.
        rows = np.diff(changes.row, prepend=np.int32(0))
        arrays = tuple(
            map(self._write, (changes.time, changes.unit, rows, *changes.values.values()))
        )
        first, last = changes.time[[0, -1]].tolist()
        return Stored(first, last, len(changes), tuple(changes.values), arrays)

    def load(self, stored: Stored) -> Changes:
        """Return changes that were stored."""
        kinds = (np.int64, np.int32, np.int32, *[np.float64] * len(stored.quantities))
        time, unit, rows, *values = (
            self._read(array, np.dtype(kind), stored.count)
            for array, kind in zip(stored.arrays, kinds, strict=True)
        )
        return Changes(
            time,
            unit,
            rows.cumsum(dtype=np.int32),
            dict(zip(stored.quantities, values, strict=True)),
        )

    def _write(self, array: NDArray[Any]) -> bytes | range:
        packed: bytes = pa.compress(np.ascontiguousarray(array), "zstd", asbytes=True)
        if self._in_memory + len(packed) <= MEMORY_BYTES:
            self._in_memory += len(packed)
            return packed
        try:
            if self._file is None:
                # It has no name, so nothing is left behind however the process ends.
                self._file = tempfile.TemporaryFile(dir=temporary_folder())  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            start = self._file.tell()
            self._file.write(packed)
            self._file.flush()
        except OSError as error:
            raise OpfError(
                f"Long generator files need room in a temporary folder ({error.strerror}). "
                "Set TMPDIR to one that has it."
            ) from None
        return range(start, start + len(packed))

    def _read(self, packed: bytes | range, kind: np.dtype[Any], count: int) -> NDArray[Any]:
        if isinstance(packed, range):
            assert self._file is not None
            packed = os.pread(self._file.fileno(), len(packed), packed.start)
        return np.frombuffer(pa.decompress(packed, count * kind.itemsize, "zstd"), kind)
