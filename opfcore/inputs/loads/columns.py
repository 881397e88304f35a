"""Columns: which hold load, for which series, and in which units."""

import re
from pathlib import PurePath

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.header import Header, is_numeric
from opfcore.formats.tables.layout import Layout, ValueColumn
from opfcore.formats.tables.names import fold, listing, numbered, series_key
from opfcore.formats.tables.operators import OPERATORS, Operator
from opfcore.formats.tables.stamps import parse_hour
from opfcore.formats.tables.time_columns import find_time_columns
from opfcore.inputs.loads.column_choice import Choice, choose_loads, is_reactive
from opfcore.inputs.loads.settings import LoadSettings

_UNKNOWN = Operator("", ())
_QUANTITY = r"p|q|pd|qd|pload|qload|load|demand|(?:re)?active(?: power)?"
_AROUND_NAME = re.compile(
    rf"^(?:{_QUANTITY})[ _:.-]+|^[pq]d?(?=\d+$)|(?:[ _:.-]+(?:{_QUANTITY}))+$", re.IGNORECASE
)
_UNIT_IN_NAME = re.compile(rf"[ _/,]*[(\[]?(?:in )?{words.UNIT.pattern}[)\]]?", re.IGNORECASE)


def find_layout(header: Header, settings: LoadSettings, file: str, *, forecast: bool) -> Layout:
    """Give each column its role. With `forecast`, prefer forecast columns to actual ones."""
    time = find_time_columns(header, settings, file)
    layout = Layout(file, header, _operator(header), time)
    free = sorted(set(range(len(header.names))) - time.unused - {*time.roles.values()})
    _choose_series_column(layout, free, settings)
    free = [n for n in free if n != layout.series_column]
    layout.unit_column = next((n for n in free if words.UNIT_COLUMN.search(header.folded[n])), None)
    choice = Choice(header, file, [column for column in free if column != layout.unit_column])
    choice.drop(sorted(time.unused - {*time.roles.values()}), "restates the time")
    long = layout.series_column is not None
    choose_loads(choice, layout.operator, settings, long=long, forecast=forecast)
    layout.left_out, layout.warnings = choice.left_out, choice.warnings
    layout.values = [_value_column(layout, column) for column in choice.columns]
    if not long and settings.series_column is None:
        _guess_series_column(layout, sorted(set(free) - {*choice.columns, layout.unit_column}))
    _check_choice(layout, settings)
    layout.level = layout.level or layout.operator.level
    return layout


def is_generic(name: str) -> bool:
    """Tell whether a name says only that this is load, as `Net demand` does, and not whose."""
    return not words.QUALIFIER.sub("", words.LOAD.sub("", fold(name))).strip()


def _operator(header: Header) -> Operator:
    for operator in OPERATORS:
        if all(header.matching(pattern) for pattern in operator.signature):
            return operator
    return _UNKNOWN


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
        known = header.matching(layout.operator.series_column)
        filled = [column for column in levels if header.cells(column) or levels[column] == "bus"]
        finest = sorted(filled, key=lambda n: (levels[n] != "bus", -len(set(header.cells(n)))))
        layout.series_column = next(iter(known or finest), None)
    if layout.series_column is not None:
        layout.level = levels.get(layout.series_column)
        free[:] = [column for column in free if column not in levels]


def _guess_series_column(layout: Layout, unused: list[int]) -> None:
    header = layout.header
    texts = [
        column
        for column in unused
        if header.cells(column)
        and not is_numeric(header, column)
        and not words.BOOKKEEPING.search(header.folded[column])
    ]
    active = [value for value in layout.values if not value.reactive]
    if texts and len(active) <= 1 and not layout.operator.name:
        layout.series_column = max(texts, key=lambda column: len(set(header.cells(column))))
        layout.series_guessed = True
        own = f"{header.names[layout.series_column]} ("
        layout.left_out = [entry for entry in layout.left_out if not entry.startswith(own)]


def _value_column(layout: Layout, column: int) -> ValueColumn:
    header = layout.header
    name = header.names[column]
    stated = header.cells(layout.unit_column)[:1] if layout.unit_column is not None else []
    titled = {unit[0].lower(): unit[0] for unit in words.UNIT.finditer(header.title)}
    texts = [name, *stated, *(titled.values() if len(titled) == 1 else ())]
    unit = next((found[0] for text in texts if (found := words.UNIT.search(text))), None)
    if stated and not words.UNIT.search(stated[0]):
        layout.unit_column = None
    reactive = is_reactive(header, column) or "var" in (unit or "").lower()
    if not reactive and not words.UNIT.search(name) and not re.match(r"(?i)pd?(\b|_|\d)", name):
        stem = fold(PurePath(layout.file).name).split()
        reactive = bool({"q", "qd", "mvar", "kvar", "reactive", "qload"}.intersection(stem))
    bare = _UNIT_IN_NAME.sub("", name).strip() or name
    series = bare if is_generic(bare) else _AROUND_NAME.sub("", bare) or bare
    if words.TOTAL.search(fold(bare)):
        series = bare
    return ValueColumn(column, series, reactive, unit)


def _check_choice(layout: Layout, settings: LoadSettings) -> None:
    file, names = layout.file, layout.header.names
    if not layout.values:
        raise InputError(
            f"{file}: none of the columns {listing(names)} holds loads. Name them with "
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
            if series_key(value.series) in seen:
                raise InputError(
                    f"{file}: two columns are both {value.series}. Rename or remove one."
                )
            seen.add(series_key(value.series))
    hours = [parse_hour(value.series) for value in layout.values]
    if len(hours) in (23, 24, 25, 48, 96) and all(hours) and not layout.time.has_clock:
        raise InputError(
            f"{file} has a column for each hour of the day. Give it a row for each hour instead."
        )
    if layout.series_column is None:
        levels = {(numbered(value.series) or (None,))[0] for value in layout.values}
        layout.level = next((lvl for lvl in ("bus", "area", "zone") if levels == {lvl}), None)
