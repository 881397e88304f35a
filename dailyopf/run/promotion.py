"""Changing the champion by hand. The gate does not apply, but the model must load."""

from typing import Literal

from dailyopf.run.announce import redraw
from dailyopf.store.catalog import choose_version
from dailyopf.store.champion import champion_lock, change_champion, settled_history, succession
from dailyopf.store.records import Champion, Change
from dailyopf.store.registry import Entry, Registry
from opfcore.errors import InputError


def promote(registry: Registry, name: str, version: int | str, reason: str | None = None) -> Change:
    """Make a version the champion. For the champion itself, return the change that made it so."""
    with champion_lock(registry, name):
        entry = choose_version(registry, name, version)
        history = settled_history(registry, name)
        if history.version == entry.version:
            return history.changes[-1]
        if entry.verdict is None:
            raise InputError(
                f"The run of version {entry.version} of {name} has not finished. "
                "Wait for it, or run the same `dailyopf retrain` again."
            )
        change = _change(registry, history, entry, "promote", reason or "Promoted by hand.")
    redraw(registry.home)
    return change


def rollback(registry: Registry, name: str, reason: str | None = None) -> Change:
    """Bring back the champion before this one. Each further rollback goes further back."""
    with champion_lock(registry, name):
        history = settled_history(registry, name)
        entries = {entry.version: entry for entry in registry.entries(name)}
        earlier = [v for v in succession(history) if v != history.version and v in entries]
        if not earlier:
            raise InputError(
                f"{name} has no earlier champion to go back to. "
                "Choose a version from `dailyopf models`, and promote it."
            )
        entry = entries[earlier[-1]]
        change = _change(registry, history, entry, "rollback", reason or "Rolled back by hand.")
    redraw(registry.home)
    return change


def _change(
    registry: Registry,
    history: Champion,
    entry: Entry,
    kind: Literal["promote", "rollback"],
    reason: str,
) -> Change:
    registry.load(entry)
    registry.mirror(entry.model)
    return change_champion(registry, history, entry.version, kind, reason)
