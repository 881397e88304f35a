"""Array types, and the flat form in which dataclasses of arrays are stored.

Stored files and their hashes outlive a release. So give a field that is added later the type
`X | None` and the default None: it is then neither stored nor hashed until it is used. If it only
describes, as a name does, declare it with `compare=False` too, and it never changes a fingerprint.
"""

import dataclasses
import hashlib
from collections.abc import Mapping
from types import NoneType
from typing import Any, TypeVar, get_args, get_type_hints

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.str_]

Record = TypeVar("Record")


def flatten(record: Any, *, compared_only: bool = False) -> dict[str, NDArray[Any]]:
    """Return a dataclass's fields as arrays, those of nested dataclasses under dotted names."""
    flat: dict[str, NDArray[Any]] = {}
    for field in dataclasses.fields(record):
        value = getattr(record, field.name)
        if value is None or (compared_only and not field.compare):
            continue
        if dataclasses.is_dataclass(value):
            inner = flatten(value, compared_only=compared_only)
            flat |= {f"{field.name}.{name}": array for name, array in inner.items()}
        else:
            flat[field.name] = np.asarray(value)
    return flat


def restore(kind: type[Record], flat: Mapping[str, NDArray[Any]], prefix: str = "") -> Record:
    """Rebuild the dataclass that `flatten` took apart. A missing field raises `KeyError`."""
    values: dict[str, Any] = {}
    for name, hint in get_type_hints(kind).items():
        stored = prefix + name
        if NoneType in get_args(hint):
            if not any(f"{key}.".startswith(f"{stored}.") for key in flat):
                values[name] = None
                continue
            hint = get_args(hint)[0]
        if isinstance(hint, type) and dataclasses.is_dataclass(hint):
            values[name] = restore(hint, flat, f"{stored}.")
        elif hint in (int, float, str, bool):
            values[name] = hint(flat[stored].item())
        else:
            values[name] = flat[stored]
    return kind(**values)


def fingerprint(record: Any) -> str:
    """Return a hash of a dataclass's fields, but for those declared with `compare=False`."""
    return digest(flatten(record, compared_only=True))


def take(record: Record, rows: Any) -> Record:
    """Return the dataclass with every array cut down to `rows` along its first axis.

    A nested dataclass that can be indexed selects its rows itself.
    """

    def select(value: Any) -> Any:
        return value[rows] if hasattr(value, "__getitem__") else take(value, rows)

    cut = {
        name: select(value)
        for name in record.__dataclass_fields__  # type: ignore[attr-defined]
        if isinstance(value := getattr(record, name), np.ndarray) or dataclasses.is_dataclass(value)
    }
    return dataclasses.replace(record, **cut)  # type: ignore[type-var]


def join(records: list[Record]) -> Record:
    """Stack dataclasses along their arrays' first axis. Scalars come from the first."""
    parts = [flatten(record) for record in records]
    stacked = {
        name: np.concatenate([part[name] for part in parts]) if first.ndim else first
        for name, first in parts[0].items()
    }
    return restore(type(records[0]), stacked)


def with_rows(record: Record, rows: Ints, others: Record) -> Record:
    """Return a dataclass of arrays with those of `others` in place of some of its rows."""
    count = len(next(iter(flatten(record).values())))
    chosen = np.arange(count)
    chosen[rows] = count + np.arange(len(rows))
    return take(join([record, others]), chosen)


def distinct_rows(marks: Bools) -> tuple[list[Bools], Ints]:
    """Return the rows that differ, and which of them each row is. `np.unique` is far slower."""
    places: dict[bytes, int] = {}
    which = np.array([places.setdefault(row.tobytes(), len(places)) for row in marks], int)
    return [np.frombuffer(row, bool) for row in places], which


def digest(flat: Mapping[str, NDArray[Any]]) -> str:
    """Return a SHA-256 of the arrays' names, types, shapes and contents."""
    state = hashlib.sha256()
    for name, array in sorted(flat.items()):
        state.update(f"{name}:{array.dtype.str}:{array.shape}".encode())
        state.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return state.hexdigest()
