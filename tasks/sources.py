"""Grids and load files, read again only when they change: a backfill asks for them each day."""

import glob
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from dailyopf.store.settings import Settings
from opfcore.grid.model import Grid
from opfcore.grid.read import read_grid
from opfcore.loads.example import example_loads
from opfcore.loads.read import read_loads
from opfcore.loads.settings import LoadSettings
from opfcore.loads.table import LoadTable

Stamps = tuple[tuple[str, int, float], ...]  # path, size and time of change

example_table = lru_cache(maxsize=1)(example_loads)


def grid_from(source: str) -> Grid:
    """Return a named case, or the grid in a file."""
    return _grid(source, stamps([source]))


def table_from(sources: Sequence[str], settings: Settings) -> LoadTable:
    """Return the loads in files, folders and patterns."""
    return _table(tuple(sources), settings.loads, settings.timezone, stamps(sources))


def stamps(sources: Sequence[str]) -> Stamps:
    """Describe the files that the sources name at this moment."""
    found = []
    for source in sources:
        matches = [source] if Path(source).exists() else glob.glob(source, recursive=True)  # noqa: PTH207
        for match in map(Path, matches):
            for path in match.rglob("*") if match.is_dir() else [match]:
                try:
                    if path.is_file():
                        found.append((str(path), path.stat().st_size, path.stat().st_mtime))
                except FileNotFoundError:  # a download's temporary name
                    continue
    return tuple(sorted(found))


@lru_cache(maxsize=1)
def _grid(source: str, _: Stamps) -> Grid:
    return read_grid(source)


@lru_cache(maxsize=2)  # the actual loads and the forecast
def _table(
    sources: tuple[str, ...], reading: LoadSettings, timezone: str | None, _: Stamps
) -> LoadTable:
    return read_loads(sources, reading)
