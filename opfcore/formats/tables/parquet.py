"""The cells of a Parquet file, which keep their types."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pyarrow as pa
from pyarrow import parquet

from opfcore.formats.tables import limits
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.sheet import Batch, Sheet, cell_text, head_rows
from opfcore.formats.tables.unpack import Blob, damaged

_BATCH_CELLS = 1 << 19


def parquet_sheet(blob: Blob) -> Sheet:
    """Return the file as a sheet whose first row holds the column names."""
    with _opened(blob) as file:
        schema, metadata = file.schema_arrow, file.metadata
        check_limit(blob.name, len(schema), 2 * limits.SERIES, "columns")
        check_limit(blob.name, metadata.num_rows * max(len(schema) - 3, 1), limits.VALUES, "values")
        size = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
        check_limit(blob.name, size, limits.FILE_BYTES, "unpacked bytes")
        first = next(file.iter_batches(head_rows(len(schema))), None)
        columns = [] if first is None else [_plain(column).to_pylist() for column in first.columns]
        names = ["" if name.startswith("__index_level_") else name for name in schema.names]
        head = [names, *([cell_text(cell) for cell in row] for row in zip(*columns, strict=True))]
    zones = [field.type.tz for field in schema if pa.types.is_timestamp(field.type)]
    return Sheet(
        name=blob.name,
        form=", ".join([*blob.packing, "Parquet"]),
        head=head,
        batches=partial(_batches, blob),
        named_columns=True,
        timezone=next((zone for zone in zones if zone and zone[0].isalpha()), None),
    )


@contextmanager
def _opened(blob: Blob) -> Iterator[Any]:
    with blob.open() as stream:
        try:
            yield parquet.ParquetFile(stream, buffer_size=1 << 16, pre_buffer=False)
        except (pa.ArrowException, OverflowError, KeyError) as error:
            raise damaged(blob.name, error) from None


def _batches(blob: Blob, skip: int, width: int) -> Iterator[Batch]:
    row = 1  # no editor shows the names as a row here
    with _opened(blob) as file:
        for batch in file.iter_batches(max(256, _BATCH_CELLS // width), use_threads=False):
            batch.validate(full=True)
            yield Batch([_plain(column) for column in batch.columns], row)
            row += len(batch)


def _plain(column: Any) -> Any:
    """Return a column in one of the few types that the later steps know."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    kind = column.type
    if pa.types.is_timestamp(kind):
        # In UTC, adding to a time cannot trip over the repeated hour.
        return column.cast(pa.timestamp("us", kind.tz and "UTC"), safe=False)
    if pa.types.is_decimal(kind) or pa.types.is_floating(kind):
        return column.cast(pa.float64())
    if pa.types.is_nested(kind) or pa.types.is_null(kind):
        return pa.nulls(len(column), pa.string())
    textual = pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    return column.cast(pa.string()) if textual or pa.types.is_binary(kind) else column
