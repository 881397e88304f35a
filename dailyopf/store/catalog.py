"""Finding, listing and exporting registered models, as the commands ask for them."""

import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dailyopf.store.champion import read_history
from dailyopf.store.faults import DamagedRecordError
from dailyopf.store.home import Home
from dailyopf.store.naming import for_day, name_meant, varies_by_day, with_home_grid
from dailyopf.store.partial import partial_path, remove_abandoned
from dailyopf.store.registry import Entry, Registry
from dailyopf.store.settings import Settings
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.grid.model import Grid

if TYPE_CHECKING:
    from opfcore.dispatch.model import Model


def choose_model(registry: Registry, settings: Settings) -> str:
    """Return the registered name that the settings mean, or the only one there is."""
    names = registry.names()
    if not names:
        raise InputError(f"{registry.home.root} has no model yet. Run `dailyopf retrain` first.")
    wanted = name_meant(settings)
    if wanted in names:
        return str(wanted)
    if not wanted and len(names) == 1:
        return names[0]
    if not wanted:
        raise InputError(f"There are models for {', '.join(names)}. Choose one with --grid.")
    if not settings.name and settings.grid and not varies_by_day(settings.grid):
        # A copy of the grid, or one day's file, has another name but the same content.
        fingerprint = read_grid(settings.grid).fingerprint
        for name in names:
            if any(entry.grid_hash == fingerprint for entry in registry.entries(name)):
                return name
    raise InputError(
        f"There is no model for {wanted}, only for another grid: {', '.join(names)}. "
        "Choose one of those, or run `dailyopf retrain` on this grid."
    )


def choose_grid(home: Home, settings: Settings, day: date | None = None) -> Grid:
    """Return the grid of the settings, or else that of the home's only model."""
    source = with_home_grid(home, settings).grid
    if not source:
        raise InputError(f"{home.root} has no grid yet. Name one with --grid.")
    return read_grid(for_day(source, day), emergency_rating=settings.emergency_rating)


def choose_version(registry: Registry, name: str, which: int | str) -> Entry:
    """Return the version with that number, or the champion."""
    if which == "champion":
        if (champion := read_history(registry, name).version) is None:
            raise InputError(
                f"{name} has no champion. `dailyopf models` shows why; name a version instead, "
                "or promote one."
            )
        return registry.entry(name, champion)
    if not (number := re.fullmatch(r"v?([0-9]+)", str(which))):
        raise InputError(f"{which!r} is not a version. Give its number, or `champion`.")
    return registry.entry(name, int(number[1]))


def list_versions(registry: Registry, name: str | None = None) -> list[dict[str, Any]]:
    """Return the versions of one model or of all, oldest first, as JSON values."""
    rows = []
    for model in [name] if name else registry.names():
        champion = read_history(registry, model).version
        for entry in registry.entries(model):
            try:
                record = registry.record(entry) if entry.verdict else None
                reason = record.reason if record else "Its run has not reached a verdict."
            except DamagedRecordError as error:
                record, reason = None, str(error)
            secured = record.inputs.security if record else None
            rows.append(
                {
                    "model": model,
                    "version": entry.version,
                    "day": entry.day and entry.day.isoformat(),
                    "champion": entry.version == champion,
                    "verdict": entry.verdict or "unfinished",
                    "reason": reason,
                    "metrics": record.metrics if record else {},
                    "created_at": entry.created_at.isoformat(),
                    **({"security": secured.model_dump()} if secured else {}),
                }
            )
    return rows


def open_model(
    registry: Registry, settings: Settings, which: int | str, days: Iterable[date] = ()
) -> tuple["Model", str, int]:
    """Return a model, its name and its version, unless the settings name another grid.

    A grid whose path holds the day is compared for each of `days`, or else for the model's own.
    """
    name = choose_model(registry, settings)
    entry = choose_version(registry, name, which)
    if settings.grid:
        sources = {for_day(settings.grid, day) for day in days}
        for source in sorted(sources or {for_day(settings.grid, entry.day)}):
            _check_grid(registry, entry, source)
    return registry.load(entry), name, entry.version


def export_model(registry: Registry, name: str, which: int | str, folder: Path) -> int:
    """Write a version as a folder for `opfcore.load_model`, and return its number."""
    entry = choose_version(registry, name, which)
    remove_abandoned(folder, ["model"])
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} already exists. Export into a new or empty folder.")
    model = registry.load(entry)
    # Half a model would stand in the way of the next try.
    with partial_path(folder / "model", folder_mode=0o777) as partial:
        model.save(partial)
        for file in list(partial.iterdir()):
            file.rename(folder / file.name)
    return entry.version


def _check_grid(registry: Registry, entry: Entry, source: str) -> None:
    fingerprint = read_grid(source).fingerprint
    if fingerprint != entry.grid_hash:
        fitting = [e.version for e in registry.entries(entry.model) if e.grid_hash == fingerprint]
        fix = f"Version {fitting[-1]} was trained on it." if fitting else "Retrain on it."
        raise InputError(
            f"Version {entry.version} of {entry.model} was trained on another grid than "
            f"{source}, and answers only for its own. {fix}"
        )
