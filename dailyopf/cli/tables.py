"""The tables of `solve`, written a chunk of snapshots at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from dailyopf.store.dispatch_tables import (
    COLUMNS,
    FORMAT,
    FORMAT_KEY,
    REPORT,
    TEXT,
    guarded,
    table_paths,
)
from dailyopf.store.partial import partial_path
from opfcore.arrays import Floats, Ints
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.problem.snapshots import Snapshots

_LISTS = ("constraints", "contingencies")  # the tables that only some options give
_REPORT_MARK, _REPORT_MARK_WITHIN = b"<h1>Dispatch report</h1>", 2**16


@contextmanager
def table_writer(
    folder: Path, form: str, grid: Grid, timezone: str
) -> Iterator[Callable[[Snapshots, Dispatch, int | None], None]]:
    """Yield a function that appends a chunk. The files take their names once all is written."""
    paths = table_paths(folder, form)
    partials: dict[str, Path] = {}
    writers: dict[str, Any] = {}
    unfinished, open_files = ExitStack(), ExitStack()

    def append(snapshots: Snapshots, dispatch: Dispatch, version: int | None) -> None:
        times = pd.DatetimeIndex(snapshots.timestamps, tz="UTC").tz_convert(timezone)
        for name, table in _tables(times, grid, snapshots, dispatch, version, form):
            if name not in writers:
                partials[name] = unfinished.enter_context(partial_path(paths[name]))
                writers[name] = open_files.enter_context(_open(partials[name], table.schema, form))
            writers[name].write_table(table)

    with unfinished:
        with open_files:
            yield append
        for name in writers:
            partials[name].replace(paths[name])
        for name in _LISTS:
            if name not in writers:
                _remove_earlier_table(paths[name], name, form)
        _remove_earlier_report(folder / REPORT)


def _remove_earlier_table(path: Path, name: str, form: str) -> None:
    """It would pass for one of the new tables. A file of the user's own stays."""
    with suppress(OSError, pa.ArrowException):
        schema = csv.open_csv(path).schema if form == "csv" else parquet.read_schema(path)
        if schema.names == ["timestamp", *COLUMNS[name]]:
            path.unlink()


def _remove_earlier_report(path: Path) -> None:
    """It shows the tables that were replaced. A page of the user's own stays."""
    with suppress(OSError), path.open("rb") as page:
        if _REPORT_MARK in page.read(_REPORT_MARK_WITHIN):
            path.unlink()


def _tables(
    times: pd.DatetimeIndex,
    grid: Grid,
    snapshots: Snapshots,
    dispatch: Dispatch,
    version: int | None,
    form: str,
) -> Iterator[tuple[str, pa.Table]]:
    if form == "csv":
        texts = [time.isoformat() if pd.notna(time) else None for time in times]
        stamps = pa.array(texts, pa.string())
    else:
        stamps = pa.array(times)

    def table(name: str, snapshot: Ints, columns: Mapping[str, pa.Array]) -> tuple[str, pa.Table]:
        ordered = {column: columns[column] for column in COLUMNS[name] if column in columns}
        whole = {"timestamp": stamps.take(snapshot), **ordered}
        return name, pa.table(whole, metadata={FORMAT_KEY: str(FORMAT)})

    def arrays(columns: Mapping[str, Any]) -> dict[str, pa.Array]:
        return {name: _array(value, form) for name, value in columns.items() if value is not None}

    for name, (constant, values) in _columns(grid, snapshots, dispatch).items():
        elements = len(next(iter(constant.values()))) if constant else 1
        snapshot, element = np.indices((len(times), elements)).reshape(2, -1)
        repeated = {column: array.take(element) for column, array in arrays(constant).items()}
        if name == "snapshots":
            repeated["version"] = pa.array([version] * len(times), pa.int64())
        yield table(name, snapshot, repeated | arrays(values))
    for name in _LISTS:
        if (rows := getattr(dispatch, name)) is not None:
            yield table(name, rows.snapshot, arrays(_fields(rows, name)))


def _columns(
    grid: Grid, snapshots: Snapshots, dispatch: Dispatch
) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """Return each table's constants, as (elements,), and its values, as (snapshots, elements).

    A column that is None is left out.
    """
    buses, units, branches = grid.buses, grid.generators, grid.branches
    bus, blank = buses.number, np.full(len(units.number), "")
    return {
        "snapshots": ({}, _fields(dispatch, "snapshots")),
        "generators": (
            {
                "generator": units.number,
                "bus": bus[units.bus],
                "unit_id": units.unit_id,
                "name": blank if units.name is None else units.name,
                "fuel": blank if units.fuel is None else units.fuel,
            },
            _fields(dispatch, "generators") | {"available_mw": _available_mw(grid, snapshots)},
        ),
        "buses": (
            {"bus": bus, "area": buses.area},
            _fields(dispatch, "buses") | {"load_mw": np.where(buses.in_service, snapshots.p_mw, 0)},
        ),
        "branches": (
            {
                "branch": branches.number,
                "from_bus": bus[branches.from_bus],
                "to_bus": bus[branches.to_bus],
                "circuit": branches.circuit,
            },
            _fields(dispatch.flows, "branches"),
        ),
    }


def _fields(source: object, table: str) -> dict[str, Any]:
    """Return the attributes that are named as columns of a table."""
    return {name: getattr(source, name) for name in COLUMNS[table] if hasattr(source, name)}


def _available_mw(grid: Grid, snapshots: Snapshots) -> Floats:
    """Return the most that each unit may give: 0 if it is off, and NaN if it has no limit."""
    units, given = snapshots.posed_on(grid).generators, snapshots.p_max_mw
    on = units.in_service if snapshots.status is None else units.in_service & snapshots.status
    most = np.where(on, units.p_max * grid.base_mva if given is None else given, 0)
    return np.broadcast_to(np.where(np.isinf(most), np.nan, most), (len(snapshots), on.shape[-1]))


def _array(values: Any, form: str) -> pa.Array:
    flat = np.ravel(values)
    if flat.dtype.kind in "fiub":
        return pa.array(flat, from_pandas=True)  # NaN becomes an empty cell
    texts = map(str, flat.tolist())
    return pa.array(map(guarded, texts) if form == "csv" else texts, TEXT)


def _open(path: Path, schema: pa.Schema, form: str) -> Any:
    if form == "csv":
        return csv.CSVWriter(path, schema, write_options=csv.WriteOptions(quoting_header="none"))
    # Measured values hardly repeat, so a dictionary of them only costs time.
    repeated = [field.name for field in schema if not pa.types.is_floating(field.type)]
    return parquet.ParquetWriter(path, schema, use_dictionary=repeated)
