"""Choosing the weights that a day's training starts from."""

from datetime import date

from dailyopf.run.context import Run, StageResult
from dailyopf.store.champion import read_history, succession
from dailyopf.store.registry import Entry, Registry
from dailyopf.store.settings import Settings
from opfcore.dispatch.model import Model
from opfcore.errors import InputError
from opfcore.learning.presets.catalog import PRESETS


def starts_warm(settings: Settings) -> bool:
    """Say whether days build on each other."""
    return settings.warm_start and PRESETS[settings.training.preset].starts_warm


def warm_start(run: Run, registry: Registry) -> StageResult[Model] | None:
    """Return the model to start from, and note its version in the run."""
    entry = _predecessor(run, registry) if starts_warm(run.settings) else None
    if entry is None:
        return None
    try:
        model = registry.load(entry)
    except InputError as error:
        run.warnings.append(f"Version {entry.version} does not load to start from: {error}")
        return None
    run.start_version = entry.version
    return StageResult(model, entry.weights_hash)


def _predecessor(run: Run, registry: Registry) -> Entry | None:
    """Return the champion, or the model that would have been champion before this day.

    Only a model for an earlier day will do. One for a later day has seen this day's loads, and
    one for the same day would make a repeated run give another model.
    """
    day = run.inputs.day
    if day is None:
        return None
    history = read_history(registry, run.name)
    champions = set(succession(history))
    withdrawn = {c.previous for c in history.changes if c.kind == "rollback"} - champions
    sound = [
        entry
        for entry in registry.entries(run.name)
        if (entry.day or date.min) < day
        and entry.grid_hash == run.grid.fingerprint
        and (entry.verdict in ("promoted", "superseded") or entry.version in champions)
        and entry.version not in withdrawn
    ]
    return max(
        sound,
        key=lambda entry: (entry.version == history.version, entry.day or date.min, entry.version),
        default=None,
    )
