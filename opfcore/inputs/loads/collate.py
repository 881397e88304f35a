"""From rows to (moments, series) in MW, with one rule for rows that repeat."""

from dataclasses import dataclass, field

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.tables import limits
from opfcore.formats.tables.clock_face import DAY, HOUR
from opfcore.formats.tables.layout import Layout, ValueColumn
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.names import series_key
from opfcore.formats.tables.records import Records
from opfcore.formats.tables.settings import Level
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.timeline import Timeline, build_timeline
from opfcore.formats.tables.zones import wall_text
from opfcore.inputs.loads.columns import is_generic
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import Reading

_PREFIXES = {"k": 1e-3, "m": 1.0, "g": 1e3}
_FEW_CONFLICTS = 0.2  # more than this share of the rows are no slips, but a column not understood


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


def collate(
    sheet: Sheet, layout: Layout, records: Records, settings: LoadSettings, default_zone: str | None
) -> SheetLoads:
    """Arrange the records by time and series. They are emptied on the way, to save memory."""
    long = layout.series_column is not None
    names = np.concatenate(records.name_codes)
    if layout.series_guessed and not _names_series(records, names):
        long, names = False, np.zeros_like(names)
    records.name_codes.clear()
    timeline = build_timeline(records, names, layout, settings, sheet.timezone or default_zone)
    records.stamp_codes.clear()
    series, columns = (records.names, []) if long else _wide_series(layout)
    check_limit(sheet.name, len(series), limits.SERIES, "series")
    check_limit(sheet.name, len(series) * len(timeline.moments), limits.VALUES, "values")
    warnings = [*sheet.warnings, *layout.warnings, *records.warnings, *timeline.warnings]
    factors = np.array([_factor(value, timeline, layout, settings) for value in layout.values])
    reactive = np.array([value.reactive for value in layout.values])
    shape = (len(timeline.moments), len(series))
    arrays = {kind: np.full(shape, np.nan) for kind in set(reactive.tolist())}
    conflicts: list[Ints] = []
    start = 0
    while records.values:
        values = records.values.pop(0) * factors
        rows = slice(start, start + len(values))
        start = rows.stop
        for kind, array in arrays.items():
            column = names[rows, None] if long else np.array(columns)[reactive == kind]
            cells = timeline.slots[rows, None].astype(np.int64) * len(series) + column
            conflicts.append(_store(array.reshape(-1), cells, values[:, reactive == kind]))
    if len(clashing := np.unique(np.concatenate(conflicts))):
        warnings.append(_conflict_warning(clashing, series, timeline, sheet.name))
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
    )


def _names_series(records: Records, names: Ints) -> bool:
    """Tell a column of series' names from one such as the weekday, which only labels times."""
    return len(records.names) > 1 and len(names) >= 1.5 * len(records.stamps)


def _wide_series(layout: Layout) -> tuple[list[str], list[int]]:
    """Return the series, and the one that each value column belongs to."""
    single = len({value.reactive for value in layout.values}) == len(layout.values)
    if single and any(is_generic(value.series) for value in layout.values):
        return [min(layout.values, key=lambda v: v.reactive).series], [0] * len(layout.values)
    names = {series_key(value.series): value.series for value in layout.values}
    place = {key: index for index, key in enumerate(names)}
    return list(names.values()), [place[series_key(value.series)] for value in layout.values]


def _store(array: Floats, cells: Ints, values: Floats) -> Ints:
    """Write the values, the last for each cell, and return the cells where two disagree."""
    given = ~np.isnan(values)
    cells, values = cells[given], values[given]
    earlier = array[cells]
    array[cells] = values
    final = array[cells]
    return np.asarray(cells[(final != values) | (~np.isnan(earlier) & (earlier != final))])


def _conflict_warning(cells: Ints, series: list[str], timeline: Timeline, file: str) -> str:
    slots, columns = np.divmod(cells, len(series))
    moments = timeline.moments[np.unique(slots)]
    when = wall_text(moments[0])
    found = f"{file}: {series[columns[0]]} has duplicates that disagree at {when} UTC"
    # Clocks go back in the small hours of a Sunday, and 1970-01-04 was one.
    if (
        timeline.assumed_utc
        and (moments // DAY % 7 == 3).all()
        and (moments % DAY < 4 * HOUR).all()
    ):
        raise InputError(
            f"{found}, which looks like the end of summer time. Give its zone with --timezone."
        )
    share = len(cells) / len(series) / len(timeline.moments)
    if len(moments) > 2 and (share > _FEW_CONFLICTS or len(moments) == len(timeline.moments)):
        raise InputError(
            f"{found}, and so it is at {len(moments):,} times. Name the column that tells such "
            "rows apart with loads.series_column or loads.time_columns, or remove them."
        )
    return f"{found} ({len(cells):,} such in all). The last row counts."


def _factor(
    value: ValueColumn, timeline: Timeline, layout: Layout, settings: LoadSettings
) -> float:
    unit = (settings.units or value.unit or "MW").lower()
    if not unit.endswith("h"):
        return _PREFIXES[unit[0]]
    if not timeline.step or timeline.step_changes:
        raise InputError(
            f"{layout.file} gives energy, but its stamps show no one step to divide it by. "
            "Set loads.interval_minutes, or give each step its own file."
        )
    return _PREFIXES[unit[0]] * HOUR / timeline.step


def _reading(
    sheet: Sheet, layout: Layout, timeline: Timeline, settings: LoadSettings, *, long: bool
) -> Reading:
    shape = f"long, by {layout.header.names[layout.series_column or 0]}" if long else "wide"
    quantities = " and ".join(sorted({"PQ"[value.reactive] for value in layout.values}))
    assumed = ("MW (assumed)", "MVAr (assumed)")
    units = (settings.units or value.unit or assumed[value.reactive] for value in layout.values)
    return Reading(
        file=sheet.name,
        form=sheet.form,
        layout=", ".join(filter(None, [layout.operator.name, shape, quantities])),
        time=timeline.words,
        units=", ".join(dict.fromkeys(units)),
        left_out=tuple(layout.left_out),
    )
