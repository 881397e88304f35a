"""Times on a zone's clock, and a scheduled run's deadline."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo


def in_zone(time: datetime, timezone: str) -> datetime:
    """Return a time as a plain `datetime` in a zone."""
    # Prefect's times are pendulum's, which lose a zone of the standard library's in arithmetic.
    return datetime.fromtimestamp(time.timestamp(), ZoneInfo(timezone))


def moment(time: datetime, timezone: str) -> str:
    """Return a time on the clock of a zone, with the zone's name."""
    return f"{in_zone(time, timezone):%Y-%m-%d %H:%M %Z}"


def deadline_of(scheduled: datetime, minutes: float) -> datetime:
    """Return the time at which a scheduled run is given up, in UTC, where no hour is skipped."""
    return in_zone(scheduled, "UTC") + timedelta(minutes=minutes)
