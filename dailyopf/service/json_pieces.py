"""Parsing JSON a piece at a time.

A parser holds the interpreter until it ends, even in a thread, and its objects take up to thirty
times the bytes of their text. So a long list is only cut up here, and parsed as it is used.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import from_json

from dailyopf.service.refusal import BAD_SYNTAX, TOO_LARGE, Refusal
from opfcore.kernels.threads import stop_if_abandoned

PIECE = 2**17  # bytes
# No request that can be answered comes near these. Tables of numbers and outages do not count.
MAX_DEPTH, MAX_FIELDS, MAX_VALUES = 8, 1000, 2_000_000

_BLANKS = re.compile(rb"[ \t\r\n]*+")
_SCALAR = re.compile(rb'"(?:[^"\\]++|\\.)*+"?|[^ \t\r\n,:\]}]++', re.DOTALL)
_MARKS = bytes(byte in b'",[]{}' for byte in range(256))
_STEPS = np.array([(byte in b"[{") - (byte in b"]}") for byte in range(256)])


@dataclass(frozen=True)
class LongList:
    """A list that has not been parsed."""

    document: "Document"
    parts: list[Any]  # a slice of the text for a run of entries, or else one entry
    length: int

    def runs(self) -> Iterator[list[Any]]:
        """Yield its entries, some at a time. One that is a long list comes alone."""
        for part in self.parts:
            yield self.document.parsed(part, b"[]") if isinstance(part, slice) else [part]


class Document:
    """One JSON text."""

    def __init__(self, text: bytes | bytearray) -> None:
        self.text, self._values = text, 0

    def value(self) -> Any:
        """Return it all, with a `LongList` for each list that is longer than a piece."""
        start = 3 * self.text.startswith(b"\xef\xbb\xbf")
        if len(self.text) <= PIECE:
            return self.parsed(slice(start, None))
        value, end = self._value(self._skip(start), 0)
        if end < len(self.text):
            raise _unexpected(end)
        return value

    def whole(self, value: Any) -> Any:
        """Return a part of it with every list parsed."""
        if isinstance(value, dict):
            return {name: self.whole(entry) for name, entry in value.items()}
        if not isinstance(value, LongList):
            return value
        entries: list[Any] = []
        for part in value.parts:
            entries += self._kept(part, b"[]") if isinstance(part, slice) else [self.whole(part)]
        return entries

    def parsed(self, part: slice, brackets: bytes = b"") -> Any:
        """Parse a piece. The cutting trusts the text, so this is what finds most faults."""
        stop_if_abandoned()
        try:
            return from_json(brackets[:1] + self.text[part] + brackets[1:])
        except ValueError as error:
            place = f", counted from byte {part.start:,}" * (len(self.text) > PIECE)
            raise Refusal(BAD_SYNTAX, f"The body is not JSON: {error}{place}.") from None

    def _kept(self, part: slice, brackets: bytes) -> Any:
        self._values += sum(self.text.count(mark, part.start, part.stop) for mark in b",[{")
        if self._values > MAX_VALUES:
            raise Refusal(TOO_LARGE, f"The request has over {MAX_VALUES:,} values outside tables.")
        return self.parsed(part, brackets)

    def _skip(self, at: int) -> int:
        while (end := _BLANKS.match(self.text, at, at + PIECE).end()) > at:  # type: ignore[union-attr]
            at = end
        return at

    def _value(self, at: int, depth: int) -> tuple[Any, int]:
        """Return the value that starts there, and where the next thing does."""
        if self.text.startswith((b"[", b"{"), at):
            return self._container(at, depth + 1)
        if not (found := _SCALAR.match(self.text, at, at + PIECE)):
            raise _unexpected(at)
        if found.end() >= at + PIECE - 1:
            raise Refusal(TOO_LARGE, f"The value at byte {at:,} has over {PIECE:,} characters.")
        return self.parsed(slice(at, found.end())), self._skip(found.end())

    def _container(self, at: int, depth: int) -> tuple[Any, int]:
        if depth > MAX_DEPTH:
            raise Refusal(BAD_SYNTAX, f"The body is nested too deeply at byte {at:,}.")
        text, is_list = self.text, self.text.startswith(b"[", at)
        parts: list[Any] = []
        fields: dict[str, Any] = {}
        closer, at, length = b"]" if is_list else b"}", self._skip(at + 1), 0
        while length or not text.startswith(closer, at):
            stop_if_abandoned()
            size, count = _first_entries(text[at : at + PIECE])
            if size and is_list:
                parts.append(slice(at, at := at + size))
            elif size:
                fields |= self._kept(slice(at, at := at + size), b"{}")
            elif is_list:
                entry, at = self._value(at, depth)
                parts.append(entry)
            else:
                name, at = self._value(at, depth)
                if not isinstance(name, str) or not text.startswith(b":", at):
                    raise _unexpected(at)
                fields[name], at = self._value(self._skip(at + 1), depth)
            if len(fields) > MAX_FIELDS:
                raise Refusal(TOO_LARGE, f"An object has over {MAX_FIELDS:,} fields.")
            length += count
            if text.startswith(closer, at):
                break
            if not text.startswith(b",", at):
                raise _unexpected(at)
            at = self._skip(at + 1)
        return LongList(self, parts, length) if is_list else fields, self._skip(at + 1)


def _first_entries(piece: bytes | bytearray) -> tuple[int, int]:
    """Return the bytes and the number of the entries that end within a piece, or else 0 and 1."""
    piece = piece.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    places = np.flatnonzero(np.frombuffer(piece.translate(_MARKS), bool))
    marks = np.frombuffer(piece, np.uint8)[places]
    outside = ~np.logical_xor.accumulate(marks == ord('"'))
    depth = np.cumsum(_STEPS[marks] * outside)
    closers = places[depth < 0]
    ends = places[(marks == ord(",")) & outside & (depth == 0)]
    if len(closers):
        ends = np.append(ends[ends < closers[0]], closers[0])
    return (int(ends[-1]), len(ends)) if len(ends) else (0, 1)


def _unexpected(at: int) -> Refusal:
    return Refusal(BAD_SYNTAX, f"The body is not JSON: it ends or goes wrong at byte {at:,}.")
