"""Which columns give the time, and what one row of them says."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.header import Header, is_numeric
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.stamps import Clock, Day, parse_hour, parse_moment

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

    def parse(self, cells: tuple[str, ...]) -> Stamp | None:
        """Return what the cells of `roles` say, or None if they are no time."""
        cell = dict(zip(self.roles, cells, strict=True))
        if "date" in cell:
            moment = parse_moment(cell["date"], numbers=True)
        else:
            year, month, day = (cell[role].removesuffix(".0") for role in ("year", "month", "day"))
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

    every_date = [n for n in everything if _holds_dates(header, n, words.DATE, n in stated)]
    # "East End" at 45,000 kW is no Excel date, so a vague name counts only for want of another.
    every_date = every_date or [n for n in everything if _holds_dates(header, n, words.TIME, False)]
    every_hour = [n for n in everything if n not in every_date and _holds_hours(header, n)]
    dates = [n for n in every_date if not stated or n in stated]
    hours = [n for n in every_hour if not stated or n in stated]
    calendar = {
        role: [n for n in named(pattern, everything) if _within(header, n, most)]
        for role, (pattern, most) in _CALENDAR.items()
    }
    minutes = [n for n in named(words.MINUTE, everything) if _within(header, n, 60)]
    periods = named(words.PERIOD, every_hour)
    unused = {*every_date, *every_hour, *(n for found in calendar.values() for n in found)}
    if dates:
        roles = {"date": _best_date(header, dates, file)}
    elif all(calendar.values()):
        roles = {role: found[0] for role, found in calendar.items()}
    else:
        raise InputError(
            f"{file}: none of the columns {listing(header.names)} holds dates. Write times such "
            "as 2024-01-31 13:00, or name the columns with loads.time_columns."
        )
    hours = hours or [n for n in stated if n not in unused]
    clocked = bool(dates) and _has_clock(header, roles["date"])
    if hours and not clocked:
        hours.sort(key=lambda n: (n in periods, bool(words.END.search(header.folded[n]))))
        roles["hour"] = hours[0]
        if minutes:
            roles["minute"] = minutes[0]
        elif periods and hours[0] not in periods and _within_hour(header, periods[0], hours[0]):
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
    )


def _mostly(verdicts: list[bool]) -> bool:
    return bool(verdicts) and 2 * sum(verdicts) >= len(verdicts)


def _within(header: Header, column: int, most: int) -> bool:
    """Tell a column of months or minutes from Missouri's or Michigan's load."""
    counts = [parse_hour(cell) for cell in header.cells(column)[:9]]
    small = [bool(count and count.number is not None and count.number <= most) for count in counts]
    return _mostly(small) or not is_numeric(header, column)


def _holds_dates(header: Header, column: int, names: re.Pattern[str], stated: bool) -> bool:
    name = header.folded[column]
    numbers = stated or bool(names.search(name) and not words.LOAD.search(name))
    return _mostly([bool(parse_moment(c, numbers=numbers)) for c in header.cells(column)[:9]])


def _holds_hours(header: Header, column: int) -> bool:
    name = header.folded[column]
    if any(other.search(name) for other in (words.LOAD, words.ZONE_OF_TIME, words.CLOCK_CHANGE)):
        return False
    known = words.HOUR.search(name) or words.PERIOD.search(name)
    clocks = [parse_hour(c) if known or ":" in c else None for c in header.cells(column)[:9]]
    # HE is Hesse too. Its load can be told from hours, and from times written as 0100 or 2315.
    most = 300 if words.PERIOD.search(name) else 25
    numbers = [clock.number for clock in clocks if clock and clock.number and clock.number > most]
    if len(numbers) > 1 and any(n > 2400 or n % 100 >= 60 or n % 5 for n in numbers):
        return False
    return _mostly([clock is not None for clock in clocks])


def _has_clock(header: Header, column: int) -> bool:
    """Tell times from dates, which workbooks and databases write with a midnight."""
    moments = [parse_moment(cell, numbers=True) for cell in header.cells(column)]
    clocks = [moment[1] for moment in moments if moment and moment[1]]
    # The first rows of a long table may all be at midnight.
    if len(set(clocks)) == 1 == len(set(moments)) and re.search(
        "time|stamp", header.folded[column]
    ):
        return True
    return any(clock.seconds or clock.number or clock.ranged for clock in clocks)


def _within_hour(header: Header, column: int, hour: int) -> bool:
    counts = header.cells(column)
    return counts != header.cells(hour) and set(counts) <= {str(n) for n in range(1, 13)}


def _best_date(header: Header, columns: list[int], file: str) -> int:
    def merit(column: int) -> tuple[bool, ...]:
        name = header.folded[column]
        moment = parse_moment(header.cells(column)[0], numbers=True)
        zoned = re.search(r"utc|gmt", name) or (moment and moment[1] and moment[1].zone)
        issued, ending = words.ISSUED.search(name), words.END.search(name)
        return not issued, _has_clock(header, column), not ending, bool(zoned)

    top = max(map(merit, columns))
    best = [column for column in columns if merit(column) == top]
    # Times that each state their zone can restate one another; bare ones that differ cannot.
    zoned_alike = top[3] and len({len(set(header.cells(column))) for column in best}) == 1
    if not zoned_alike and any(header.cells(column) != header.cells(best[0]) for column in best):
        raise InputError(
            f"{file}: any of {listing([header.names[column] for column in best])} could be the "
            "time of the load. Name one with loads.time_columns."
        )
    return best[0]
