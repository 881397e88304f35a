"""Tables with a row for each day, and a column for each hour or period of it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.meaning import spaced
from opfcore.formats.tables.records import Records
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.stamps import Clock, parse_hour
from opfcore.formats.tables.time_columns import Stamp
from opfcore.formats.tables.time_evidence import DAY_COUNTS
from opfcore.formats.tables.units import split_unit

_MAX_COLUMNS = 2000
_TIME = r"(?:[ab]?:\d\d){0,2}(?: ?[ap]m\b)?"
_RANGE = rf"\d\d?{_TIME}[ab]? ?[-–] ?\d\d?{_TIME}[ab]?"
_LABEL = re.compile(
    rf"(?P<before>\D*?)(?P<time>{_RANGE}|\d{{1,4}}{_TIME}(?: ?(?:[abx]\b|\*|dst\b))?)(?:\.0)?"
    r"(?P<after>\D*)"
)
_HOUR_WORD = re.compile(
    r"\b(?:h|he|hb|hr|hh|sp|hours?|hourending|horas?|heures?|stunde|ora|uur|time|uhr|period\w*|"
    r"interval|час)\b|[时時시]"
)
_PLACE_WORD = re.compile(r"\b(?:bus|node|zone|area|region|feeder|station|meter|unit)\b")


@dataclass(frozen=True)
class HourColumns:
    """Columns whose names differ only in the time of day."""

    name: str  # what the names share
    clocks: dict[int, Clock]  # by column
    certain: bool  # the names say that they are times, and are not just numbered


def find_hour_columns(names: Sequence[str]) -> list[HourColumns]:
    """Return each set of columns whose names could be a day's hours or periods."""
    groups: dict[tuple[str, str], dict[int, Clock]] = defaultdict(dict)
    for column, name in enumerate(names if len(names) <= _MAX_COLUMNS else ()):
        label = _LABEL.fullmatch(
            re.sub(r"(?i)[ _]?\(?(dst)\)?$", r"\1", split_unit(name)[0]).lower()
        )
        if label and (clock := parse_hour(label["time"])):
            clocks = groups[label["before"].strip(), label["after"].strip()]
            clocks[column] = clock._replace(repeated=True) if clock in clocks.values() else clock
    found = []
    for around, clocks in groups.items():
        name = " ".join(around).strip()
        timed = all(clock.seconds is not None for clock in clocks.values())
        numbers = sorted({clock.number or 0 for clock in clocks.values()})
        worded = bool(_HOUR_WORD.search(spaced(name)))
        counted = len(numbers) in DAY_COUNTS and numbers[0] <= 1 and numbers[-1] <= len(numbers) + 1
        military = (
            len(numbers) in DAY_COUNTS and numbers[-1] >= 2300 and not any(n % 5 for n in numbers)
        )
        whole_day = (counted or military) and not _PLACE_WORD.search(spaced(name))
        part_day = worded and len(name) > 1 and numbers[-1] <= 25
        if whole_day or (len(clocks) > 1 and (timed or part_day)):
            found.append(HourColumns(name, _closed(clocks), timed or military or worded))
    return found


def _closed(clocks: dict[int, Clock]) -> dict[int, Clock]:
    """A midnight in the last column is the one at the end of the day."""
    last = max(clocks)
    if clocks[last].seconds == 0 and not clocks[last].ranged:
        return clocks | {last: clocks[last]._replace(seconds=86400)}
    return clocks


def row_for_each_hour(
    layout: Layout, records: Records, settings: TableSettings
) -> tuple[Layout, dict[str, object]]:
    """Turn the records into one row for each value.

    Return the layout that they then have, and the settings that the columns' names imply.
    """
    hours, count = layout.hours, len(layout.hours)
    records.stamps = [
        Stamp(stamp.day, hour, None, None) for stamp in records.stamps for hour in hours
    ]
    records.stamp_rows = np.repeat(records.stamp_rows, count).tolist()
    for batch, values in enumerate(records.values):
        rows, columns = np.nonzero(~np.isnan(values))
        records.stamp_codes[batch] = records.stamp_codes[batch][rows] * count + columns
        records.name_codes[batch] = records.name_codes[batch][rows]
        records.values[batch] = values[rows, columns, None]
    # The header shows the step and the last hour even if the day is not over.
    implied: dict[str, object] = {}
    numbers = {hour.number for hour in hours if hour.number is not None}
    periods = len(numbers) > 25 and max(numbers) < 2300
    if periods and not settings.interval_minutes:
        implied["interval_minutes"] = DAY_COUNTS.get(len(numbers))
    closes = hours[-1].seconds == 86400 or hours[-1].number in (24, 2400)
    opens = any(hour.seconds == 0 or hour.number == 0 for hour in hours)
    said = layout.time.said or ("ending" if closes and not opens else None)
    time = replace(layout.time, has_clock=True, periods=periods, said=said)
    return replace(layout, time=time, values=layout.values[:1]), implied
