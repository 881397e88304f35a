"""The ways in which one date or one time of day is written."""

import re
import unicodedata
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple


class Day(NamedTuple):
    """A date's three numbers as written, and the orders in which they could be meant."""

    numbers: tuple[int, int, int]
    orders: tuple[str, ...]


class Clock(NamedTuple):
    """A time of day, or else the number of an hour or period."""

    seconds: int | None = None
    number: int | None = None
    zone: str = ""  # an offset or an abbreviation
    repeated: bool = False  # marked as the second of two hours with this name
    ranged: bool = False  # the start of a stated range


_MONTH_NAMES = (
    *("jan ene gen jän", "feb fév fev", "mar mär mrz mrt", "apr avr abr", "may mai mag mei"),
    *("jun juin giu", "jul juil lug", "aug aoû aou ago", "sep set", "oct okt ott out", "nov"),
    "dec dez déc dic",
)
_MONTHS = {name: n for n, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_YEAR = r"(\d{4}|\d\d)(?!\d)"
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +|(?:mo|di|mi|do|fr|sa|so)\.?,? +)?(?:"
    r"(\d{4})[-/.年] ?(\d\d?)[-/.月] ?(\d\d?)日?"
    rf"|(\d\d?)([-/.]) ?(\d\d?)\5 ?{_YEAR}"
    rf"|(\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?([^\W\d_]{{3,9}})\.?,?[-/ ]?{_YEAR}"
    r"|([^\W\d_]{3,9})\.?[- ](\d\d?)(?:st|nd|rd|th)?,?[- ](\d{4})"
    r"|((?:19|20)\d\d)([01]\d)([0-3]\d)(?=[t _-]\d))"
)
_CLOCK = re.compile(
    r"(?:(?:he|hour|h) ?)?(?P<hour>\d\d?)"
    r"(?:[:.h]?(?P<minute>[0-5]\d)(?:[:.]?(?P<second>[0-5]\d)(?P<fraction>[.,]\d+)?)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?|uhr|h\b)?"
    r" ?(?P<repeated>x|\*|dst|b\b)?(?:a\b)?"
    r" ?\(?(?P<zone>(?:utc|gmt)? ?[+-]\d\d?(?::?[0-5]\d)?|z|[a-z]{3,4})?\)?(?: ?utc|\[.*\])?"
)
_ASIAN_CLOCK = re.compile(r"(\d\d?) ?[時时시点](?: ?(\d\d?)[分분])?$")
_MARK_INSIDE = re.compile(r"(?<=\d) ?([ab])((?::\d\d){1,2})")
_RANGE = re.compile(r" (?:-|to|bis) (?=\d)| ?– ?(?=\d)|/(?=\d{4}-)")
_NUMBER = re.compile(r"\d{1,19}(?:[.,]\d+)?(?:e[+-]?\d\d?)?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(0\d|1[012])([0-3]\d)((?:\d\d){0,3})(?:\.0)?")
_EXCEL_EPOCH, _UNIX_EPOCH = datetime(1899, 12, 30), datetime(1970, 1, 1)


def parse_moment(text: str, *, numbers: bool = False) -> tuple[Day, Clock | None] | None:
    """Return a cell's date and time of day, or None if it is no date.

    With `numbers`, Excel dates, Unix times and runs of digits such as 202401311500 count too.
    """
    if text[4:5] == "-" == text[7:8] and text[10:11] in ("T", " "):
        # A long file's stamps are pairs of few dates and few times, so each is parsed once.
        dated, timed = _parse_cached(text[:10]), _parse_cached(f"2000-01-01{text[10:]}")
        return (dated[0], timed[1]) if dated and timed else None
    return _parse(text, numbers)


def is_compact_date(text: str) -> bool:
    """Tell whether a cell is a date in digits alone, as 20240131 or 202401311500."""
    return bool(_COMPACT.fullmatch(text if text.isascii() else _tidy(text)))


@lru_cache(maxsize=8192)
def _parse_cached(text: str) -> tuple[Day, Clock | None] | None:
    return _parse(text, False)


