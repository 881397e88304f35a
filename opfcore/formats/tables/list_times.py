"""The times in a list, where a row has several and any may be empty."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from opfcore.errors import InputError
from opfcore.formats.tables.conventions import Operator
from opfcore.formats.tables.header import Header
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.lists import ListTable
from opfcore.formats.tables.records import Records
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.time_columns import TimeColumns
from opfcore.formats.tables.timeline import build_timeline
from opfcore.formats.tables.zones import zone_in_header

# Exports write such a year for "no end", and datetime64[ns] ends in 2262.
_LAST_YEAR = 2200


def read_times(
    table: ListTable, names: Sequence[str], settings: TableSettings, default_zone: str | None
) -> tuple[NDArray[np.datetime64], str]:
    """Return (columns, rows) in UTC with NaT where there is none, and the reading in words.

    The columns are read together, so that one's dates can settle the other's order.
    """
    sheet, records = table.sheet, Records()
    headings = [table.headings[name] for name in names if name in table.headings]
    if len({zone_in_header(heading) for heading in headings}) > 1:
        raise InputError(
            f"{sheet.name}: the columns {' and '.join(headings)} do not name the same time zone. "
            "Give them in one zone, and name it in both or in neither."
        )
    time = TimeColumns({"date": 0}, frozenset(), headings[0], True, False)
    given = np.zeros((len(names), len(table.rows)), bool)
    for column, name in enumerate(names):
        for row, cell in enumerate(table.cells[name]):
            stamp = time.parse((cell,)) if cell else None
            if cell and not stamp:
                raise InputError(
                    f"{table.place(row)}, column {table.headings[name]}: {cell[:40]!r} is not a "
                    "time. Write it as 2024-01-31 13:00."
                )
            if stamp and not (column and max(stamp.day.numbers) > _LAST_YEAR):
                given[column, row] = True
                records.stamps.append(stamp)
                records.stamp_rows.append(table.rows[row])
    times = np.full(given.shape, "NaT", "datetime64[ns]")
    if not given.any():
        return times, "no times"
    # Each is a series of its own, so that the order of the rows never settles a repeated hour.
    each = np.arange(len(records.stamps))
    records.stamp_codes.append(each)
    layout = Layout(sheet.name, Header([], [], 0, "", []), Operator("", ()), time)
    moments = settings.model_copy(update={"stamps": "beginning"})
    timeline = build_timeline(records, each, layout, moments, sheet.timezone or default_zone)
    # Whether offsets name one zone matters for the days of loads, and not for these.
    table.warnings.extend(timeline.warnings if timeline.timezone or timeline.assumed_utc else ())
    times[given] = timeline.moments[timeline.slots].astype("datetime64[s]")
    return times, timeline.words.replace(", interval beginning", "")
