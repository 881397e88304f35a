"""Requests and answers as JSON. No step takes on more than a piece of either."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json

from dailyopf.service.answers import TABLES, Answer
from dailyopf.service.json_pieces import Document, LongList
from dailyopf.service.refusal import BAD_VALUE, TOO_LARGE, Refusal, invalid
from dailyopf.service.schema import Choices, DispatchRequest, OutageList, Row, Table
from dailyopf.service.spool import Spool
from opfcore.arrays import Floats

MEDIA_TYPE = "application/json"
VALUES_A_PIECE = 8192

Kind = TypeVar("Kind", bound=Choices)

_ROW: TypeAdapter[Any] = TypeAdapter(Row)
_TABLE: TypeAdapter[Any] = TypeAdapter(Table)
_OUTAGES: TypeAdapter[Any] = TypeAdapter(OutageList)


def read_request(body: bytearray, max_snapshots: int) -> DispatchRequest:
    """Read a request. Its long tables become arrays, with no list of them ever made."""
    document = Document(body)
    fields, tables = document.value(), {}
    for place, owner, name in _places_of_tables(fields):
        if isinstance(table := owner.get(name), LongList):
            tables[place], owner[name] = _numbers(place, table, max_snapshots), []
    if isinstance(fields, dict) and isinstance(times := fields.get("timestamps"), LongList):
        _require_few("timestamps", times, max_snapshots)
    request = _validated(DispatchRequest, document, fields)
    for place, owner, name in _places_of_tables(vars(request)):
        if place in tables:
            owner[name] = tables[place]
    return request


def read_choices(text: bytes) -> Choices:
    """Read the fields that do not have a row a snapshot."""
    document = Document(text)
    return _validated(Choices, document, document.value())


def _validated(kind: type[Kind], document: Document, fields: Any) -> Kind:
    if not isinstance(fields, dict):
        return kind.model_validate(None)  # which says what is wanted
    if not isinstance(outages := fields.get("outages"), LongList):
        return kind.model_validate(document.whole(fields))
    request = kind.model_validate(document.whole(fields | {"outages": []}))
    # They are read once, in turn, and only their numbers are kept.
    runs = (list(map(document.whole, run)) for run in outages.runs())
    listed = (one for run in _checked("outages", _OUTAGES, runs) for one in run)
    return request.model_copy(update={"outages": listed})


def _places_of_tables(fields: Any) -> Iterator[tuple[str, dict[str, Any], str]]:
    if isinstance(fields, dict):
        yield from ((name, fields, name) for name in ("p_mw", "q_mvar"))
        for part in ("generators", "branches"):
            if isinstance(columns := fields.get(part), dict):
                yield from ((f"{part}.{name}", columns, name) for name in columns)


def _checked(place: str, kind: TypeAdapter[Any], runs: Iterator[list[Any]]) -> Iterator[list[Any]]:
    first = 0
    for run in runs:
        yield _checked_run(place, kind, run, first)
        first += len(run)


def _checked_run(place: str, kind: TypeAdapter[Any], run: list[Any], first: int) -> Any:
    try:
        return kind.validate_python(run)
    except ValidationError as error:
        raise invalid(error, place, first) from None


def _numbers(place: str, given: LongList, max_snapshots: int) -> Floats:
    head = next(given.runs(), [None])[0]
    if not isinstance(head, list | LongList):
        return _row(place, given)
    _require_few(place, given, max_snapshots)
    width, first = head.length if isinstance(head, LongList) else len(head), 0
    ragged = Refusal(BAD_VALUE, f"{place} must be numbers, in rows of one length.")
    if 2 * given.length * width > len(given.document.text):
        raise ragged
    table = np.empty((given.length, width))
    for run in given.runs():
        if isinstance(run[0], LongList):
            rows = [_row(f"{place}[{first}]", run[0])]
        else:
            rows = _checked_run(place, _TABLE, run, first)
        if any(len(row) != width for row in rows):
            raise ragged
        table[first : (first := first + len(rows))] = rows
    return table


def _row(place: str, given: LongList) -> Floats:
    row, first = np.empty(given.length), 0
    for run in _checked(place, _ROW, given.runs()):
        row[first : (first := first + len(run))] = run
    return row


def _require_few(place: str, given: LongList, most: int) -> None:
    if given.length > most:
        raise Refusal(TOO_LARGE, f"{place} has over {most:,} snapshots. Send it in parts.")


class Writer:
    """Takes an answer some snapshots at a time. Each field is a section of the spool."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool

    def add(self, answer: Answer) -> None:
        """Write the next snapshots."""
        for name, values in answer.items():
            sections = self._spool.sections
            opening = "," if name in sections else f'{"]," if sections else "{"}"{name}":['
            self._spool.write(name, opening.encode())
            for text in _entries(name, values):
                self._spool.write(name, text)

    def finish(self) -> None:
        """Close the last field, and the object."""
        self._spool.write("", b"]}")


def _entries(name: str, values: Any) -> Iterator[bytes]:
    if values.dtype != object:
        for rows in _pieces(len(values), values[0].size):
            yield b"," * bool(rows.start) + _text(values[rows].tolist())[1:-1]
        return
    for snapshot, columns in enumerate(values):
        yield b"," * bool(snapshot)
        if name not in TABLES:
            yield _text({key: column.tolist() for key, column in columns.items()})
            continue
        yield b"["
        for rows in _pieces(len(columns["kind"]), len(columns)):
            cells = zip(*(column[rows].tolist() for column in columns.values()), strict=True)
            listed = [dict(zip(columns, row, strict=True)) for row in cells]
            yield b"," * bool(rows.start) + _text(listed)[1:-1]
        yield b"]"


def _pieces(rows: int, width: int) -> Iterator[slice]:
    size = VALUES_A_PIECE // max(width, 1) + 1
    return (slice(first, first + size) for first in range(0, rows, size))


def _text(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")
