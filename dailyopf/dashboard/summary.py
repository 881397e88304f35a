"""The few facts of a version that the overview needs."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import BaseModel, Field

from dailyopf.store.clock import deadline_of
from dailyopf.store.infeasible import infeasible_warning
from dailyopf.store.records import SecuredAgainst, Verdict, Version
from opfcore.solvers.names import speedup_baseline


def _is_none(value: object) -> bool:
    return value is None


class Figures(BaseModel):
    """How a model did on some snapshots. A figure is None where there was nothing to average."""

    gap_pct: float | None
    certified_share: float | None
    speedup: float | None
    speedup_over: str = "ipopt"  # or native
    secure_share: float | None = Field(default=None, exclude_if=_is_none)
    security_cost_pct: float | None = Field(default=None, exclude_if=_is_none)
    watched_pairs: float | None = Field(default=None, exclude_if=_is_none)

    @classmethod
    def of(cls, metrics: dict[str, float]) -> "Figures":
        """Pick the figures from a version's metrics."""
        return cls(
            gap_pct=metrics.get("gap_mean_pct"),
            certified_share=metrics.get("certified_share"),
            speedup=metrics.get("speedup"),
            speedup_over=speedup_baseline(metrics),
            secure_share=metrics.get("secure_share"),
            security_cost_pct=metrics.get("security_cost_pct"),
            watched_pairs=metrics.get("watched_pairs"),
        )


class SecuritySummary(SecuredAgainst):
    """What a secure run was secured against, the gate's threshold, and what could be secured."""

    min_secure_share: float | None
    securable_share: float | None


class Summary(BaseModel):
    """One row of the history."""

    version: int
    day: date | None
    timezone: str
    created_at: datetime
    day_starts_at: datetime | None
    day_ends_at: datetime | None
    stale_at: datetime | None
    verdict: Verdict
    reason: str
    held_out: Figures
    realised: Figures | None
    max_gap_pct: float | None
    min_certified_share: float | None
    run_seconds: float
    infeasible_snapshots: int = 0  # of the day as it was expected
    infeasible_warning: str | None = None
    security: SecuritySummary | None = Field(default=None, exclude_if=_is_none)


def summarise(record: Version) -> Summary:
    """Return a version's row of the history."""
    starts = ends = stale = None
    if record.day:
        starts = _midnight(record.day, record.timezone)
        ends = stale = _midnight(record.day + timedelta(days=1), record.timezone)
        due = _successor_due(record, record.day)
        # A model made by hand after that hour is not late for a schedule, and lasts its day out.
        if due and record.created_at < due < ends:
            stale = due
    gate = record.settings.get("gate", {})
    return Summary(
        version=record.version,
        day=record.day,
        timezone=record.timezone,
        created_at=record.created_at,
        day_starts_at=starts,
        day_ends_at=ends,
        stale_at=stale,
        verdict=record.verdict,
        reason=record.reason,
        held_out=Figures.of(record.metrics),
        realised=Figures.of(record.realised.metrics) if record.realised else None,
        max_gap_pct=gate.get("max_gap_pct"),
        min_certified_share=gate.get("min_certified_share"),
        run_seconds=sum(record.seconds.values()),
        infeasible_snapshots=len(record.infeasible),
        infeasible_warning=infeasible_warning(record),
        security=_security(record),
    )


def _security(record: Version) -> SecuritySummary | None:
    if not record.inputs.security:
        return None
    return SecuritySummary(
        **record.inputs.security.model_dump(),
        min_secure_share=record.settings.get("gate", {}).get("min_secure_share"),
        securable_share=record.metrics.get("securable_share"),
    )


def _midnight(day: date, timezone: str) -> datetime:
    return datetime.combine(day, time(), ZoneInfo(timezone)).astimezone(UTC)


def _successor_due(record: Version, day: date) -> datetime | None:
    """Return the deadline of the first scheduled run from `day` on, which makes the next model."""
    settings = record.settings
    schedule = settings.get("schedule", {})
    zone = settings.get("timezone") or settings.get("loads", {}).get("timezone") or "UTC"
    just_before = (_midnight(day, zone) - timedelta(seconds=1)).astimezone(ZoneInfo(zone))
    try:
        scheduled = next(CronSim(schedule["cron"], just_before))
        return deadline_of(scheduled, schedule["deadline_minutes"])
    except (CronSimError, KeyError, OverflowError, StopIteration):
        return None
