"""Columns: which hold load, for which series, and in which units."""

from dataclasses import replace

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.header import Header, is_numeric
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.meaning import is_generic, spaced
from opfcore.formats.tables.names import buses_of_loads, listing, numbered, series_key
from opfcore.formats.tables.operators import operator_of
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.stamps import parse_hour
from opfcore.formats.tables.time_columns import find_time_columns
from opfcore.inputs.loads.column_choice import Choice, choose_loads
from opfcore.inputs.loads.hour_columns import HourColumns, find_hour_columns
from opfcore.inputs.loads.parts import sift
from opfcore.inputs.loads.row_choice import choose_rows
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.stated_units import find_unit_column
from opfcore.inputs.loads.value_columns import value_columns


def find_layout(sheet: Sheet, header: Header, settings: LoadSettings, *, forecast: bool) -> Layout:
    """Give each column its role. With `forecast`, prefer forecasts to actual load."""
    layout, days = _with_time(header, settings, sheet.name)
    time = layout.time
    hourly = {column for day in days for column in day.clocks}
    free = sorted(set(range(len(header.names))) - time.unused - {*time.roles.values()} - hourly)
    choose_rows(sheet, layout, free, settings, forecast=forecast)
    header = layout.header
    _choose_series_column(layout, free, settings)
    layout.unit_column = find_unit_column(layout, free)
    layout.id_column = None if settings.add_rows or settings.where else _id_column(layout, free)
    taken = (layout.series_column, layout.unit_column, layout.id_column)
    free = [n for n in free if n not in taken]
    choice = Choice(header, sheet.name, [n for n in free if n not in layout.where])
    choice.drop(sorted(time.unused - {*time.roles.values()}), "restates the time")
    long = layout.series_column is not None
    if days:
        _choose_hours(layout, choice, days, settings, forecast)
    else:
        choose_loads(choice, layout.operator, settings, long=long, forecast=forecast)
    layout.left_out += choice.left_out
    layout.warnings += choice.warnings
    layout.values = value_columns(layout, choice)
    if not long and settings.series_column is None:
        _guess_series_column(layout, sorted(set(free) - set(choice.columns)))
    if not days:
        _check_choice(layout, settings)
    layout.level = layout.level or layout.operator.level
    return layout


def _with_time(
    header: Header, settings: LoadSettings, file: str
) -> tuple[Layout, list[HourColumns]]:
    operator = operator_of(header.folded)
    if not settings.time_columns and (known := header.matching(operator.time_column)):
        stated = tuple(header.names[column] for column in known)
        settings = settings.model_copy(update={"time_columns": stated})
    days = find_hour_columns(header.names)
    # Buses 1 to 24 are no hours.
    days = [day for day in days if day.certain or not settings.names_places]
    if days:
        # Neither the hours' loads nor the hour of the day's peak may pass for the time.
        hidden = {column for day in days for column in day.clocks}
        hidden |= {n for n, name in enumerate(header.folded) if words.SUMMARY.search(name)}
        if any(day.certain and len(day.clocks) >= 23 for day in days):
            hidden |= {n for n, cell in enumerate(header.sample[0]) if _is_hour(header, n, cell)}
        folded = ["" if n in hidden else name for n, name in enumerate(header.folded)]
        sample = [["0" if n in hidden else c for n, c in enumerate(row)] for row in header.sample]
        time = find_time_columns(replace(header, folded=folded, sample=sample), settings, file)
        one_midnight = len(header.sample) == 1 and all(day.certain for day in days)
        if not time.has_clock or (one_midnight and "hour" not in time.roles):
            return Layout(file, header, operator, time), days
    return Layout(file, header, operator, find_time_columns(header, settings, file)), []


def _is_hour(header: Header, column: int, cell: str) -> bool:
    return bool(words.HOUR.search(header.folded[column]) and parse_hour(cell))


