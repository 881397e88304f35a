"""Which columns give the time, and what one row of them says."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.header import Header
from opfcore.formats.tables.meaning import spaced
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.stamps import Clock, Day, parse_hour, parse_moment, whole_number
from opfcore.formats.tables.time_evidence import (
    best_date,
    counts_the_day,
    has_clock,
    holds_compact_dates,
    holds_dates,
    holds_hours,
    stamped_end,
    within,
    within_hour,
)

_FLAGS = dict.fromkeys(("y", "yes", "true", "t", "1"), True)
_FLAGS |= dict.fromkeys(("n", "no", "false", "f", "0"), False)
_CALENDAR = {"year": (words.YEAR, 2200), "month": (words.MONTH, 12), "day": (words.DAY, 31)}


class Stamp(NamedTuple):
    """A row's time as written."""

    day: Day
    clock: Clock | None
    part: int | None  # the interval within the hour, from 1
    flag: bool | None  # from a column that marks summer time or the repeated hour


@dataclass(frozen=True)
class TimeColumns:
    """The columns that are read, by role, and the others that only restate the time."""

    roles: dict[str, int]  # of date, year, month, day, hour, minute, part, zone and flag
    unused: frozenset[int]
    label: str  # the names of the date and the hour, as written
    has_clock: bool  # there is a time of day, and not only a date
    periods: bool  # the hour column counts intervals of any length
    said: str | None = None  # "beginning" or "ending", if the header says which end is stamped
    others: str = ""  # the names of the other columns of dates

    def parse(self, cells: tuple[str, ...]) -> Stamp | None:
        """Return what the cells of `roles` say, or None if they are no time."""
        cell = dict(zip(self.roles, cells, strict=True))
        if "date" in cell:
            moment = parse_moment(cell["date"], numbers=True)
        else:
            year, month, day = (whole_number(cell[role]) for role in ("year", "month", "day"))
            moment = parse_moment(
                f"{year}-{month}-{day}" if month.isdigit() else f"{day} {month} {year}"
            )
        if moment is None:
            return None
        date, clock = moment
        if len(cell) == 1:
            return Stamp(date, clock, None, None)
        if "hour" in cell:
            if clock and clock.seconds:
                return None
            clock = parse_hour(cell["hour"])
            if clock is None:
                return None
        counts = {role: parse_hour(cell[role]) for role in ("minute", "part") if role in cell}
        numbers = {role: count.number for role, count in counts.items() if count}
        if len(numbers) < len(counts) or None in numbers.values():
            return None
        if clock and clock.number is not None and (minute := numbers.get("minute")) is not None:
            clock = clock._replace(seconds=3600 * clock.number + 60 * minute, number=None)
        if cell.get("zone"):
            clock = (clock or Clock(0))._replace(zone=cell["zone"])
        return Stamp(date, clock, numbers.get("part"), _FLAGS.get(cell.get("flag", "").lower()))


def find_time_columns(header: Header, settings: TableSettings, file: str) -> TimeColumns:
    """Choose the columns that give the start of each interval most surely."""
    everything = range(len(header.names))
    stated = [header.find(name, "time_columns", file) for name in settings.time_columns or ()]

    def named(pattern: re.Pattern[str], among: list[int] | range) -> list[int]:
        return [n for n in among if pattern.search(header.folded[n])]

    filled = [n for n in everything if n in stated or _may_hold_time(header, n)]
    every_date = [n for n in filled if holds_dates(header, n, words.DATE, n in stated)]
    # "East End" at 45,000 kW is no Excel date, so a vague name counts only for want of another.
    every_date = every_date or [n for n in filled if holds_dates(header, n, words.TIME, False)]
    every_date = every_date or [n for n in everything[:20] if holds_compact_dates(header, n)]
    every_hour = [n for n in filled if n not in every_date and holds_hours(header, n)]
    counters = _counters(header, every_date, every_hour)
    every_hour += counters
    dates = [n for n in every_date if not stated or n in stated]
    hours = [n for n in every_hour if not stated or n in stated]
    calendar = {
        role: [n for n in named(pattern, everything) if within(header, n, most)]
        for role, (pattern, most) in _CALENDAR.items()
    }
    minutes = [n for n in named(words.MINUTE, everything) if within(header, n, 60)]
    periods = named(words.PERIOD, every_hour)
    periods += [n for n in counters if 25 < max(map(_number, header.cells(n))) <= 300]
    unused = {*every_date, *every_hour, *(n for found in calendar.values() for n in found)}
    if dates:
        roles = {"date": best_date(header, dates, file)}
    elif all(calendar.values()):
        roles = {role: found[0] for role, found in calendar.items()}
    elif every_hour and not stated and not any(calendar.values()):
        raise InputError(
            f"{file} has times of day in {header.names[every_hour[0]]}, but no date in its rows. "
            "Add a column named date, with dates such as 2024-01-31."
        )
    else:
        raise InputError(
            f"{file}: none of the columns {listing(header.names)} holds dates. Write times such "
            "as 2024-01-31 13:00, or name the columns with loads.time_columns."
        )
    hours = hours or [n for n in stated if n not in unused]
    clocked = bool(dates) and has_clock(header, roles["date"])
    if hours and not clocked:
        ends = [n for n in hours if words.END.search(spaced(header.names[n]))]
        hours.sort(key=lambda n: (n in counters, n in periods, n in ends))
        roles["hour"] = hours[0]
        if minutes:
            roles["minute"] = minutes[0]
        elif periods and hours[0] not in periods and within_hour(header, periods[0], hours[0]):
            roles["part"] = periods[0]
    for role, pattern in (("zone", words.ZONE_OF_TIME), ("flag", words.CLOCK_CHANGE)):
        found = named(pattern, everything)
        unused.update(found)
        label = header.folded[roles.get("date", 0)]
        if found and not re.search(r"\b(utc|gmt)\b", label):
            roles[role] = found[0]
    shown = [header.names[n] for role, n in roles.items() if role not in ("zone", "flag")]
    return TimeColumns(
        roles=roles,
        unused=frozenset(unused | set(minutes)),
        label=", ".join(shown),
        has_clock=clocked or "hour" in roles,
        periods=roles.get("hour") in periods,
        said=stamped_end(header, roles, [*every_date, *every_hour]),
        others=", ".join(header.names[n] for n in every_date if n != roles.get("date")),
    )


def _counters(header: Header, dates: list[int], hours: list[int]) -> list[int]:
    """Return the columns right after the date or the time that only their numbers show as times."""
    found: list[int] = []
    if dates and not has_clock(header, dates[0]):
        for column in range(dates[0] + 1, min(dates[0] + 5, len(header.names) - 1)):
            if column in dates or column in hours:
                continue
            if not counts_the_day(header, column, dates[0]):
                break
            found.append(column)
    return found


def _number(cell: str) -> int:
    cell = whole_number(cell)
    return int(cell) if cell.isdecimal() and len(cell) < 5 else 0


@lru_cache(maxsize=256)
def _has_time_word(name: str) -> bool:
    return any(pattern.search(name) for pattern in (words.TIME, words.HOUR, words.PERIOD))


def _may_hold_time(header: Header, column: int) -> bool:
    """Pass over columns of loads quickly, since there may be a great many."""
    if _has_time_word(header.folded[column].rstrip("0123456789")):
        return True
    return not all(row[column].replace(".", "", 1).isdigit() for row in header.sample[:9])
