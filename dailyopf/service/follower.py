"""Following the registry."""

import time
from dataclasses import dataclass
from functools import cached_property

from dailyopf.run.announce import warn_on_error
from dailyopf.run.model_on_case import ModelOnCase
from dailyopf.service.cases import Cases
from dailyopf.service.refusal import BAD_VALUE, NOT_FOUND, UNAVAILABLE, Refusal
from dailyopf.service.schema import Health, Serving
from dailyopf.service.versions import Loaded, Versions, warm
from dailyopf.store.catalog import choose_model
from dailyopf.store.champion import history_of
from dailyopf.store.faults import explained, without_secrets
from dailyopf.store.home import Home
from dailyopf.store.naming import model_name, name_meant
from dailyopf.store.registry import Entry, Registry
from dailyopf.store.routing import promoted
from dailyopf.store.settings import Settings
from opfcore.errors import InputError

POLL_SECONDS = 1.0
OVERDUE_SECONDS = 4.0  # a question to the registry that has gone unanswered for this long


@dataclass(frozen=True)
class _Seen:
    """A model as the registry last described it."""

    stamp: object
    line: list[Entry]
    champion: int | None
    entries: list[Entry]


class Follower:
    """Follows the model that the settings mean, or else every one in the registry."""

    def __init__(self, home: Home, settings: Settings) -> None:
        self.home, self._settings, self.cases = home, settings, Cases(settings)
        self._case_faults: list[str] = []
        self.models: dict[str, Versions] = {}  # replaced, never changed
        self._seen: dict[str, _Seen] = {}
        self._chosen: tuple[list[str], list[str]] = [], []  # of which names, which
        self._fault: str | None = None
        self._asking_since: float | None = None

    @cached_property
    def _registry(self) -> Registry:
        return Registry(self.home)

    @property
    def registry_fault(self) -> str | None:
        """Why the registry cannot be read just now, if it cannot."""
        since = self._asking_since
        if since and time.monotonic() - since > OVERDUE_SECONDS:
            return self._fault or "The registry does not answer."
        return self._fault

    def poll(self) -> None:
        """Bring every model up to date. No fault escapes: `health` tells of it."""
        self._follow_registry()
        champions = filter(None, (versions.lineup.champion for versions in self.models.values()))
        with warn_on_error("The case was not read"):
            self._case_faults = [fault for one in champions if (fault := self.cases.on(one).fault)]

    def _follow_registry(self) -> None:
        self._asking_since = time.monotonic()
        try:
            with explained():
                self._seen = self._read()
        except Exception as error:
            self._fault = f"The registry cannot be read. {without_secrets(str(error))}"
            return
        finally:
            self._asking_since = None
        self._fault = None
        for name, seen in self._seen.items():
            versions = self.models.get(name) or Versions(name, self._load)
            versions.follow(seen.line, seen.champion, seen.entries)
            self.models = self.models | {name: versions}
        self.models = {name: self.models[name] for name in self._seen}

    def _load(self, entry: Entry) -> Loaded:
        loaded = Loaded(entry, ModelOnCase(self._registry.load(entry)))
        if self.cases.on(loaded).model is loaded.model:  # or else that has been warmed
            warm(loaded.model)
        return loaded

    def versions_of(self, grid: str | None) -> Versions:
        """Return those of a request's grid. Its name is only ever compared, never opened."""
        models = self.models
        if not models:
            raise Refusal(UNAVAILABLE, self.registry_fault or "No model is registered yet.")
        names = ", ".join(models)
        if grid is None:
            if len(models) > 1:
                raise Refusal(BAD_VALUE, f"grid: There are models for {names}. Name one.")
            return next(iter(models.values()))
        if found := models.get(grid) or models.get(model_name(grid)):
            return found
        raise Refusal(NOT_FOUND, f"grid: There is no model for it, only for {names}.")

    def health(self) -> Health:
        """Return what answers, and what is amiss."""
        models, problems = {}, list(filter(None, [self.registry_fault, *self._case_faults]))
        for name, versions in self.models.items():
            lineup = versions.lineup
            models[name] = Serving(
                champion=lineup.champion.entry.version if lineup.champion else None,
                days={str(day): lineup.days[day] for day in sorted(lineup.days)[-7:]},
                loaded=versions.in_memory,
            )
            problems += versions.problems or [f"{name} has no champion."] * (not lineup.champion)
        problems = problems or ["No model is registered yet."] * (not models)
        return Health(status="degraded" if problems else "ok", problems=problems, models=models)

    def _read(self) -> dict[str, _Seen]:
        """One call tells whether anything has changed. Only then are the versions listed."""
        registered = {model.name: model for model in self._registry.models()}
        found = {}
        for name in self._followed(sorted(registered)):
            model = registered[name]
            stamp = model.aliases, model.tags, model.last_updated_timestamp
            if (seen := self._seen.get(name)) is None or seen.stamp != stamp:
                history, entries = history_of(model), self._registry.entries(name)
                seen = _Seen(stamp, promoted(history, entries), history.version, entries)
            found[name] = seen
        return found

    def _followed(self, names: list[str]) -> list[str]:
        if not name_meant(self._settings):
            return names
        if names != self._chosen[0]:
            try:
                self._chosen = names, [choose_model(self._registry, self._settings)]
            except InputError:  # it has no model yet
                self._chosen = names, []
        return self._chosen[1]