def _choose_hours(
    layout: Layout, choice: Choice, days: list[HourColumns], settings: LoadSettings, forecast: bool
) -> None:
    names = layout.header.names
    stated = {
        layout.header.find(n, "load_columns", layout.file) for n in settings.load_columns or ()
    }
    chosen = [day for day in days if stated.intersection(day.clocks)]
    chosen = chosen or [days[n] for n in sift([d.name for d in days], None, forecast=forecast).kept]
    if len(chosen) != 1:
        spans = [f"{names[min(day.clocks)]} to {names[max(day.clocks)]}" for day in chosen or days]
        raise InputError(
            f"{layout.file} has a column for each hour, and it is not clear that the load is in "
            f"{' or '.join(spans)}. Name the first column of the load with loads.load_columns."
        )
    (day,) = chosen
    others = [column for other in days if other is not day for column in other.clocks]
    choice.drop(sorted(choice.columns + others), "not an hour of the load")
    choice.columns, layout.hours = list(day.clocks), list(day.clocks.values())
    first, last = names[choice.columns[0]], names[choice.columns[-1]]
    ends, starts = (word.search(spaced(day.name)) for word in (words.END, words.START))
    said = "beginning" if starts else "ending" if ends else layout.time.said
    label = f"{layout.time.label}, columns {first} to {last}"
    layout.time = replace(layout.time, label=label, said=said)
    if not day.certain:
        layout.warnings.append(
            f"{layout.file}: the columns {first} to {last} are read as the times of each day. If "
            'they are buses, set loads.by = "bus".'
        )


def _choose_series_column(layout: Layout, free: list[int], settings: LoadSettings) -> None:
    header = layout.header
    levels = {
        column: level
        for level, pattern in words.SERIES.items()
        for column in free
        if pattern.search(header.folded[column])
    }
    if settings.series_column:
        layout.series_column = header.find(settings.series_column, "series_column", layout.file)
    elif settings.series_column is None:
        known = header.matching(layout.operator.series_column)[::-1]  # the finest comes last
        filled = [column for column in levels if header.cells(column) or levels[column] == "bus"]
        finest = sorted(filled, key=lambda n: (levels[n] != "bus", -len(set(header.cells(n)))))
        layout.series_column = next(iter(known or finest), None)
    if layout.series_column is not None:
        layout.level = levels.get(layout.series_column)
        free[:] = [column for column in free if column not in levels]


def _id_column(layout: Layout, free: list[int]) -> int | None:
    """Return the column of load IDs, if some bus has several loads."""
    header, bus = layout.header, layout.series_column
    if bus is None or layout.level != "bus":
        return None
    for column in free:
        if words.LOAD_ID.search(header.folded[column]):
            loads = {(row[bus], row[column].strip("' ")) for row in header.sample}
            ids = {own for _, own in loads}
            # The numbers of the rows never come again.
            repeating = len(ids) < len(header.sample) and max(map(len, ids)) <= 2
            if repeating and len(loads) > len({name for name, _ in loads}):
                return column
    return None


def _guess_series_column(layout: Layout, unused: list[int]) -> None:
    header = layout.header
    texts = [
        column
        for column in unused
        if header.cells(column)
        and not is_numeric(header, column)
        and not words.BOOKKEEPING.search(header.folded[column])
        and not words.ALTERNATIVE.search(header.folded[column])
    ]
    active = [value for value in layout.values if not value.reactive]
    if texts and (len(active) <= 1 or layout.hours) and not layout.operator.name:
        layout.series_column = max(texts, key=lambda column: len(set(header.cells(column))))
        layout.series_guessed = True
        own = f"{header.names[layout.series_column]} ("
        layout.left_out = [entry for entry in layout.left_out if not entry.startswith(own)]


def _check_choice(layout: Layout, settings: LoadSettings) -> None:
    file, names = layout.file, layout.header.names
    if not layout.values:
        raise InputError(
            f"{file}: none of the columns {listing(names)} holds loads. If one does, name it with "
            "loads.load_columns."
        )
    for reactive in (False, True):
        values = [value for value in layout.values if value.reactive == reactive]
        rivals = [v for v in values if layout.series_column is not None or is_generic(v.series)]
        if len(rivals) > 1 and not (settings.load_columns and layout.series_column is None):
            raise InputError(
                f"{file}: any of {listing([names[value.index] for value in rivals])} could be the "
                "load. Name one with loads.load_columns."
            )
        seen: set[str] = set()
        for value in values:
            if (key := series_key(value.series)) in seen:
                raise InputError(
                    f"{file}: two columns are both {value.series}. If one repeats the other, "
                    "remove it. If they are two loads, give each its own name, as in Bus 9 #1 and "
                    "Bus 9 #2."
                )
            seen.add(key)
    if layout.series_column is None:
        series = [value.series for value in layout.values]
        loads = buses_of_loads(series)
        buses = {name for name, (bus, _) in loads.items() if bus.startswith(("bus", "node"))}
        levels = {"bus" if name in buses else (numbered(name) or (None,))[0] for name in series}
        layout.level = next((lvl for lvl in ("bus", "area", "zone") if levels == {lvl}), None)
