"""Which grid a command means, and the name under which its models are registered."""

import re
from collections.abc import Collection, Iterable
from datetime import date
from pathlib import Path

from dailyopf.store import records
from dailyopf.store.home import Home
from dailyopf.store.settings import Settings
from opfcore.errors import InputError

_DAY = re.compile(r"\{day(?::([^{}]+))?\}")


def varies_by_day(source: str) -> bool:
    """Say whether a path holds `{day}`, or a form of it such as `{day:%Y%m%d}`."""
    return bool(_DAY.search(source))


def for_day(source: str, day: date | None) -> str:
    """Return a path with the day filled in."""
    if not varies_by_day(source):
        return source
    if day is None:
        raise InputError(f"{source} depends on the day, and none is known. Give one with --day.")
    return _DAY.sub(lambda found: day.strftime(found[1] or "%Y-%m-%d"), source)


def for_days(sources: Iterable[str], days: Collection[date]) -> list[str]:
    """Return each path once for every day that changes it."""
    known: Collection[date | None] = days or [None]
    return list(dict.fromkeys(for_day(source, day) for source in sources for day in known))


def model_name(grid: str) -> str:
    """Return a grid's name without its day, so that one name holds every day's model."""
    path = Path(_DAY.sub("", grid))
    for part in (path.name.rpartition(".")[0] if "." in path.name else path.name, path.parent.name):
        if name := re.sub(r"[^\w.-]+", "_", part).strip("_.-"):
            return name[:100]
    return "grid"


def name_meant(settings: Settings) -> str | None:
    """Return the model's name as the settings give it, or their grid does, if either is set."""
    return settings.name or (model_name(settings.grid) if settings.grid else None)


def with_home_grid(home: Home, settings: Settings) -> Settings:
    """Fill in a grid that was left out from the home's only model. An empty home has none."""
    if settings.grid:
        return settings
    names = [name for name in records.model_names(home) if settings.name in (None, name)]
    if len(names) > 1:
        raise InputError(f"{home.root} has models for {', '.join(names)}. Choose with --grid.")
    for name in names:
        for number in reversed(records.version_numbers(home, name)):
            if record := records.read_version(home, name, number):
                return settings.model_copy(update={"grid": record.settings["grid"], "name": name})
    return settings
