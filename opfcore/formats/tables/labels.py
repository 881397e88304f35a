"""Columns that label rows: their distinct cells, and the rows that have certain ones."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from opfcore.arrays import Bools, Ints
from opfcore.formats.tables.names import series_key
from opfcore.formats.tables.sheet import Batch, cell_texts

MAX_LABELS = 500


def encode(column: Any) -> tuple[Ints, list[str]]:
    """Return each cell's number among the column's distinct cells, and those as text."""
    encoded = column.dictionary_encode(null_encoding="encode")
    try:
        texts = cell_texts(encoded.dictionary)
    except (OverflowError, ValueError):  # times beyond the calendar; they then read as no time
        texts = [f"{number}-" for number in encoded.dictionary.cast(pa.int64()).to_pylist()]
    return encoded.indices.to_numpy(), texts


def chosen_rows(batch: Batch, where: Mapping[int, Collection[str]]) -> Bools:
    """Return the rows whose cell in each of these columns has one of its series keys."""
    chosen = np.ones(len(batch), bool)
    for column, keys in where.items():
        codes, texts = encode(batch.columns[column])
        chosen &= np.array([series_key(text) in keys for text in texts], bool)[codes]
    return chosen


def distinct_labels(
    batches: Iterable[Batch],
    columns: Iterable[int],
    timed: int,
    where: Mapping[int, frozenset[str]],
) -> dict[int, list[str]]:
    """Return each column's distinct cells, up to `MAX_LABELS`, in the chosen rows.

    Rows with no digit in the column `timed` are notes or repeated headers, and do not count.
    """
    found: dict[int, dict[str, str]] = {column: {} for column in columns}
    for batch in batches:
        codes, texts = encode(batch.columns[timed])
        rows = np.array([any(map(str.isdigit, text)) for text in texts], bool)[codes]
        rows &= chosen_rows(batch, where)
        for column, labels in found.items():
            if len(labels) < MAX_LABELS:
                codes, texts = encode(batch.columns[column])
                for code in np.unique(codes[rows])[:MAX_LABELS].tolist():
                    labels.setdefault(series_key(texts[code]), texts[code])
    return {column: list(labels.values()) for column, labels in found.items()}
