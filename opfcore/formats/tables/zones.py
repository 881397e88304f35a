"""Time zones as files name them, and the moments that a clock's reading can stand for."""

import re
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from opfcore.arrays import Ints

_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2},
    **{"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "AEST": 10, "AEDT": 11, "JST": 9},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
# Names in a header that say for certain which clock the stamps follow.
_CLOCKS = {
    "cet ?/ ?cest|mez ?/ ?mesz": "Europe/Brussels",
    "eet ?/ ?eest": "Europe/Helsinki",
    "wet ?/ ?west": "Europe/Lisbon",
    "ept|est ?/ ?edt": "America/New_York",
    "cpt|cst ?/ ?cdt": "America/Chicago",
    "mpt|mst ?/ ?mdt": "America/Denver",
    "ppt|pst ?/ ?pdt": "America/Los_Angeles",
}
_DAY = 86400
_EPOCH = datetime(1970, 1, 1)


def zone_named(name: str) -> str | None:
    """Return a zone's name as its database spells it, given in any letter case, or None."""
    try:
        return ZoneInfo(name).key
    except (KeyError, ValueError, OSError):
        return next((key for key in available_timezones() if key.lower() == name.lower()), None)


def zone_in_header(label: str) -> tuple[str | None, bool]:
    """Return the zone that a time column's name gives, and whether that is beyond doubt.

    `EST` or `CET` alone is in doubt, since people write it for the local time of summer too.
    """
    text = re.sub(r"(?i)(utc|gmt)(?=[a-z])", r"\1 ", label).lower().replace("_", " ")
    for pattern, zone in _CLOCKS.items():
        if re.search(rf"\b(?:{pattern})\b", text):
            return zone, True
    if stated := re.search(r"(?:utc|gmt)\b(?: ?[+-]\d\d?(?::?\d\d)?)?", text):
        zone_name = fixed_zone(offset_seconds(stated[0], None) or 0)
        return zone_name, zone_name is not None
    names = [word for word in re.findall(r"[A-Z]{3,4}\b", text.upper()) if word in _HOURS]
    return fixed_zone(3600 * _HOURS[names[0]]) if names else None, False


def fixed_zone(offset: int) -> str | None:
    """Return the name of the zone that is always `offset` seconds ahead of UTC, if there is one."""
    hours, rest = divmod(offset, 3600)
    if rest or not -12 <= hours <= 14:
        return {19800: "Asia/Kolkata", 34200: "Australia/Darwin"}.get(offset)
    return f"Etc/GMT{-hours:+}" if hours else "UTC"


def offset_seconds(text: str, timezone: str | None) -> int | None:
    """Return the offset that `-05:00` or `EST` stands for, or None if it is unknown."""
    text = text.upper().replace(" ", "")
    if stated := re.fullmatch(r"(?:UTC|GMT)?([+-]?)(\d\d?)(?::?([0-5]\d))?", text):
        seconds = 3600 * int(stated[2]) + 60 * int(stated[3] or 0)
        return None if seconds > 14 * 3600 else -seconds if stated[1] == "-" else seconds
    if timezone:  # CST is China's too
        for month in (1, 7):
            local = datetime(2020, month, 15, tzinfo=ZoneInfo(timezone))
            if local.tzname() == text:
                return int((local.utcoffset() or timedelta()).total_seconds())
    return 3600 * _HOURS[text] if text in _HOURS else None


def candidates(wall: Ints, timezone: str) -> tuple[Ints, Ints]:
    """Return clock readings in UTC, by the offsets before and after any change of the clocks.

    All are in seconds since 1970. The two are equal on ordinary days. The first is the smaller in
    the hour that happens twice, and the larger in the hour that is skipped.
    """
    zone = ZoneInfo(timezone)

    def offsets(seconds: Ints, fold: int) -> Ints:
        moments = (_EPOCH + timedelta(seconds=second) for second in seconds.tolist())
        local = (moment.replace(tzinfo=zone, fold=fold) for moment in moments)
        return np.array([(m.utcoffset() or timedelta()).total_seconds() for m in local], np.int64)

    days, day = np.unique(wall // _DAY * _DAY, return_inverse=True)
    opening = offsets(days, 0)
    changing = (opening != offsets(days + _DAY, 1))[day]
    before, after = opening[day], opening[day]
    before[changing], after[changing] = offsets(wall[changing], 0), offsets(wall[changing], 1)
    return wall - before, wall - after


def standard_zone(wall: int, timezone: str) -> str | None:
    """Return the fixed zone of standard time, given a clock reading in an hour of change."""
    return fixed_zone(wall - int(max(utc[0] for utc in candidates(np.array([wall]), timezone))))


def wall_text(wall: int) -> str:
    """Return a clock reading as `2024-01-31 13:00`."""
    return f"{datetime.fromtimestamp(0, UTC) + timedelta(seconds=int(wall)):%Y-%m-%d %H:%M}"
