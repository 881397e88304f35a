"""Local days as spans of UTC, and the parts of a span that a table lacks."""

from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from opfcore.arrays import Bools
from opfcore.errors import InputError
from opfcore.inputs.loads.table import LoadTable

Span = tuple[np.datetime64, np.datetime64]  # in UTC; the end is not included


def day_bounds(day: date, timezone: str) -> Span:
    """Return the span of a local day, which lasts 23 or 25 hours when the clocks change."""
    return _midnight(day, 0, timezone), _midnight(day, 1, timezone)


def history_bounds(day: date, timezone: str, days: int) -> Span:
    """Return the span of the `days` local days before `day`."""
    return _midnight(day, -days, timezone), _midnight(day, 0, timezone)


def local_time(moment: np.datetime64, timezone: str) -> datetime:
    """Return a UTC moment on the clock of a zone."""
    naive: datetime = moment.astype("datetime64[us]").item()
    return naive.replace(tzinfo=UTC).astimezone(ZoneInfo(timezone))


def clock(moment: np.datetime64, timezone: str) -> str:
    """Return a UTC moment as, for example, `2020-08-12 22:00 CDT`."""
    return f"{local_time(moment, timezone):%Y-%m-%d %H:%M %Z}"


def missing_spans(table: LoadTable, start: np.datetime64, end: np.datetime64) -> list[Span]:
    """Return the stretches between `start` and `end` that no snapshot's interval covers."""
    starts = table.between(start - table.interval, end).timestamps
    opens = np.maximum(np.concatenate([[start], starts + table.interval]), start)
    closes = np.concatenate([starts, [end]])
    # Meters stamp a little early or late, which leaves slivers that are not missing intervals.
    wanting = closes - opens > min(table.interval, end - start) / 2
    return list(zip(opens[wanting], closes[wanting], strict=True))


def missing_hours(
    table: LoadTable, start: np.datetime64, end: np.datetime64, timezone: str
) -> list[str]:
    """Return `missing_spans` in words, on the clock of a zone."""
    return [describe_span(span, timezone) for span in missing_spans(table, start, end)]


def marked_spans(table: LoadTable, marked: Bools) -> list[Span]:
    """Return the stretches of time that the marked snapshots cover."""
    starts = table.timestamps[marked]
    if not len(starts):
        return []
    breaks = np.flatnonzero(np.diff(starts) > table.interval)
    opens, closes = starts[np.append(0, breaks + 1)], starts[np.append(breaks, -1)] + table.interval
    return list(zip(opens, closes, strict=True))


def describe_span(span: Span, timezone: str) -> str:
    """Return, for example, `2020-08-12 22:00 CDT to 2020-08-13 00:00 CDT`."""
    return f"{clock(span[0], timezone)} to {clock(span[1], timezone)}"


def _midnight(day: date, days_later: int, timezone: str) -> np.datetime64:
    # Outside these years, nanoseconds wrap around without a word.
    if not 1900 <= day.year <= 2200:
        raise InputError(f"The day {day} is out of range. Give one between 1900 and 2200.")
    local = datetime.combine(day + timedelta(days_later), time(), ZoneInfo(timezone))
    return np.datetime64(local.astimezone(UTC).replace(tzinfo=None), "ns")
