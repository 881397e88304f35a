"""The tables of `solve`, written a chunk of snapshots at a time."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv, parquet

from dailyopf.store.home import partial_path
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.problem.snapshots import Snapshots

FORMAT = 1
NAMES = ("snapshots", "generators", "buses", "branches", "constraints")

_FLOWS = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "loading_percent")
_PRICES = ("lmp", "lmp_energy", "lmp_loss", "lmp_congestion")
_CONSTRAINTS = (
    "kind",
    "element",
    "contingency",
    "limit",
    "value",
    "shadow_price",
    "unit",
    "broken",
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def table_paths(folder: Path, form: str) -> dict[str, Path]:
    """Return each table's file."""
    return {name: folder / f"{name}.{form}" for name in NAMES}


@contextmanager
def table_writer(
    folder: Path, form: str, grid: Grid, timezone: str
) -> Iterator[Callable[[Snapshots, Dispatch, int | None], None]]:
    """Yield a function that appends a chunk. The files take their names once all is written."""
    paths = table_paths(folder, form)
    partials = {name: partial_path(path) for name, path in paths.items()}
    writers: dict[str, Any] = {}
    open_files = ExitStack()

    def append(snapshots: Snapshots, dispatch: Dispatch, version: int | None) -> None:
        times = pd.DatetimeIndex(snapshots.timestamps, tz="UTC").tz_convert(timezone)
        for name, table in _tables(times, grid, dispatch, form):
            if name == "snapshots":
                table = table.append_column("version", pa.array([version] * len(table), pa.int64()))
            if name not in writers:
                writers[name] = open_files.enter_context(_open(partials[name], table.schema, form))
            writers[name].write_table(table)

    try:
        with open_files:
            yield append
        for name in writers:
            partials[name].replace(paths[name])
        if "constraints" not in writers:
            _remove_earlier_constraints(paths["constraints"], form)
    finally:
        for partial in partials.values():
            partial.unlink(missing_ok=True)


def _remove_earlier_constraints(path: Path, form: str) -> None:
    """They would pass for those of the new tables. A file of the user's own stays."""
    with suppress(OSError, pa.ArrowException):
        schema = csv.open_csv(path).schema if form == "csv" else parquet.read_schema(path)
        if schema.names == ["timestamp", *_CONSTRAINTS]:
            path.unlink()


def _tables(
    times: pd.DatetimeIndex, grid: Grid, dispatch: Dispatch, form: str
) -> Iterator[tuple[str, pa.Table]]:
    if form == "csv":
        texts = [time.isoformat() if pd.notna(time) else None for time in times]
        stamps = pa.array(texts, pa.string())
    else:
        stamps = pa.array(times)
    for name, (keys, values) in _columns(grid, dispatch).items():
        elements = len(next(iter(keys.values()))) if keys else 1
        columns = {name: np.tile(key, len(times)) for name, key in keys.items()} | values
        yield name, _table(stamps.take(np.repeat(np.arange(len(times)), elements)), columns, form)
    if limits := dispatch.constraints:
        columns = {name: getattr(limits, name) for name in _CONSTRAINTS}
        yield "constraints", _table(stamps.take(limits.snapshot), columns, form)


def _columns(grid: Grid, dispatch: Dispatch) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """Return each table's keys, as (elements,), and its values, as (snapshots, elements)."""

    def of(source: object, *names: str) -> dict[str, Any]:
        return {name: getattr(source, name) for name in names}

    def identifiers(source: object, name: str) -> dict[str, Any]:
        ids = getattr(source, name)
        return {} if ids is None else {name: np.tile(ids, (len(dispatch.status), 1))}

    bus, units, branches = grid.buses.number, grid.generators, grid.branches
    ends = {"from_bus": bus[branches.from_bus], "to_bus": bus[branches.to_bus]}
    checks = of(dispatch, "status", "reason", "cost", "max_violation_pu", "max_mismatch_pu")
    prices = () if dispatch.lmp is None else _PRICES
    return {
        "snapshots": ({}, checks),
        "generators": (
            {"generator": units.number, "bus": bus[units.bus]},
            of(dispatch, "p_mw", "q_mvar") | identifiers(units, "unit_id"),
        ),
        "buses": ({"bus": bus}, of(dispatch, "vm_pu", "va_deg", "shunt_mvar", *prices)),
        "branches": (
            {"branch": branches.number, **ends},
            of(dispatch.flows, *_FLOWS) | identifiers(branches, "circuit"),
        ),
    }


def _table(stamps: pa.Array, values: Mapping[str, Any], form: str) -> pa.Table:
    columns = {"timestamp": stamps}
    for name, value in values.items():
        flat = np.ravel(value)
        if flat.dtype.kind in "fiub":
            columns[name] = pa.array(flat, from_pandas=True)  # NaN becomes an empty cell
        else:
            texts = map(str, flat)
            columns[name] = pa.array(map(_inert, texts) if form == "csv" else texts, pa.string())
    return pa.table(columns, metadata={"dailyopf.format": str(FORMAT)})


def _inert(text: str) -> str:
    """Return text that a spreadsheet will not take for a formula."""
    is_formula = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula else text


def _open(path: Path, schema: pa.Schema, form: str) -> Any:
    if form == "csv":
        return csv.CSVWriter(path, schema, write_options=csv.WriteOptions(quoting_header="none"))
    # Measured values hardly repeat, so a dictionary of them only costs time.
    repeated = [field.name for field in schema if not pa.types.is_floating(field.type)]
    return parquet.ParquetWriter(path, schema, use_dictionary=repeated)
