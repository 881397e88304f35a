"""The versions of one registered model that are in memory, and which of them answers what."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from dailyopf.run.announce import warn_on_error
from dailyopf.run.model_on_case import ModelOnCase
from dailyopf.store.faults import explained, without_secrets
from dailyopf.store.registry import Entry
from dailyopf.store.routing import by_day
from opfcore.inputs.contingencies.read import read_security
from opfcore.problem.snapshots import Snapshots

if TYPE_CHECKING:
    from opfcore.dispatch.model import Model

WARMING_OUTAGES = 8
RETRY_SECONDS = 3.0  # after a version has failed to load
MAX_DAYS, MAX_SPARE = (
    4,
    2,
)  # versions kept for the days from yesterday on, and others that were used


@dataclass(frozen=True, eq=False)
class Loaded:
    """A version that is ready to answer."""

    entry: Entry
    on_case: ModelOnCase
    fault: str | None = None  # why it has its own copy of the grid, and not the case that is named

    @property
    def model(self) -> "Model":
        """What answers."""
        return self.on_case.model

    @property
    def timezone(self) -> str:
        """The zone of its operating day."""
        return str(self.model.details.get("timezone") or "UTC")


@dataclass(frozen=True, eq=False)
class Lineup:
    """It is replaced whole, so a request sees the versions from before a change or from after."""

    champion: Loaded | None = None
    days: Mapping[date, int] = field(default_factory=dict)
    entries: Mapping[int, Entry] = field(default_factory=dict)


class Versions:
    """One thread follows the registry, while any other may ask for a version."""

    def __init__(self, name: str, fetch: Callable[[Entry], Loaded]) -> None:
        self.name, self.lineup, self._fetch = name, Lineup(), fetch
        # These are replaced and never changed, so readers need no lock. Keys are MLflow's runs,
        # since a model that is deleted and made again has the same version numbers.
        self._loaded: dict[str, Loaded] = {}
        self._faults: dict[str, tuple[float, str]] = {}
        self._used: dict[str, float] = {}
        self._pinned: set[str] = set()
        self._changing = threading.Lock()
        self._loading = threading.Lock()

    @property
    def problems(self) -> list[str]:
        """Why versions that should answer do not."""
        return [cause for _, cause in self._faults.values()]

    @property
    def in_memory(self) -> list[int]:
        """The versions that are loaded."""
        return sorted(loaded.entry.version for loaded in self._loaded.values())

    def follow(self, line: Sequence[Entry], champion: int | None, entries: Sequence[Entry]) -> None:
        """Load the champion and the coming days' versions, and only then let them answer."""
        known, days = {entry.version: entry for entry in entries}, by_day(line)
        since = datetime.now(UTC).date() - timedelta(1)
        coming = [days[day] for day in sorted(days) if day >= since][:MAX_DAYS]
        needed = {known[version].run_id for version in (champion, *coming) if version in known}
        wanted = [known[version] for version in (champion, *days.values()) if version in known]
        self._pinned = self._pinned | needed
        # One that failed is tried again unasked, so that `/health` recovers with it.
        ready = {
            entry.version: self.ready(entry)
            for entry in wanted
            if entry.run_id in needed or entry.run_id in self._faults
        }
        leader = None
        if champion is not None:
            leader = ready.get(champion) or self.lineup.champion
            leader = leader or next(filter(None, map(self.ready, line[::-1])), None)
        with self._changing:
            runs = {entry.run_id for entry in wanted}
            self._faults = {run: fault for run, fault in self._faults.items() if run in runs}
            self._pinned = needed | ({leader.entry.run_id} if leader else set())
            self.lineup = Lineup(leader, days, known)
            self._keep(self._loaded)

    def ready(self, entry: Entry, may_load: bool = True) -> Loaded | None:
        """Return a version, loading and warming it if need be, or None if that cannot be done."""
        run = entry.run_id
        if (found := self._loaded.get(run)) is None and may_load:
            with self._loading:
                found = self._loaded.get(run) or self._load(entry)
        if found:
            self._used[run] = time.monotonic()
        return found

    def _load(self, entry: Entry) -> Loaded | None:
        run = entry.run_id
        if run in self._faults and time.monotonic() < self._faults[run][0]:
            return None
        try:
            with explained():
                loaded = self._fetch(entry)
        except Exception as error:
            cause = f"Version {entry.version} of {self.name} does not load: {error}"
            with self._changing:
                retry = time.monotonic() + RETRY_SECONDS
                self._faults = self._faults | {run: (retry, without_secrets(cause))}
            return None
        with self._changing:
            self._faults = {other: fault for other, fault in self._faults.items() if other != run}
            self._used[run] = time.monotonic()
            self._keep(self._loaded | {run: loaded})
        return loaded

    def _keep(self, loaded: dict[str, Loaded]) -> None:
        """Let go of the versions least recently used. A request under way holds its own."""
        spare = sorted(loaded.keys() - self._pinned, key=self._used.__getitem__)[-MAX_SPARE:]
        self._loaded = {run: loaded[run] for run in loaded if run in {*self._pinned, *spare}}


def warm(model: "Model") -> None:
    """Answer across the trained range, so that no request pays for the first use."""
    trained, shares = model.inference_state.trained_range, np.linspace(0.2, 0.8, 4)[:, None]
    p_mw, q_mvar = (low + shares * (high - low) for low, high in (trained.p_mw, trained.q_mvar))
    snapshots = replace(Snapshots.untimed(p_mw, q_mvar), shunts=model.switched_shunts)
    model.answer(snapshots, hurried=True)
    model.answer(snapshots, hurried=True, prices=True)
    # Loading the check's kernels takes the interpreter from every request. A few outages will do.
    branches = model.grid.live.branches.number
    some = {"branch": branches[:: len(branches) // WARMING_OUTAGES + 1]}
    with warn_on_error("The check of contingencies was not warmed"):
        model.answer(snapshots[:1], raw=True, security=read_security(model.grid, some, 1.0, False))
