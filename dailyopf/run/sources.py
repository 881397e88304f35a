"""Grids and load files, read again only when they change: a backfill asks for them each day."""

from collections.abc import Sequence
from functools import lru_cache

from dailyopf.store.faults import LateDataError
from dailyopf.store.settings import Settings
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.formats.tables.sources import find_files
from opfcore.grid.model import Grid
from opfcore.inputs.loads.example import example_loads
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import LoadTable

Stamps = tuple[tuple[str, int, float], ...]  # path, size and time of change

example_table = lru_cache(maxsize=1)(example_loads)


def grid_from(source: str) -> Grid:
    """Return a named case, or the grid in a file."""
    return _grid(source, stamps([source], LoadSettings()))


def table_from(sources: Sequence[str], settings: Settings, *, forecast: bool = False) -> LoadTable:
    """Return the loads in files, folders and patterns. Files that are not there are late."""
    found = stamps(sources, settings.loads)
    try:
        return _table(tuple(sources), settings.loads, settings.timezone, forecast, found)
    except InputError as error:
        if found:
            raise
        raise LateDataError(str(error)) from None


def stamps(sources: Sequence[str], reading: LoadSettings) -> Stamps:
    """Describe the files that the sources name at this moment, or none if one names no file."""
    try:
        files = [(str(path), path.stat()) for path in find_files(sources, reading.mapping)]
    except (InputError, FileNotFoundError):
        return ()
    return tuple((path, facts.st_size, facts.st_mtime) for path, facts in files)


@lru_cache(maxsize=1)
def _grid(source: str, _: Stamps) -> Grid:
    return read_grid(source)


@lru_cache(maxsize=2)  # the actual loads and the forecast
def _table(
    sources: tuple[str, ...], reading: LoadSettings, timezone: str | None, forecast: bool, _: Stamps
) -> LoadTable:
    return read_loads(sources, reading, forecast=forecast, default_timezone=timezone)
