"""What answers `solve`: a registered model, or IPOPT alone."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import pandas as pd

from dailyopf.cli.registry import opened_registry
from dailyopf.store import records
from dailyopf.store.home import Home
from dailyopf.store.naming import for_day, with_home_grid
from dailyopf.store.settings import Settings
from opfcore.dispatch.exact import ExactSolver
from opfcore.dispatch.result import Dispatch
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.grid.read import read_grid
from opfcore.loads.snapshots import Snapshots
from opfcore.loads.table import LoadTable

_ROWS_A_CHUNK = 1_500_000  # of the bus and branch tables together
_LEAST_SNAPSHOTS, _MOST_SNAPSHOTS = 16, 1024
_EXACT_SNAPSHOTS = 32  # IPOPT gains nothing from a batch, and progress shows between chunks


@dataclass(frozen=True)
class Source:
    """A way to answer snapshots of one grid."""

    grid: Grid
    answer: Callable[[Snapshots], Dispatch]
    statuses: tuple[str, ...]
    chunk: int  # snapshots at a time
    scaling: Mapping[str, float] | None
    model: str | None = None
    version: int | None = None
    warm_up: Callable[[Snapshots], object] | None = None  # loads the compiled kernels


def local_days(table: LoadTable, timezone: str) -> list[date]:
    """Return the days that the loads touch."""
    times = pd.DatetimeIndex(table.timestamps, tz="UTC").tz_convert(timezone).tz_localize(None)
    return [day.date() for day in times.normalize().unique()]


def model_source(
    home: Home, settings: Settings, which: str, days: Sequence[date], *, raw: bool = False
) -> Source:
    """Return a registered model."""
    with opened_registry(home) as registry:
        from dailyopf.store.catalog import open_model

        model, name, version = open_model(registry, settings, which, days)
    rows = model.grid.bus_count + len(model.grid.branches.number)
    return Source(
        grid=model.grid,
        answer=partial(model.answer, raw=raw),
        statuses=("unchecked", "failed") if raw else ("network", "repaired", "solver", "failed"),
        chunk=min(max(_ROWS_A_CHUNK // rows, _LEAST_SNAPSHOTS), _MOST_SNAPSHOTS),
        scaling=model.scaling,
        model=name,
        version=version,
        warm_up=partial(model.answer, raw=raw, fallback=False),
    )


def exact_source(home: Home, settings: Settings, which: str | None, days: Sequence[date]) -> Source:
    """Return IPOPT. It scales loads as the grid's model does, so that both answer the same ones."""
    if which:
        model = model_source(home, settings, which, days)
        return replace(_ipopt(model.grid, model.scaling), model=model.model, version=model.version)
    grid = _grid_of(home, settings, days)
    for name in [settings.name] if settings.name else records.model_names(home):
        number = records.read_champion(home, name).version
        champion = records.read_version(home, name, number) if number else None
        if champion and champion.inputs.loads and champion.inputs.grid_hash == grid.fingerprint:
            return _ipopt(grid, champion.inputs.scaling)
    return _ipopt(grid, None)


def _grid_of(home: Home, settings: Settings, days: Sequence[date]) -> Grid:
    source = with_home_grid(home, settings).grid
    if not source:
        raise InputError(f"{home.root} has no grid yet. Name one with --grid.")
    first, *others = sorted({for_day(source, day) for day in days})
    grid = read_grid(first)
    for other in others:
        if read_grid(other).fingerprint != grid.fingerprint:
            raise InputError(
                f"The loads span days with different grids, {first} and {other}. "
                "Solve one day at a time, or name one file with --grid."
            )
    return grid


def _ipopt(grid: Grid, scaling: Mapping[str, float] | None) -> Source:
    return Source(grid, ExactSolver(grid).answer, ("solver", "failed"), _EXACT_SNAPSHOTS, scaling)
