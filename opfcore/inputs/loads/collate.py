"""From rows to (moments, series) in MW, with one rule for rows that repeat."""

from dataclasses import dataclass, field, replace

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.tables import limits
from opfcore.formats.tables.clock_face import HOUR
from opfcore.formats.tables.layout import Layout, ValueColumn
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.meaning import outline
from opfcore.formats.tables.names import series_key
from opfcore.formats.tables.records import Records
from opfcore.formats.tables.settings import Level
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.timeline import Timeline, step_advice
from opfcore.inputs.loads.duplicates import duplicates_warning, uneven_rows
from opfcore.inputs.loads.hour_columns import row_for_each_hour
from opfcore.inputs.loads.placeholders import timeline_without_placeholders
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.stated_units import overridden_units, usable_unit
from opfcore.inputs.loads.table import Reading


@dataclass
class SheetLoads:
    """One table's loads as (moments, series), with NaN where it has none."""

    moments: Ints  # sorted, in seconds since 1970
    series: list[str]
    p_mw: Floats | None
    q_mvar: Floats | None
    step: int | None
    timezone: str | None
    level: Level | None
    reading: Reading
    warnings: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)  # of the series' columns, if it is wide


def collate(
    sheet: Sheet, layout: Layout, records: Records, settings: LoadSettings, default_zone: str | None
) -> SheetLoads:
    """Arrange the records by time and series. They are emptied on the way, to save memory."""
    long = layout.series_column is not None
    if layout.hours:
        layout, implied = row_for_each_hour(layout, records, settings)
        settings = settings.model_copy(update=implied)
    names = np.concatenate(records.name_codes)
    if layout.series_guessed and not _names_series(records, names):
        long, names = False, np.zeros_like(names)
        layout = replace(layout, series_column=None)
    records.name_codes.clear()
    zone = sheet.timezone or default_zone
    timeline, names = timeline_without_placeholders(records, names, layout, settings, zone)
    records.stamp_codes.clear()
    series, columns = (records.names, []) if long else _wide_series(layout)
    check_limit(sheet.name, len(series), limits.SERIES, "series")
    check_limit(sheet.name, len(series) * len(timeline.moments), limits.VALUES, "values")
    warnings = [*sheet.warnings, *layout.warnings, *records.warnings, *timeline.warnings]
    warnings += overridden_units(layout, settings)
    factors = np.array([_factor(value, timeline, layout, settings) for value in layout.values])
    reactive = np.array([value.reactive for value in layout.values])
    shape = (len(timeline.moments), len(series))
    arrays = {kind: np.full(shape, np.nan) for kind in set(reactive.tolist())}
    conflicts: list[Ints] = []
    adding = layout.operator.add_rows if settings.add_rows is None else settings.add_rows
    start = 0
    while records.values:
        values = records.values.pop(0) * factors
        rows = slice(start, start + len(values))
        start = rows.stop
        for kind, array in arrays.items():
            column = names[rows, None] if long else np.array(columns)[reactive == kind]
            cells = timeline.slots[rows, None].astype(np.int64) * len(series) + column
            write = _add if adding else _store
            conflicts.append(write(array.reshape(-1), cells, values[:, reactive == kind]))
    if adding:
        counts = np.bincount(np.concatenate(conflicts), minlength=shape[0] * shape[1])
        warnings += uneven_rows(counts.reshape(shape), series, timeline, sheet.name)
    elif len(clashing := np.unique(np.concatenate(conflicts))):
        warnings.append(duplicates_warning(clashing, series, timeline, sheet, layout))
    headings = {} if long else dict(zip(columns, layout.values, strict=True))
    headings |= {n: v for n, v in zip(columns, layout.values, strict=False) if not v.reactive}
    return SheetLoads(
        moments=timeline.moments,
        series=series,
        p_mw=arrays.get(False),
        q_mvar=arrays.get(True),
        step=timeline.step,
        timezone=timeline.timezone,
        level=layout.level,
        reading=_reading(sheet, layout, timeline, settings, long=long),
        warnings=warnings,
        headings=[layout.header.names[headings[n].index] for n in range(len(headings))],
    )


def _names_series(records: Records, names: Ints) -> bool:
    """Tell a column of series' names from one such as the weekday, which only labels times."""
    stamps = int(np.count_nonzero(np.bincount(np.concatenate(records.stamp_codes))))
    return len(records.names) > 1 and len(names) >= 1.5 * stamps


def _wide_series(layout: Layout) -> tuple[list[str], list[int]]:
    """Return the series, and the one that each value column belongs to."""
    single = len({value.reactive for value in layout.values}) == len(layout.values)
    if single and any(not outline(value.series).place for value in layout.values):
        return [min(layout.values, key=lambda v: v.reactive).series], [0] * len(layout.values)
    keys = [series_key(value.series) for value in layout.values]
    names = {key: value.series for key, value in zip(keys, layout.values, strict=True)}
    place = {key: index for index, key in enumerate(names)}
    return list(names.values()), [place[key] for key in keys]


def _store(array: Floats, cells: Ints, values: Floats) -> Ints:
    """Write the values, the last for each cell, and return the cells where two disagree."""
    given = ~np.isnan(values)
    cells, values = cells[given], values[given]
    earlier = array[cells]
    array[cells] = values
    final = array[cells]
    return np.asarray(cells[(final != values) | (~np.isnan(earlier) & (earlier != final))])


def _add(array: Floats, cells: Ints, values: Floats) -> Ints:
    """Add the values to their cells, and return a cell for each that was added."""
    given = ~np.isnan(values)
    cells = cells[given]
    array[cells] = np.nan_to_num(array[cells])
    np.add.at(array, cells, values[given])
    return cells


def _factor(
    value: ValueColumn, timeline: Timeline, layout: Layout, settings: LoadSettings
) -> float:
    unit = usable_unit(layout, value.index, value.unit, settings)
    assert unit.size is not None
    if not unit.energy:
        return unit.size
    if not timeline.step or timeline.step_changes:
        raise InputError(
            f"{layout.file} gives energy, but its stamps show no one step to divide it by. "
            f"{step_advice(timeline.step_changes)}"
        )
    return unit.size * HOUR / timeline.step


def _reading(
    sheet: Sheet, layout: Layout, timeline: Timeline, settings: LoadSettings, *, long: bool
) -> Reading:
    shape = f"long, by {layout.header.names[layout.series_column or 0]}" if long else "wide"
    quantities = " and ".join(sorted({"PQ"[value.reactive] for value in layout.values}))
    hourly = "a column for each time of day" if layout.hours else ""
    assumed = ("MW (assumed)", "MVAr (assumed)")
    units = (
        settings.units or (value.unit.text if value.unit else assumed[value.reactive])
        for value in layout.values
    )
    return Reading(
        file=sheet.name,
        form=sheet.form,
        layout=", ".join(filter(None, [layout.operator.name, shape, hourly, quantities])),
        time=timeline.words,
        units=", ".join(dict.fromkeys(units)),
        left_out=tuple(layout.left_out),
    )
