"""What a column's name and first cells show of whether it gives the time, and how."""

import re
from itertools import pairwise

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.header import Header, is_numeric
from opfcore.formats.tables.meaning import meaning, spaced
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.stamps import is_compact_date, parse_hour, parse_moment, whole_number
from opfcore.formats.tables.vocabulary import Says

_ONLY_TIME = re.compile(
    r"(?:(?:date|time|stamp|datum|zeit|stempel|fecha|day(?! ?time)|tag|jour|hour|interval|period|"
    r"utc|gmt|ts|epoch|unix|excel|serial|local|start|begin(?:ning)?|end(?:ing)?|oper(?:ating)?|"
    r"opr|dt|market|delivery|settlement|trading|trade|snapshots?|mtu|von|bis|ms|s) ?)+"
)

# By the number of a day's hours or periods, their minutes. A change of the clocks alters it.
DAY_COUNTS = {per_hour * n: 60 // per_hour for per_hour in (1, 2, 4, 6, 12) for n in (23, 24, 25)}


def _mostly(verdicts: list[bool]) -> bool:
    return bool(verdicts) and 2 * sum(verdicts) >= len(verdicts)


def within(header: Header, column: int, most: int) -> bool:
    """Tell a column of months or minutes from Missouri's or Michigan's load."""
    counts = [parse_hour(cell) for cell in header.cells(column)[:9]]
    small = [bool(count and count.number is not None and count.number <= most) for count in counts]
    return _mostly(small) or not is_numeric(header, column)


def holds_dates(header: Header, column: int, names: re.Pattern[str], stated: bool) -> bool:
    """Tell dates from the rest. Numbers count only under one of these `names`, or if `stated`."""
    cells = header.cells(column)[:9]
    if _mostly([bool(parse_moment(cell, numbers=stated)) for cell in cells]):
        return True
    name = header.folded[column]
    if not names.search(name) or meaning(header.names[column]).is_measure:
        return False
    moments = [parse_moment(cell, numbers=True) for cell in cells]
    if not _mostly([moment is not None for moment in moments]):
        return False
    # Every load from 20,000 to 80,000 is an Excel date too, but loads do not tick like a clock.
    serials = [float(cell) for cell in cells if re.fullmatch(r"\d{5}(?:\.\d+(?:e0)?)?", cell)]
    steps = [abs(later - earlier) for earlier, later in pairwise(serials)]
    # A load may stay the same or rise by one, too, so whole days need a name that says "date".
    dated = re.search("date|datum|fecha|stamp", name) or 0 < max(steps, default=0) < 0.05
    return bool(_ONLY_TIME.fullmatch(name) or not serials or (dated and max(steps, default=0) <= 1))


def holds_compact_dates(header: Header, column: int) -> bool:
    """Tell dates such as 20240131 under any name. Loads in W would not all look like one."""
    cells = header.cells(column)
    compact = bool(cells) and all(map(is_compact_date, cells))
    return compact and not meaning(header.names[column]).is_measure


def counts_the_day(header: Header, column: int, date: int) -> bool:
    """Tell a column of any name that steps evenly through a day: 1 to 48, or 0000 to 2330."""
    name = header.folded[column]
    if meaning(header.names[column]).is_measure or any(
        p.search(name) for p in words.SERIES.values()
    ):
        return False
    first = header.sample[0][date]
    cells = [whole_number(row[column]) for row in header.sample if row[date] == first]
    if not all(cell.isdecimal() and len(cell) < 5 for cell in cells):
        return False
    numbers = sorted(set(map(int, cells)))
    if numbers[-1] >= 2300:
        numbers = [number // 100 * 60 + number % 100 for number in numbers]
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    whole = len(numbers) in DAY_COUNTS and len(steps) == 1 and numbers[0] in (0, *steps)
    return whole and min(steps) in (1, DAY_COUNTS[len(numbers)])


def holds_hours(header: Header, column: int) -> bool:
    """Tell times of day, hours' numbers and periods' numbers from the rest."""
    name = header.folded[column]
    if words.ZONE_OF_TIME.search(name) or words.CLOCK_CHANGE.search(name):
        return False
    said = meaning(header.names[column])
    if said.is_measure and not (_ONLY_TIME.fullmatch(name) or ":" in header.sample[0][column]):
        # "Forecast hour" is an hour, and "Hour ahead forecast" and "Load per hour" are not.
        last = name.removesuffix(" ending").rpartition(" ")[2]
        if said.unit or said.has(Says.LOAD | Says.AMOUNT) or not words.HOUR.search(last):
            return False
    known = words.HOUR.search(name) or words.PERIOD.search(name)
    cells = header.cells(column)[:9]
    clocks = [parse_hour(c) if known or re.search("[:時时시点]", c) else None for c in cells]
    # HE is Hesse too. Its load can be told from hours, and from times written as 0100 or 2315.
    most = 300 if words.PERIOD.search(name) else 25
    numbers = [clock.number for clock in clocks if clock and clock.number and clock.number > most]
    if len(numbers) > 1 and any(n > 2400 or n % 100 >= 60 or n % 5 for n in numbers):
        return False
    return _mostly([clock is not None for clock in clocks])


def has_clock(header: Header, column: int) -> bool:
    """Tell times from dates, which workbooks and databases write with a midnight."""
    moments = [parse_moment(cell, numbers=True) for cell in header.cells(column)]
    clocks = [moment[1] for moment in moments if moment and moment[1]]
    # The first rows of a long table may all be at midnight.
    if len(set(clocks)) == 1 == len(set(moments)) and re.search(
        "time|stamp", header.folded[column]
    ):
        return True
    return any(clock.seconds or clock.number or clock.ranged for clock in clocks)


def within_hour(header: Header, column: int, hour: int) -> bool:
    """Tell whether a column of periods counts the intervals of an hour."""
    counts = header.cells(column)
    return counts != header.cells(hour) and set(counts) <= {str(n) for n in range(1, 13)}


def best_date(header: Header, columns: list[int], file: str) -> int:
    """Return the column of dates that gives the time of the values most surely."""

    def merit(column: int) -> tuple[bool, ...]:
        name = header.folded[column]
        moment = parse_moment(header.cells(column)[0], numbers=True)
        zoned = re.search(r"utc|gmt", name) or (moment and moment[1] and moment[1].zone)
        said = _said(header, column)
        # An end in UTC is surer than a local time that may be either end.
        return (
            not words.ISSUED.search(name),
            has_clock(header, column),
            said == "beginning" and ends,
            bool(zoned),
            said != "ending",
        )

    ends = any(_said(header, column) == "ending" for column in columns)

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


def stamped_end(header: Header, roles: dict[str, int], every: list[int]) -> str | None:
    """Return which end of its interval a stamp marks, if a name or the title says so.

    `every` has all the columns of dates and hours, with those that only restate the time.
    """
    used = [roles[role] for role in ("part", "hour", "date") if role in roles]
    if said := next(filter(None, (_said(header, column) for column in used)), None):
        return said
    for column in every:
        if used and _said(header, column) == "ending" and _same_times(header, column, used[0]):
            return "ending"
    return "ending" if words.ENDING_IN_TITLE.search(spaced(header.title)) else None


def _said(header: Header, column: int) -> str | None:
    name = spaced(header.names[column])
    return "beginning" if words.START.search(name) else "ending" if words.END.search(name) else None


def _same_times(header: Header, one: int, other: int) -> bool:
    def time_of_day(cell: str) -> int | None:
        moment = parse_moment(cell, numbers=True)
        clock = moment[1] if moment else parse_hour(cell)
        return clock and (clock.seconds or 3600 * (clock.number or 0)) % 86400

    times = [(time_of_day(row[one]), time_of_day(row[other])) for row in header.sample[:30]]
    return all(a is not None and a == b for a, b in times) and any(a for a, _ in times)
