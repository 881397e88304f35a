"""The `champion` alias and the record of its changes, which the model's tags hold."""

from datetime import UTC, datetime
from typing import Literal

from filelock import FileLock
from mlflow.entities.model_registry import RegisteredModel

from dailyopf.store import records
from dailyopf.store.mlflow_fields import ALIAS, CHANGE_TAG, change_tag
from dailyopf.store.records import Champion, Change
from dailyopf.store.registry import Registry

_INTENT = "dailyopf.intent"
_LONGEST_REASON = 1000  # so that a change fits in a tag


def champion_lock(registry: Registry, name: str) -> FileLock:
    """Return the lock to hold from reading the champion until it has been changed."""
    return registry.home.lock(f"champion-{name}")


def read_history(registry: Registry, name: str) -> Champion:
    """Return the changes of champion. The last always agrees with the alias."""
    model = registry.registered(name)
    return history_of(model) if model else Champion(model=name)


def history_of(model: RegisteredModel) -> Champion:
    """Read them from a model's tags and alias."""
    stored = sorted(tag for tag in model.tags if tag.startswith(CHANGE_TAG))
    changes = [Change.model_validate_json(model.tags[tag]) for tag in stored]
    recorded = changes[-1].version if changes else None
    actual = int(model.aliases[ALIAS]) if ALIAS in model.aliases else None
    if actual != recorded:
        intent = Change.model_validate_json(model.tags[_INTENT]) if _INTENT in model.tags else None
        if intent and (intent.previous, intent.version) == (recorded, actual):
            changes.append(intent)
        else:
            now, reason = datetime.now(UTC), "The alias was found changed in MLflow."
            changes.append(
                Change(time=now, kind="outside", version=actual, previous=recorded, reason=reason)
            )
    return Champion(model=model.name, changes=changes)


def settled_history(registry: Registry, name: str) -> Champion:
    """Return the changes, having recorded one that was interrupted or made in MLflow itself."""
    history = read_history(registry, name)
    if history.changes and history != records.read_champion(registry.home, name, quietly=True):
        _record_last(registry, history)
    return history


def change_champion(
    registry: Registry,
    history: Champion,
    version: int,
    kind: Literal["gate", "promote", "rollback"],
    reason: str,
) -> Change:
    """Move the alias and record why. `history` is the settled one, read under the lock."""
    change = Change(
        time=datetime.now(UTC),
        kind=kind,
        version=version,
        previous=history.version,
        reason=reason[:_LONGEST_REASON],
    )
    # MLflow cannot do both in one step. The intent keeps the reason if the run dies between.
    client, name = registry.client, history.model
    client.set_registered_model_tag(name, _INTENT, change.model_dump_json())
    client.set_registered_model_alias(name, ALIAS, str(version))
    _record_last(registry, Champion(model=name, changes=[*history.changes, change]))
    client.delete_registered_model_tag(name, _INTENT)
    return change


def succession(history: Champion) -> list[int]:
    """Return the champions in order, without those that were rolled back."""
    line: list[int] = []
    for change in history.changes:
        if change.kind == "rollback":
            line = [version for version in line if version != change.previous]
        elif change.version is not None:
            line.append(change.version)
    return line


def _record_last(registry: Registry, history: Champion) -> None:
    tag = change_tag(len(history.changes))
    text = history.changes[-1].model_dump_json()
    registry.client.set_registered_model_tag(history.model, tag, text)
    records.write(registry.home, history)
