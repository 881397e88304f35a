"""The hours of a day that have no dispatch, in words."""

from collections.abc import Sequence
from datetime import datetime

from dailyopf.store.clock import in_zone
from dailyopf.store.records import InfeasibleHour, Version

_SPANS_NAMED = 8


def clock_span(start: datetime, end: datetime, timezone: str) -> str:
    """Return, for example, `22:00 to 24:00 CDT`."""
    first, last = in_zone(start, timezone), in_zone(end, timezone)
    opens = f"{first:%H:%M}" if first.tzname() == last.tzname() else f"{first:%H:%M %Z}"
    return f"{opens} to {last:%H:%M %Z}".replace("to 00:00", "to 24:00")


def infeasible_warning(record: Version) -> str | None:
    """Return which hours have no dispatch, and why the first has none."""
    if not record.infeasible:
        return None
    spans = [clock_span(*span, record.timezone) for span in _joined(record.infeasible)]
    more = f" and {len(spans) - _SPANS_NAMED} more stretches" * (len(spans) > _SPANS_NAMED)
    given, first = record.inputs.operating_day, record.infeasible[0]
    return (
        f"As {'planned' if given and given.plan else 'expected'}, {record.day} has no AC dispatch"
        f" from {', '.join(spans[:_SPANS_NAMED])}{more}."
        f" At {in_zone(first.start, record.timezone):%H:%M}, {first.reason}."
    )


def _joined(hours: Sequence[InfeasibleHour]) -> list[tuple[datetime, datetime]]:
    spans: list[tuple[datetime, datetime]] = []
    for hour in hours:
        start = spans.pop()[0] if spans and spans[-1][1] >= hour.start else hour.start
        spans.append((start, hour.end))
    return spans
