"""Each grid's state and history. `StatusFile` is what status.json holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Literal

from pydantic import BaseModel

from dailyopf.dashboard.summary import Summary
from dailyopf.store.clock import moment
from dailyopf.store.records import Change, Failure, Served, Success

FORMAT = 1

# A mistyped grid fails once and never gets a version. It should not stay on the page for ever.
NEVER_TRAINED_SHOWN_FOR = timedelta(days=7)

State = Literal["ready", "stale", "rejected", "failed"]
Result = Literal["promoted", "rejected", "superseded", "failed"]


class LastRun(BaseModel):
    """How a grid's latest run ended."""

    time: datetime
    day: date | None
    result: Result


class MissingDays(BaseModel):
    """Consecutive days, both ends included, that have no version."""

    first: date
    last: date


class GridStatus(BaseModel):
    """All that the overview shows of one grid. Lists are oldest first."""

    model: str | None  # None for runs that failed before any grid was known
    timezone: str
    state: State  # at the time of writing
    reason: str
    stale_reason: str | None  # what the reason becomes at the champion's `stale_at`
    champion: Summary | None
    last_run: LastRun | None
    versions: list[Summary]
    unreadable_versions: list[int]
    missing_days: list[MissingDays]
    changes: list[Change]
    failures: list[Failure]
    served: Served | None = None

    @property
    def latest_day(self) -> Summary | None:
        """The newest version for the latest day. Its plan counts even if the gate rejected it."""
        dated = [row for row in self.versions if row.day]
        return max(dated, key=lambda row: (row.day, row.version), default=None)

    @property
    def has_secure_runs(self) -> bool:
        """Whether any version was trained to dispatch securely."""
        return any(row.security for row in self.versions)


class StatusFile(BaseModel):
    """Every grid of a home."""

    format: int = FORMAT
    written_at: datetime
    grids: list[GridStatus]


@dataclass(frozen=True)
class Recorded:
    """What the home holds on one grid. A version whose record cannot be read is None."""

    versions: dict[int, Summary | None] = field(default_factory=dict)
    changes: list[Change] = field(default_factory=list)
    success: Success | None = None
    served: Served | None = None


def assess(found: Mapping[str, Recorded], failures: list[Failure], now: datetime) -> StatusFile:
    """Return the state of every grid."""
    times = [row.created_at for grid in found.values() for row in grid.versions.values() if row]
    latest = max([*times, *(failure.time for failure in failures)], default=now)
    recent = [failure for failure in failures if latest - failure.time < NEVER_TRAINED_SHOWN_FOR]
    grids = [
        _assess_grid(
            name,
            found.get(name, Recorded()),
            # A run that failed before it knew its grid may have been any grid's.
            [failure for failure in failures if failure.model in (name, None)],
            now,
        )
        for name in sorted({*found, *(failure.model for failure in recent if failure.model)})
    ]
    if failures and not grids:
        grids = [_assess_grid(None, Recorded(), failures, now)]
    return StatusFile(written_at=now, grids=grids)


def _assess_grid(
    model: str | None, found: Recorded, failures: list[Failure], now: datetime
) -> GridStatus:
    versions, changes = [row for row in found.versions.values() if row], found.changes
    number = changes[-1].version if changes else None
    champion = found.versions.get(number) if number else None
    last_run = _last_run(found, failures)
    stale_reason = _stale_reason(champion) if champion else None

    state: State
    if last_run and last_run.result == "failed":
        state, reason = "failed", _failure_reason(failures[-1])
    elif versions and _rejection_stands(versions[-1], changes):
        state, reason = "rejected", f"{_title(versions[-1])}: {versions[-1].reason}"
    elif champion is None:
        state = "stale"
        reason = (
            f"The record of the champion, version {number}, cannot be read."
            if number
            else "No version is champion. Choose one with dailyopf promote."
        )
    elif stale_reason and champion.stale_at and now >= champion.stale_at:
        state, reason = "stale", stale_reason
    else:
        state, reason = "ready", ready_reason(changes[-1])
    return GridStatus(
        model=model,
        timezone=versions[-1].timezone if versions else "UTC",
        state=state,
        reason=reason,
        stale_reason=stale_reason,
        champion=champion,
        last_run=last_run,
        versions=versions,
        unreadable_versions=[number for number, row in found.versions.items() if row is None],
        missing_days=_missing_days(versions),
        changes=changes,
        failures=failures,
        served=found.served,
    )


def _last_run(found: Recorded, failures: list[Failure]) -> LastRun | None:
    ended = [(row.created_at, row) for row in found.versions.values() if row][-1:]
    # A run that finds its day done, or finishes an interrupted version, adds no new one.
    if found.success and (row := found.versions.get(found.success.version)):
        ended.append((found.success.time, row))
    runs = [LastRun(time=time, day=row.day, result=row.verdict) for time, row in ended]
    runs += [LastRun(time=run.time, day=run.day, result="failed") for run in failures[-1:]]
    return max(runs, key=lambda run: run.time, default=None)


def _rejection_stands(latest: Summary, changes: list[Change]) -> bool:
    """Tell whether the latest version was rejected, and nobody has chosen a champion since."""
    answered = any(change.time > latest.created_at for change in changes)
    return latest.verdict == "rejected" and not answered


def _title(row: Summary) -> str:
    return f"Version {row.version}, for {row.day}" if row.day else f"Version {row.version}"


def _failure_reason(failure: Failure) -> str:
    run = f"The run for {failure.day}" if failure.day else "The run"
    return f"{run} stopped at the {failure.stage} stage: {failure.message}"


def ready_reason(change: Change) -> str:
    """Return how the champion came to be one."""
    if change.kind == "gate":
        return f"Version {change.version} passed the gate. {change.reason}"
    replaced = f"replaced version {change.previous}" if change.previous else "became champion"
    return f"Version {change.version} {replaced}. {change.reason}"


def _stale_reason(champion: Summary) -> str | None:
    if champion.stale_at is None:
        return None
    if champion.stale_at == champion.day_ends_at:
        return f"The champion is for {champion.day}, and that day is over."
    due = moment(champion.stale_at, champion.timezone)
    return f"The champion is for {champion.day}. The next day's model was due at {due}."


def _missing_days(versions: list[Summary]) -> list[MissingDays]:
    one = timedelta(days=1)
    days = sorted({row.day for row in versions if row.day})
    return [
        MissingDays(first=before + one, last=after - one)
        for before, after in pairwise(days)
        if after - before > one
    ]
