"""Rows that give one series two values at one time: slips, or rows of different kinds."""

from collections import defaultdict

import numpy as np

from opfcore.arrays import Ints
from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.clock_face import DAY, HOUR
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.meaning import meaning
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.timeline import Timeline
from opfcore.formats.tables.zones import wall_text
from opfcore.inputs.loads.row_choice import labels_of

_FEW_CONFLICTS = 0.2  # more than this share of the rows are no slips, but a column not understood
_MAX_COLUMNS = 50


def duplicates_warning(
    cells: Ints, series: list[str], timeline: Timeline, sheet: Sheet, layout: Layout
) -> str:
    """Refuse the duplicates, or return the warning that the last row counts.

    `cells` are the places in the flattened (moments, series) where rows disagree.
    """
    slots, columns = np.divmod(cells, len(series))
    moments = timeline.moments[np.unique(slots)]
    when = wall_text(moments[0])
    found = f"{sheet.name}: {series[columns[0]]} has duplicates that disagree at {when} UTC"
    _check_summer_time(moments, timeline, found)
    long = layout.series_column is not None
    always = len(moments) == len(timeline.moments)
    if always or len(cells) / len(series) / len(timeline.moments) > _FEW_CONFLICTS:
        advice = _advice(sheet, layout) if always or len(moments) > 2 else None
        # A day's rows that have lost their times of day all meet at its midnight.
        crowded = len(timeline.slots) > 10 * len(timeline.moments) * (len(series) if long else 1)
        if crowded and not advice and not layout.time.has_clock:
            advice = "The rows have no time of day. Add it to their dates."
        if advice or len(moments) > 2:
            advice = advice or (
                "No column tells such rows apart. Remove them, or if they are parts of one load, "
                "set loads.add_rows = true."
            )
            more = f", and so it is at {len(moments):,} times" * (len(moments) > 1)
            raise InputError(f"{found}{more}. {advice}")
    return f"{found} ({len(cells):,} such in all). The last row counts."


def uneven_rows(counts: Ints, series: list[str], timeline: Timeline, file: str) -> list[str]:
    """Warn where a sum has more or fewer rows than is usual. `counts` is (moments, series)."""
    usual = np.median(counts, axis=0).round()
    slots, columns = np.nonzero((counts != usual) & (counts > 0) & (usual > 0))
    if not len(slots):
        return []
    found = (
        f"{file}: {series[columns[0]]} has {counts[slots[0], columns[0]]} rows to add up at "
        f"{wall_text(timeline.moments[slots[0]])} UTC, and {usual[columns[0]]:.0f} at most times"
    )
    if (counts > usual)[slots, columns].all():
        _check_summer_time(timeline.moments[np.unique(slots)], timeline, found)
    return [f"{found} ({len(slots):,} such in all). Look for a row that is missing or repeated."]


def _check_summer_time(moments: Ints, timeline: Timeline, found: str) -> None:
    """Refuse rows that repeat only where a file with no zone would repeat an hour."""
    # Clocks go back in the small hours of a Sunday, and 1970-01-04 was one.
    sunday = (moments // DAY % 7 == 3).all() and (moments % DAY < 4 * HOUR).all()
    if timeline.assumed_utc and sunday and len(moments) < max(2, len(timeline.moments)):
        raise InputError(
            f"{found}, which looks like the end of summer time. Give its zone with --timezone."
        )


def _advice(sheet: Sheet, layout: Layout) -> str | None:
    header = layout.header
    keys = [*layout.time.roles.values(), *[n for n in [layout.series_column] if n is not None]]
    read = {*keys, *(value.index for value in layout.values)}
    unread = [n for n in range(len(header.names)) if n not in read][:_MAX_COLUMNS]
    unread = [n for n in unread if n in layout.time.unused or not _is_reading(layout, n)]
    labels = {n: own for n, own in labels_of(sheet, layout, unread).items() if len(own) > 1}
    alike = defaultdict(list)
    for row in header.sample:
        alike[tuple(row[n] for n in keys)].append(row)
    # The first rows may all be of one kind, and then any column that varies could be the one.
    if repeated := [rows for rows in alike.values() if len(rows) > 1]:
        labels = {
            n: own
            for n, own in labels.items()
            if any(len({row[n] for row in rows}) > 1 for rows in repeated)
        }
    if not labels:
        return None
    column = min(labels, key=lambda n: (n in layout.time.unused, len(labels[n])))
    name = header.names[column]
    advice = (
        f"They differ in the column {name}, which has {listing(labels[column])}. To keep one kind "
        f'of row, name it as in loads.where = {{ "{name}" = "{labels[column][0]}" }}.'
    )
    if column in layout.time.unused:
        return f"{advice} If that column gives the time of the load, set loads.time_columns."
    if words.ALTERNATIVE.search(header.folded[column]):
        return advice
    own = f', or keep them apart with loads.series_column = "{name}"'
    return (
        f"{advice} Only if they are parts of one load, set loads.add_rows = true"
        f"{own if layout.series_column is None and len(layout.values) == 1 else ''}."
    )


def _is_reading(layout: Layout, column: int) -> bool:
    """Tell a column of prices or temperatures, which differs too, from one that labels rows."""
    header = layout.header
    cells = header.cells(column)
    numbers = bool(cells) and all(cell.lstrip("-").replace(".", "", 1).isdigit() for cell in cells)
    label = words.ALTERNATIVE.search(header.folded[column])
    return numbers and not label and meaning(header.names[column]).is_measure
