"""For each column of loads: its series, whether it is P or Q, and its unit."""

import re
from pathlib import PurePath

from opfcore.formats.tables import words
from opfcore.formats.tables.layout import Layout, ValueColumn
from opfcore.formats.tables.meaning import is_generic
from opfcore.formats.tables.names import fold
from opfcore.formats.tables.units import Unit, split_unit
from opfcore.inputs.loads.column_choice import Choice
from opfcore.inputs.loads.stated_units import stated_units

_QUANTITY = r"p|q|pd|qd|pload|qload|load|demand|(?:re)?active(?: power)?"
_AROUND_NAME = re.compile(
    rf"^(?:{_QUANTITY})[ _:.-]+|^[pq]d?(?=\d+$)|(?:[ _:.-]+(?:{_QUANTITY}))+$", re.IGNORECASE
)
_UNIT_IN_NAME = re.compile(rf"[ _/,]*[(\[]?(?:in )?{words.UNIT.pattern}[)\]]?", re.IGNORECASE)
_REACTIVE_FILE = {"q", "qd", "mvar", "kvar", "reactive", "qload"}


def value_columns(layout: Layout, choice: Choice) -> list[ValueColumn]:
    """Describe the chosen columns."""
    in_q_file = bool(_REACTIVE_FILE.intersection(fold(PurePath(layout.file).name).split()))
    values = []
    for column, unit in zip(choice.columns, stated_units(layout, choice.columns), strict=True):
        name = layout.header.names[column]
        reactive = column in choice.reactive or bool(unit and "var" in unit.text.lower())
        if in_q_file and not words.UNIT.search(name) and not re.match(r"(?i)pd?(\b|_|\d)", name):
            reactive = True
        series = "load" if layout.hours else _series_name(name, unit)
        if layout.operator.after_series:
            series = re.split(f"(?i)[ _-]*(?:{layout.operator.after_series})", name)[0] or series
        values.append(ValueColumn(column, series, reactive, unit))
    return values


def _series_name(name: str, unit: Unit | None) -> str:
    bare = name
    if unit:
        usual = words.UNIT.search(name) and unit.size and not re.match(r"(?:in )?\d", unit.text)
        bare = (_UNIT_IN_NAME.sub("", name).strip() if usual else split_unit(name)[0]) or name
    shorter = _AROUND_NAME.sub("", bare) or bare
    return (
        bare
        if shorter != bare and (is_generic(bare) or words.TOTAL.search(fold(bare)))
        else shorter
    )