def _parse(text: str, numbers: bool) -> tuple[Day, Clock | None] | None:
    text = _tidy(text)
    if numbers and _NUMBER.fullmatch(text):
        text = _number_as_moment(text)
    match = _DATE.match(text)
    day = match and _day(match.groups())
    if not match or not day:
        return None
    rest = text[match.end() :].removeprefix(" at ").lstrip("t ,_:-.")
    if not rest:
        return day, None
    clock = _clock(rest)
    return (day, clock) if clock else None


@lru_cache(maxsize=4096)
def parse_hour(text: str) -> Clock | None:
    """Return what a column of hours, periods or times of day says in one cell."""
    text = whole_number(_tidy(text))
    if counted := re.fullmatch(r"(?:he|hour|h)? ?(\d{1,4})(?:[.,]0)? ?(?:a|(x|\*|dst|b))?", text):
        return Clock(number=int(counted[1]), repeated=bool(counted[2]))
    if re.fullmatch(r"0[.,](?:\d|\d{3,}|[0-9]+e-?\d+|25|75)", text):  # Excel's share of a day
        return Clock(seconds=round(float(text.replace(",", ".")) * 86400))
    if span := re.fullmatch(r"(\d\d?(?::\d\d)?[ab]?) ?- ?\d\d?(?::\d\d)?[ab]?", text):
        text = f"{span[1]} - 0"  # on its own, 01:00-02:00 is a range and no offset
    return _clock(text)


def whole_number(text: str) -> str:
    """Return `12` for `12.0` and `1.2E+01`, and any other text as it is."""
    if re.fullmatch(r"\d{1,4}(?:\.0|(?:\.\d+)?[eE]\+0\d)", text) and float(text).is_integer():
        return str(int(float(text)))
    return text


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")
        text = _ASIAN_CLOCK.sub(lambda time: f"{time[1]}:{int(time[2] or 0):02}", text)
    text = " ".join(text.lower().split()).strip("=\"'")
    # The mark of a repeated hour may stand inside the time, as in 2B:15.
    return _MARK_INSIDE.sub(r"\2\1", text) if "a:" in text or "b:" in text else text


@lru_cache(maxsize=4096)
def _day(groups: tuple[str, ...]) -> Day | None:
    if groups[0] or groups[13]:
        year, month, day = groups[:3] if groups[0] else groups[13:]
        return Day((int(year), int(month), int(day)), ("ymd",))
    if groups[3]:
        first, mark, second, third = groups[3:7]
        orders = ("dmy",) if mark == "." else ("mdy", "dmy")
        short = ("ymd",) if len(third) == 2 and mark == "-" else ()
        return Day((int(first), int(second), int(third)), orders + short)
    day, name, year = groups[7:10] if groups[7] else (groups[11], groups[10], groups[12])
    number = _MONTHS.get(name[:4]) or _MONTHS.get(name[:3])
    return Day((full_year(int(year)), number, int(day)), ("ymd",)) if number else None


def full_year(year: int) -> int:
    """Return 2024 for 24 and 1999 for 99."""
    return year if year >= 100 else year + (2000 if year < 70 else 1900)


@lru_cache(maxsize=8192)
def _clock(text: str) -> Clock | None:
    start, *end = _RANGE.split(text, maxsplit=1)
    match = _CLOCK.fullmatch(start)
    if not match:
        return None
    hour, zone = int(match["hour"]), (match["zone"] or "").upper()
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    elif not (match["minute"] or end):
        return Clock(None, hour, zone, bool(match["repeated"]))
    fraction = float((match["fraction"] or "0").replace(",", "."))
    seconds = 3600 * hour + 60 * int(match["minute"] or 0) + int(match["second"] or 0)
    seconds += round(fraction)
    return (
        Clock(seconds, None, zone, bool(match["repeated"]), bool(end)) if seconds <= 86400 else None
    )


def _number_as_moment(text: str) -> str:
    if digits := _COMPACT.fullmatch(text):
        return "{}-{}-{} {}".format(*digits.groups())
    value = float(text.replace(",", "."))
    if 20_000 <= value < 80_000:
        # A spreadsheet shows few decimals, so the last seconds are rounding.
        moment = _EXCEL_EPOCH + timedelta(minutes=round(value * 1440))
        return moment.isoformat(" ")
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= value / per_second < 4e9:
            return f"{(_UNIX_EPOCH + timedelta(seconds=round(value / per_second))).isoformat(' ')}z"
    return text
