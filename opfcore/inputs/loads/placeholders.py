"""Rows that only fill an hour which the day does not have."""

import numpy as np

from opfcore.arrays import Ints
from opfcore.formats.tables.clock_changes import NoSuchTime
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.records import Records
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.timeline import Timeline, build_timeline


def timeline_without_placeholders(
    records: Records, names: Ints, layout: Layout, settings: TableSettings, zone: str | None
) -> tuple[Timeline, Ints]:
    """Build the timeline, taking such rows out of the records. Return the others' series too."""
    while True:
        try:
            return build_timeline(records, names, layout, settings, zone), names
        except NoSuchTime as error:
            codes = np.concatenate(records.stamp_codes)
            loaded = np.concatenate([np.nan_to_num(rows).any(axis=1) for rows in records.values])
            zero = np.bincount(codes, loaded, len(records.stamps)) == 0
            zero &= np.bincount(codes, minlength=len(records.stamps)) > 0
            unwanted = np.array([stamp in error.stamps for stamp in records.stamps])
            why = "only zeros"
            if (unwanted & ~zero).any():
                # The zero may stand in the hour before, or in the last hour of a short day.
                days = {stamp.day for stamp in error.stamps}
                on_the_day = zero & [stamp.day in days for stamp in records.stamps]
                if 0 < on_the_day.sum() <= unwanted.sum():
                    unwanted = on_the_day
                elif settings.clock_changes or layout.operator.clock_changes:
                    why = "loads, though the file has 24 hours on every day"
                else:
                    raise
            kept = ~unwanted[codes]
            if kept.all() or not kept.any():
                raise
        row = records.stamp_rows[int(unwanted.argmax())]
        records.warnings.append(
            f"{layout.file}, row {row}: left out a time that the day does not have, with {why}."
        )
        parts = np.split(kept, np.cumsum([len(rows) for rows in records.values])[:-1])
        records.values = [rows[own] for rows, own in zip(records.values, parts, strict=True)]
        records.stamp_codes, names = [codes[kept]], names[kept]
