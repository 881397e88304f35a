"""The variables of a `.mat` file, in the format of MATLAB 5 to 7.

`scipy.io.loadmat` unpacks without a limit and trusts the sizes and types that a file states, so a
damaged file can end the process. Here every size is checked against the bytes that are there.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from opfcore.errors import InputError
from opfcore.formats import grid_files
from opfcore.formats.matpower.matlab.values import Value

HEADER_BYTES = 128
MAX_PARTS = 5_000_000
MATRIX, COMPRESSED, UTF8 = 14, 15, 16
STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8"}
STORAGE |= {13: "u8", 17: "u2", 18: "u4"}
CELL, STRUCT, CHAR, NUMERIC, OPAQUE = 1, 2, 4, range(6, 16), 17
COMPLEX_FLAG = 0x800

Part = tuple[int, memoryview]


def read_binary(data: bytes) -> dict[str, Value]:
    """Return the file's variables. Objects, functions and sparse matrices are left unread."""
    order = {b"IM": "<", b"MI": ">"}.get(data[HEADER_BYTES - 2 : HEADER_BYTES])
    if order is None or data.startswith(b"MATLAB 7.3"):
        raise InputError(
            "not a MAT-file of version 5 to 7 (7.3 and Octave's text format are not read). "
            "Save it again with save('case.mat', 'mpc', '-v7')."
        )
    try:
        with np.errstate(all="ignore"):
            return dict(_Reader(order).variables(memoryview(data)[HEADER_BYTES:]))
    except InputError:
        raise
    except (ValueError, LookupError, OverflowError, RecursionError, struct.error, zlib.error) as e:
        raise InputError("the MAT-file is damaged or cut short. Save or copy it again.") from e


class _Reader:
    def __init__(self, order: str) -> None:
        self.order = order
        self.bytes_left = grid_files.MAX_UNPACKED_BYTES
        self.parts_left = MAX_PARTS

    def variables(self, data: memoryview) -> Iterator[tuple[str, Value]]:
        for kind, body in self._parts(data):
            if kind == COMPRESSED:
                stream = zlib.decompressobj()
                unpacked = stream.decompress(body, self.bytes_left + 1)
                self._spend(len(unpacked))
                if not stream.eof:
                    raise ValueError("no checksum")
                [(kind, body)] = self._parts(memoryview(unpacked))
            yield self._variable((kind, body))

    def _spend(self, size: int) -> None:
        self.bytes_left -= size
        if self.bytes_left < 0 or self.parts_left < 0:
            raise InputError(
                f"the file unpacks to more than the limit for a grid ("
                f"{grid_files.MAX_UNPACKED_BYTES / 1e6:,.0f} MB or {MAX_PARTS:,} items). "
                "Save the case alone, with savecase."
            )

    def _parts(self, data: memoryview) -> Iterator[Part]:
        position = 0
        while position < len(data):
            self.parts_left -= 1
            self._spend(0)
            kind, size = struct.unpack_from(self.order + "II", data, position)
            if kind >> 16:  # up to four bytes share the tag
                kind, size, start, step = kind & 0xFFFF, kind >> 16, position + 4, 8
            else:
                start, step = position + 8, 8 + size + (0 if kind == COMPRESSED else -size % 8)
            if start + size > min(len(data), position + step):
                raise ValueError("a part runs past its end")
            yield kind, data[start : start + size]
            position += step

    def _numbers(self, part: Part) -> Any:
        return np.frombuffer(part[1], dtype=self.order + STORAGE[part[0]])

    def _variable(self, part: Part) -> tuple[str, Value]:
        if part[0] != MATRIX:
            raise ValueError("not a variable")
        if not part[1]:
            return "", np.zeros((0, 0))
        parts = self._parts(part[1])
        flag_part, shape_part, name_part = islice(parts, 3)
        flags = int(self._numbers(flag_part)[0])
        if flags & 0xFF == OPAQUE:
            return "", "unread"
        shape = [int(size) for size in self._numbers(shape_part)]
        if len(shape) < 2 or min(shape) < 0 or len(shape) > 32:
            raise ValueError("not a shape")
        return _name(name_part[1]), self._value(flags, shape, list(parts))

    def _value(self, flags: int, shape: list[int], parts: list[Part]) -> Value:
        kind = flags & 0xFF
        if 0 in shape:
            return np.zeros((0, 0))
        if kind == STRUCT and math.prod(shape) == 1:
            width, names = int(self._numbers(parts[0])[0]), parts[1][1]
            starts = range(0, len(names), width or 1)
            return {
                _name(names[start : start + width]): self._variable(part)[1]
                for start, part in zip(starts, parts[2:], strict=True)
            }
        if len(shape) > 2:
            return "unread"
        if kind == CELL:
            cells = np.fromiter((self._variable(part)[1] for part in parts), dtype=object)
            return cells.reshape(shape, order="F")
        if kind == CHAR:
            return self._text(parts[0], shape[0])
        if kind in NUMERIC and not (flags & COMPLEX_FLAG and self._numbers(parts[1]).any()):
            stored = self._numbers(parts[0])
            self._spend(stored.size * (8 - stored.itemsize))
            return np.asarray(stored.astype(float).reshape(shape, order="F"))
        return "unread"

    def _text(self, part: Part, rows: int) -> Value:
        if part[0] == UTF8:
            text = bytes(part[1]).decode(errors="replace")
        else:
            text = self._numbers(part).astype("<u4").tobytes().decode("utf-32-le", "replace")
        if rows == 1:
            return text
        self.parts_left -= rows
        self._spend(0)
        return np.array([[text[row::rows]] for row in range(rows)], dtype=object)


def _name(stored: memoryview) -> str:
    return bytes(stored).partition(b"\0")[0].decode("latin-1")
