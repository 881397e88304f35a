"""Named arrays as Parquet: one row a sample, and a fixed-size list for each array of a row."""

import json
import math
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]

# Parquet holds several copies of a row group while it converts it, so groups are kept small.
_VALUES_A_GROUP = 1 << 20


def write_arrays(folder: Path, arrays: Arrays) -> None:
    """Write one table for each length of array, named after its first column."""
    by_length: dict[int, dict[str, NDArray[Any]]] = defaultdict(dict)
    for name, array in arrays.items():
        by_length[len(array) if array.ndim else 1][name] = array
    for length, columns in by_length.items():
        _write_table(folder / f"{next(iter(columns))}.parquet", columns, length)


def read_arrays(folder: Path) -> dict[str, NDArray[Any]]:
    """Return the arrays of `write_arrays`, with their shapes and types."""
    arrays: dict[str, NDArray[Any]] = {}
    for path in sorted(folder.glob("*.parquet")):
        with path.open("rb") as source:
            arrays |= _read_table(pq.ParquetFile(source))
    return arrays


def _write_table(path: Path, columns: Arrays, length: int) -> None:
    forms = {name: [array.dtype.str, array.shape] for name, array in columns.items()}
    # A row with no values has nothing to store but its shape.
    rows = {name: np.atleast_1d(a) for name, a in columns.items() if math.prod(a.shape[1:])}
    widest = max((math.prod(array.shape[1:]) for array in rows.values()), default=1)
    step = max(1, _VALUES_A_GROUP // widest)
    schema = _table(rows, slice(0)).schema.with_metadata({"arrays": json.dumps(forms)})
    plain = {"use_dictionary": False, "write_statistics": False, "compression": "none"}
    with path.open("wb") as file, pq.ParquetWriter(file, schema, **plain) as writer:
        for start in range(0, length if rows else 0, step):
            writer.write_table(_table(rows, slice(start, start + step)))


def _table(columns: Arrays, rows: slice) -> pa.Table:
    table = {}
    for name, array in columns.items():
        table[name] = pa.array(array[rows].reshape(-1))
        if array.ndim > 1:
            table[name] = pa.FixedSizeListArray.from_arrays(table[name], math.prod(array.shape[1:]))
    return pa.table(table)


def _read_table(file: pq.ParquetFile) -> dict[str, NDArray[Any]]:
    forms = json.loads(file.schema_arrow.metadata[b"arrays"])
    arrays = {name: np.empty(shape, dtype) for name, (dtype, shape) in forms.items()}
    start = 0
    for group in range(file.num_row_groups):
        table = file.read_row_group(group, use_threads=False)
        for name in table.column_names:
            values = table[name].combine_chunks()
            target = np.atleast_1d(arrays[name])[start : start + len(table)]
            flat = values.flatten() if target.ndim > 1 else values
            target[...] = flat.to_numpy(zero_copy_only=False).reshape(target.shape)
        start += len(table)
    return arrays
