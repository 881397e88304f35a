"""Grids and tables, read again only when they change: a backfill asks for them each day."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from functools import lru_cache

from dailyopf.store.faults import LateDataError
from dailyopf.store.naming import for_days, varies_by_day
from dailyopf.store.settings import Settings
from opfcore.errors import InputError
from opfcore.formats.grids import cost_file, read_grid
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sources import find_files
from opfcore.grid.model import Grid
from opfcore.inputs.generators.read import read_generators
from opfcore.inputs.generators.sources import split_source
from opfcore.inputs.generators.table import GeneratorTable
from opfcore.inputs.loads.example import example_loads
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import LoadTable
from opfcore.inputs.outages import Outages, read_outages

Stamps = tuple[tuple[str, int, float], ...]  # path, size and time of change

example_table = lru_cache(maxsize=1)(example_loads)


def grid_from(source: str, emergency_rating: int | None = None) -> Grid:
    """Return a named case, or the grid in a file."""
    return _grid(source, emergency_rating, grid_stamps(source))


def grid_stamps(source: str) -> Stamps:
    """Like `stamps`, for a grid's file and the file of costs beside it."""
    files = [source, *filter(None, [cost_file(source)])]
    return tuple(stamp for file in files for stamp in stamps([str(file)], LoadSettings()))


def table_from(sources: Sequence[str], settings: Settings, *, forecast: bool = False) -> LoadTable:
    """Return the loads in files, folders and patterns. Files that are not there are late."""
    found = stamps(sources, settings.loads)
    with _late_unless(found):
        return _table(tuple(sources), settings.loads, settings.timezone, forecast, found)


def generators_from(
    sources: Sequence[str], grid: Grid, settings: Settings, timezone: str
) -> GeneratorTable:
    """Return the units' values. Stamps with no offset are read like the loads', of `timezone`."""
    found = source_stamps(sources)
    with _late_unless(found):
        return _generators(tuple(sources), grid, *_clock(settings, timezone), found)


def outages_from(sources: Sequence[str], grid: Grid, settings: Settings, timezone: str) -> Outages:
    """Return the outages, whose stamps are read like those of generators."""
    found = source_stamps(sources)
    with _late_unless(found):
        return _outages(tuple(sources), grid, *_clock(settings, timezone), found)


def arrived(sources: Sequence[str], days: Collection[date]) -> list[str]:
    """Fill in the days whose files are there. Return nothing if some source has none of them."""
    groups = [
        [each for each in for_days([source], days) if source_stamps([each])]
        if varies_by_day(source)
        else [source]
        for source in sources
    ]
    return [source for group in groups for source in group] if all(groups) else []


def source_stamps(sources: Sequence[str]) -> Stamps:
    """Like `stamps`, for files other than loads, which may come after a quantity."""
    return stamps([split_source(source)[1] for source in sources], LoadSettings())


def stamps(sources: Sequence[str], reading: LoadSettings) -> Stamps:
    """Describe the files that the sources name at this moment, or none if one names no file."""
    try:
        files = [(str(path), path.stat()) for path in find_files(sources, reading.mapping)]
    except (InputError, FileNotFoundError):
        return ()
    return tuple((path, facts.st_size, facts.st_mtime) for path, facts in files)


@contextmanager
def _late_unless(found: Stamps) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if found:
            raise
        raise LateDataError(str(error)) from None


def _clock(settings: Settings, timezone: str) -> tuple[TableSettings, str | None]:
    """Of the settings for reading loads, only the zone holds for other files too."""
    # UTC is also the guess for loads that name no zone, and the reader should then warn.
    default = settings.timezone or (None if timezone == "UTC" else timezone)
    return TableSettings(timezone=settings.loads.timezone), default


@lru_cache(maxsize=1)
def _grid(source: str, emergency_rating: int | None, _: Stamps) -> Grid:
    return read_grid(source, emergency_rating=emergency_rating)


@lru_cache(maxsize=2)  # the actual loads and the forecast
def _table(
    sources: tuple[str, ...], reading: LoadSettings, timezone: str | None, forecast: bool, _: Stamps
) -> LoadTable:
    return read_loads(sources, reading, forecast=forecast, default_timezone=timezone)


@lru_cache(maxsize=2)  # the actual values and the plan
def _generators(
    sources: tuple[str, ...], grid: Grid, reading: TableSettings, timezone: str | None, _: Stamps
) -> GeneratorTable:
    return read_generators(sources, grid, reading, default_timezone=timezone)


@lru_cache(maxsize=1)
def _outages(
    sources: tuple[str, ...], grid: Grid, reading: TableSettings, timezone: str | None, _: Stamps
) -> Outages:
    return read_outages(sources, grid, reading, default_timezone=timezone)
