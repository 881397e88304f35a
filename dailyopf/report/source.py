"""The tables in a folder, read a batch at a time and only as far as they are needed."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from dailyopf.store.dispatch_tables import (
    COLUMNS,
    FORMAT,
    FORMAT_KEY,
    FORMS,
    TEXT,
    WHOLE,
    unguarded,
)
from opfcore.errors import InputError

BATCH_ROWS = 2**18
BLOCK_BYTES = 2**20  # of CSV
AGAIN = "Run `dailyopf solve` again."

_REPEATED_TEXT = pa.dictionary(pa.int32(), TEXT)
_QUOTED_LINES = csv.ParseOptions(newlines_in_values=True)


@dataclass(frozen=True)
class Source:
    """The tables of one `solve`."""

    folder: Path
    form: str

    @classmethod
    def in_folder(cls, folder: Path) -> "Source":
        """Return the tables in a folder. If it has both formats, the newer."""
        if not folder.is_dir():
            what = "this is a file" if folder.exists() else "there is no such folder"
            raise InputError(
                f"{folder}: {what}. Name the folder that `dailyopf solve --out` wrote."
            )
        found = [
            cls(folder, form) for form in FORMS if cls(folder, form).path("snapshots").is_file()
        ]
        if not found:
            raise InputError(
                f"{folder} has no snapshots.parquet or snapshots.csv. "
                "Name the folder that `dailyopf solve --out` wrote."
            )
        return max(found, key=lambda source: source.path("snapshots").stat().st_mtime_ns)

    def path(self, table: str) -> Path:
        """Return a table's file."""
        return self.folder / f"{table}.{self.form}"

    def has(self, table: str, *columns: str) -> bool:
        """Say whether a table is there with these columns. A user's file may bear its name."""
        return {"timestamp", *columns} <= {*self._columns(table)}

    def require(self, table: str, *columns: str) -> None:
        """Refuse a folder that lacks what every `solve` writes."""
        if not self.path(table).is_file():
            raise InputError(f"{self.path(table)} is missing. {AGAIN}")
        if missing := sorted({"timestamp", *columns} - {*self._columns(table)}):
            raise InputError(
                f"{self.path(table)} has no column {', '.join(missing)}, so it is not a table of "
                "`dailyopf solve`. Name the folder that its --out wrote."
            )

    def empty(self, table: str) -> InputError:
        """Return the error for a table that should have rows."""
        return InputError(f"{self.path(table)} has no rows. {AGAIN}")

    def batches(self, table: str, columns: Sequence[str]) -> Iterator[pd.DataFrame]:
        """Yield the rows, with `timestamp` as it is stored and text as categories.

        A column that the table lacks is empty.
        """
        types = {name: COLUMNS[table][name] for name in columns}
        stored = self._columns(table)
        present = {name: kind for name, kind in types.items() if name in stored}
        with self._reading(table):
            for batch in _joined(self._read(table, present)):
                cells = {name: self._cells(batch, name, kind) for name, kind in types.items()}
                yield pd.DataFrame(
                    {"timestamp": batch["timestamp"].to_pandas(), **cells}, copy=False
                )

    def _read(self, table: str, types: dict[str, pa.DataType]) -> Iterator[pa.RecordBatch]:
        names, path = ["timestamp", *types], self.path(table)
        texts = [name for name, kind in types.items() if kind == TEXT]
        if self.form == "parquet":
            with parquet.ParquetFile(path, read_dictionary=texts, pre_buffer=False) as file:
                yield from file.iter_batches(BATCH_ROWS, columns=names, use_threads=False)
            return
        types = types | dict.fromkeys(("timestamp", *texts), _REPEATED_TEXT)
        converting = csv.ConvertOptions(column_types=types, include_columns=names)
        blocks = csv.ReadOptions(block_size=BLOCK_BYTES, use_threads=False)
        with csv.open_csv(path, blocks, _QUOTED_LINES, converting) as reader:
            yield from reader

    def _cells(self, batch: pa.RecordBatch, name: str, kind: pa.DataType) -> pd.Series:
        cells = batch[name] if name in batch.schema.names else pa.nulls(len(batch), kind)
        if kind != TEXT:
            series: pd.Series = cells.cast(kind).to_pandas()
            return series.astype("Int64") if kind == WHOLE and cells.null_count else series
        if cells.null_count or not pa.types.is_dictionary(cells.type):
            cells = cells.cast(TEXT).fill_null("").dictionary_encode()
        texts = cells.dictionary.to_pylist()
        codes, distinct = pd.factorize(
            pd.Index(map(unguarded, texts) if self.form == "csv" else texts)
        )
        return pd.Series(pd.Categorical.from_codes(codes[cells.indices.to_numpy()], distinct))

    def _columns(self, table: str) -> list[str]:
        path = self.path(table)
        if not path.is_file():
            return []
        with self._reading(table):
            if self.form == "csv":
                with path.open(encoding="utf-8-sig", errors="replace") as file:
                    return [name.strip('"') for name in file.readline().strip().split(",")]
            schema = parquet.read_schema(path)
            if (version := int((schema.metadata or {}).get(FORMAT_KEY.encode(), 1))) > FORMAT:
                raise InputError(
                    f"{path} has format {version}, and this release reads up to {FORMAT}. "
                    "Upgrade dailyopf."
                )
            return list(schema.names)

    @contextmanager
    def _reading(self, table: str) -> Iterator[None]:
        try:
            yield
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path(table)} cannot be read ({error}). {AGAIN}") from error


def _joined(pieces: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Gather small pieces, since each batch costs pandas some time whatever its size."""
    waiting: list[pa.RecordBatch] = []
    for piece in filter(len, pieces):
        waiting.append(piece)
        if sum(map(len, waiting)) >= BATCH_ROWS:
            yield pa.concat_batches(waiting)
            waiting = []
    if waiting:
        yield pa.concat_batches(waiting)
