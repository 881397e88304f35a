"""The unit of each column of loads, wherever the file states it."""

import re

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.meaning import meaning, names_place, outline
from opfcore.formats.tables.units import Unit, bracketed, parse_unit, unit_in_title
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.sifted import meanings

_MW = Unit("MW", 1.0)


def find_unit_column(layout: Layout, free: list[int]) -> int | None:
    """Return the column of units. One that is called `unit` may name meters or plants instead."""
    header = layout.header
    for column in free:
        if words.UNIT_COLUMN.search(header.folded[column]):
            cells = set(header.cells(column))
            if any(map(parse_unit, cells)) or (len(cells) == 1 and not min(cells).isdigit()):
                return column
    return None


def stated_units(layout: Layout, columns: list[int]) -> list[Unit | None]:
    """Return each column's unit: from its name, a row or a column of units, or the title."""
    header = layout.header
    names = [header.names[column] for column in columns]
    cells = header.cells(layout.unit_column)[:1] if layout.unit_column is not None else []
    shared = _as_unit(cells[0]) if cells else unit_in_title(header.title)
    shared = shared or (None if layout.operator.name else _unknown_unit(names))
    if not header.units and not any(outline(name).unit for name in names):
        return [shared] * len(columns)
    return [
        said.unit or (_as_unit(header.units[column]) if column in header.units else shared)
        for column, said in zip(columns, meanings(names), strict=True)
    ]


def usable_unit(layout: Layout, column: int, stated: Unit | None, settings: LoadSettings) -> Unit:
    """Return the unit to convert from. One that is stated and not understood is refused."""
    unit = parse_unit(settings.units) if settings.units else stated or _MW
    assert unit is not None
    if unit.size is None:
        # The setting is for all columns.
        alike = all(value.unit and value.unit.text == unit.text for value in layout.values)
        fix = 'Say what 1 stands for with loads.units, such as "kW", "MWh" or "100 MW".'
        raise InputError(
            f"{layout.file}, column {layout.header.names[column]}: the unit {unit.text[:40]!r} "
            f"does not convert to MW. {fix if alike else 'Convert that column to MW.'}"
        )
    return unit


def overridden_units(layout: Layout, settings: LoadSettings) -> list[str]:
    """Warn of a column that states another unit than the setting, which may be another file's."""
    given = parse_unit(settings.units) if settings.units else None
    return [
        f"{layout.file}: {layout.header.names[value.index]} is read in {settings.units}, as "
        f"loads.units says, though the file says {own.text}."
        for value in layout.values
        if given and (own := value.unit) and own.size
        if own.size != given.size or (own.energy != given.energy and not value.reactive)
    ][:1]


def _as_unit(text: str) -> Unit:
    return parse_unit(text) or Unit(text)


def _unknown_unit(names: list[str]) -> Unit | None:
    """Brackets that every name ends in, and that say nothing known, are taken to hold a unit."""
    brackets = bracketed(names[0]) if names else None
    if not brackets or any(bracketed(name) != brackets for name in names):
        return None
    text, said = brackets[1:-1].strip(), meaning(brackets[1:-1])
    if not said.place or (names_place(said.place) and not re.search(r"[\d/^]", text)):
        return None
    # "Springfield (IL)" is a place, and "Load (Ontario)" too long for a unit's symbol.
    measured = meaning(names[0].replace(brackets, "")).is_measure
    symbol = len(text) <= 4 or bool(re.search(r"[^A-Za-z ]|^in |(?i:thousand|million|unit)", text))
    year = re.fullmatch(r"(?:19|20)\d\d", text)
    return Unit(text) if not year and symbol and (measured or brackets[0] != "(") else None
