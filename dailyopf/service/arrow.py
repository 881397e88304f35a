"""Requests and answers as Arrow tables, with a row a snapshot."""

import json
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from dailyopf.service.answers import TABLES, Answer
from dailyopf.service.refusal import BAD_SYNTAX, BAD_VALUE, TOO_LARGE, Refusal
from dailyopf.service.schema import BranchFlows, Choices, DispatchRequest
from opfcore.arrays import Floats

MEDIA_TYPE = "application/vnd.apache.arrow.stream"

_FRAMES = 0xFD2FB528, 0x184D2204  # how Zstandard's and LZ4's begin
_TYPES: dict[object, pa.DataType] = {
    int: pa.int64(),
    float: pa.float64(),
    float | None: pa.float64(),
    bool: pa.bool_(),
}
_NESTED = {
    name: pa.list_(
        pa.struct({k: _TYPES.get(v.annotation, pa.string()) for k, v in row.model_fields.items()})
    )
    for name, row in TABLES.items()
} | {"flows": pa.struct(dict.fromkeys(BranchFlows.model_fields, pa.list_(pa.float64())))}


def read_request(body: bytes, max_bytes: int, max_snapshots: int) -> DispatchRequest:
    """Read a table. Its other fields are JSON, under `options` in the schema's metadata."""
    if _unpacked_bytes(body) > max_bytes:
        raise Refusal(
            TOO_LARGE, f"The table unpacks to over {max_bytes:,} bytes. Send it in parts."
        )
    try:
        reader = pa.ipc.open_file if body.startswith(b"ARROW1") else pa.ipc.open_stream
        table = reader(body).read_all()
        if len(table) > max_snapshots:
            raise Refusal(
                TOO_LARGE, f"p_mw has over {max_snapshots:,} snapshots. Send it in parts."
            )
        table.validate(full=True)
        # A flag takes a bit here, and eight bytes as a number. JSON needs two for each.
        if 2 * sum(map(_count, table.columns)) > max_bytes:
            raise Refusal(TOO_LARGE, "The table has too many numbers. Send it in parts.")
        options = json.loads((table.schema.metadata or {}).get(b"options", b"{}"))
    except (pa.ArrowException, OSError, ValueError, RecursionError) as error:
        raise Refusal(BAD_SYNTAX, f"The Arrow stream or its options are damaged: {error}") from None
    fields: dict[str, Any] = dict(Choices.model_validate(options))
    for name, column in zip(table.column_names, table.columns, strict=True):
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


def write_answer(answer: Answer) -> bytes:
    """Return a stream with the fields as columns."""
    columns = {}
    for name, values in answer.items():
        flat = values.ravel()
        if name in _NESTED:
            columns[name] = pa.array(flat, _NESTED[name], from_pandas=True)
        elif values.ndim == 1:
            columns[name] = pa.array(flat, from_pandas=True)  # NaN becomes null
        else:
            numbers = pa.array(flat, from_pandas=True)
            columns[name] = pa.FixedSizeListArray.from_arrays(numbers, values.shape[1])
    table, sink = pa.table(columns), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _unpacked_bytes(body: bytes) -> float:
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
