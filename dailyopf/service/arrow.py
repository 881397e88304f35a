"""Requests and answers as Arrow tables, with a row a snapshot."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import compute

from dailyopf.service.answers import TABLES, Answer
from dailyopf.service.json_form import read_choices
from dailyopf.service.refusal import BAD_SYNTAX, BAD_VALUE, TOO_LARGE, Refusal
from dailyopf.service.schema import BranchFlows, DispatchRequest
from dailyopf.service.spool import Spool
from opfcore.arrays import Floats

MEDIA_TYPE = "application/vnd.apache.arrow.stream"

_FRAMES = 0xFD2FB528, 0x184D2204  # how Zstandard's and LZ4's begin
_TYPES: dict[object, pa.DataType] = {
    int: pa.int64(),
    float: pa.float64(),
    float | None: pa.float64(),
    bool: pa.bool_(),
}
_ROWS = {
    name: pa.struct({k: _TYPES.get(v.annotation, pa.string()) for k, v in row.model_fields.items()})
    for name, row in TABLES.items()
}
_END = b"\xff\xff\xff\xff\0\0\0\0"  # of a stream


def read_request(body: bytearray, max_bytes: int, max_snapshots: int) -> DispatchRequest:
    """Read a table. Its other fields are JSON, under `options` in the schema's metadata."""
    if unpacked_bytes(body) > max_bytes:
        raise Refusal(
            TOO_LARGE, f"The table unpacks to over {max_bytes:,} bytes. Send it in parts."
        )
    try:
        reader = pa.ipc.open_file if body.startswith(b"ARROW1") else pa.ipc.open_stream
        table = reader(pa.py_buffer(body)).read_all()
        if len(table) > max_snapshots:
            raise Refusal(
                TOO_LARGE, f"p_mw has over {max_snapshots:,} snapshots. Send it in parts."
            )
        table.validate(full=True)
        # A flag takes a bit here, and eight bytes as a number. JSON needs two for each.
        if 2 * sum(map(_count, table.columns)) > max_bytes:
            raise Refusal(TOO_LARGE, "The table has too many numbers. Send it in parts.")
        names, options = table.column_names, (table.schema.metadata or {}).get(b"options", b"{}")
        options = options.decode(json.detect_encoding(options)).encode()
    except (pa.ArrowException, OSError, ValueError) as error:
        raise Refusal(BAD_SYNTAX, f"The Arrow stream or its options are damaged: {error}") from None
    try:
        fields: dict[str, Any] = dict(read_choices(options))
    except Refusal as error:
        cause = str(error).replace("The body", "The text")
        raise Refusal(error.status, f"options, in the Arrow stream: {cause}") from None
    for name, column in zip(names, table.columns, strict=True):
        part, _, key = name.partition(".")
        if name in ("timestamp", "timestamps"):
            fields["timestamps"] = _times(name, column)
        elif name in ("p_mw", "q_mvar"):
            fields[name] = _numbers(name, column)
        elif part in ("generators", "branches") and key:
            fields.setdefault(part, {})[key] = _numbers(name, column)
        else:
            raise Refusal(BAD_VALUE, f"{name}: There is no such column. See /docs.")
    if "p_mw" not in fields:
        raise Refusal(BAD_VALUE, "p_mw: The table lacks this column.")
    return DispatchRequest.model_construct(**fields)


class Writer:
    """Takes an answer some snapshots at a time, and makes a stream with a record batch of each."""

    def __init__(self, spool: Spool) -> None:
        self._spool = spool

    def add(self, answer: Answer) -> None:
        """Write the next snapshots, with the fields as columns."""
        batch = pa.record_batch({name: _column(name, values) for name, values in answer.items()})
        if not self._spool.size:
            self._spool.write("", memoryview(batch.schema.serialize()))
        self._spool.write("", memoryview(batch.serialize()))

    def finish(self) -> None:
        """End the stream."""
        self._spool.write("", _END)


def _column(name: str, values: NDArray[Any]) -> pa.Array:
    def joined(key: str, kind: pa.DataType) -> pa.Array:
        return pa.concat_arrays([pa.array(own[key], kind, from_pandas=True) for own in values])

    def by_snapshot(key: str, entries: pa.Array) -> pa.Array:
        return pa.ListArray.from_arrays(np.cumsum([0, *(len(own[key]) for own in values)]), entries)

    if row := _ROWS.get(name):
        columns = [joined(field.name, field.type) for field in row]
        return by_snapshot("kind", pa.StructArray.from_arrays(columns, fields=list(row)))
    if name == "flows":
        keys = list(BranchFlows.model_fields)
        columns = [by_snapshot(key, joined(key, pa.float64())) for key in keys]
        return pa.StructArray.from_arrays(columns, keys)
    flat = pa.array(values.ravel(), from_pandas=True)  # NaN becomes null
    return flat if values.ndim == 1 else pa.FixedSizeListArray.from_arrays(flat, values.shape[1])


def unpacked_bytes(body: bytearray) -> float:
    """Add up the compressed buffers, which pyarrow unpacks unasked. Each has its size in front."""
    words = np.frombuffer(body, "<i8", len(body) // 8)
    sizes = words[:-1][np.isin(np.frombuffer(body, "<u4", 2 * len(words))[2::2], _FRAMES)]
    return float(sizes[(sizes > 0) & (sizes < 2**50)].sum(dtype=float))


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _count(column: pa.ChunkedArray) -> int:
    return len(compute.list_flatten(column) if _is_list(column.type) else column)


def _numbers(name: str, column: pa.ChunkedArray) -> Floats:
    kind, types = column.type, pa.types
    tests = types.is_floating, types.is_integer, types.is_boolean
    if _is_list(kind) and any(test(kind.value_type) for test in tests) and not column.null_count:
        widths = compute.unique(compute.list_value_length(column)).to_pylist()
        if len(widths) == 1:
            flat = compute.list_flatten(column).cast(pa.float64(), safe=False)
            return np.array(flat.to_numpy()).reshape(len(column), widths[0])
    raise Refusal(BAD_VALUE, f"{name}: Give each snapshot a list of numbers, all of one length.")


def _times(name: str, column: pa.ChunkedArray) -> list[Any]:
    if pa.types.is_timestamp(column.type) and not column.null_count:
        try:
            return list(column.to_pylist())
        except (OverflowError, ValueError, KeyError):
            pass
    raise Refusal(BAD_VALUE, f"{name}: Give each snapshot a time stamp.")
