"""The role of each column of a generator table."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.conventions import Operator
from opfcore.formats.tables.header import Header
from opfcore.formats.tables.layout import Layout, ValueColumn
from opfcore.formats.tables.names import listing, squash, suggestion
from opfcore.formats.tables.numbers import is_number
from opfcore.formats.tables.operators import OPERATORS
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.sheet import Sheet
from opfcore.formats.tables.stamps import parse_moment
from opfcore.formats.tables.time_columns import TimeColumns, find_time_columns
from opfcore.inputs.elements import UnitFinder
from opfcore.inputs.generators import quantities
from opfcore.inputs.list_rows import RENAME, is_remark

_QUANTITIES = {squash(name): name for name in quantities.ALL if name not in quantities.SHARES}
# The surest name comes first: beside `generator`, `unit` may be its number at the plant, or MW.
_UNIT_COLUMNS = [
    re.compile(rf"{word}(?:u?id|no|number|name)?") for word in ("generator", "gen", "unit")
]
_BUS_COLUMN = re.compile("bus(?:no|number)?")
_ID_COLUMN = re.compile("(?:unit|gen|generator|mach|machine)?id|unit")
_IN_OUR_UNITS = re.compile(r" ?[(\[](?:MW|MVAr|(?:[$€£¥]|[A-Z]{3}) ?/ ?MWh)[)\]]$", re.IGNORECASE)
_SHARE = re.compile(r"0?[.,]\d+(?:e-?\d+)?|\d[.,]\d+e-\d+|[01](?:[.,]0+)?")
_END = re.compile(r"(?:interval|valid)?(?:end|to|until)(?:time|date)?(?:utc|local)?")


@dataclass(frozen=True)
class Columns:
    """A table's layout, in which each value column's series is its quantity."""

    layout: Layout
    units: list[int] | None  # of each value column, if the table is wide
    id_column: int | None = None  # if the series are buses, and this tells their units apart
    id_word: str = "unit"  # what `UnitFinder` is to take that for


def find_columns(
    sheet: Sheet, header: Header, quantity: str | None, finder: UnitFinder, settings: TableSettings
) -> Columns:
    """Give each column its role. `quantity` is what the user says that a wide table holds."""
    file, names = sheet.name, [_IN_OUR_UNITS.sub("", name) for name in header.names]
    held = [
        # Only PyPSA's own spelling is a share: `Pmax (pu)` may be on the case's base.
        name.lower()
        if name.lower() in quantities.SHARES
        else _QUANTITIES.get(squash(name)) or _QUANTITIES.get(squash(bare))
        for name, bare in zip(header.names, names, strict=True)
    ]
    of_units = [
        n for form in _UNIT_COLUMNS for n, name in enumerate(names) if form.fullmatch(squash(name))
    ]
    if not of_units and any(held) and "name" in header.folded:
        of_units = [header.folded.index("name")]
    bus, unit_id = (
        [n for n, name in enumerate(names) if form.fullmatch(squash(name))]
        for form in (_BUS_COLUMN, _ID_COLUMN)
    )
    by_bus = len(bus) == len(unit_id) == 1 and {*of_units} <= {*unit_id}
    id_word = "unit"
    if by_bus and not finder.has_ids:
        # Here the column may be a unit's row or name, and the bus a remark.
        by_bus = all(map(is_number, header.cells(bus[0]))) and not quantity
        if re.fullmatch("unit|gen.*", squash(names[unit_id[0]])):
            id_word = "generator"
    if by_bus:
        of_units = bus + unit_id
    known = {n for n, name in enumerate(names) if (held[n] if of_units else finder.matches(name))}
    # A unit may be called "Three Hour Creek", and its zeros and ones are still no hours.
    folded = ["" if n in known else name for n, name in enumerate(header.folded)]
    time = find_time_columns(replace(header, folded=folded), _by_start(header, settings), file)
    layout = _with_conventions(file, header, time)
    free = []
    # pandas' index has no name. It comes first, except in Parquet, where all else has one.
    indexed = len(names) if sheet.named_columns else [*map(bool, header.names)].index(True)
    for column in sorted(set(range(len(names))) - {*time.roles.values(), *of_units[: 1 + by_bus]}):
        if column in known:
            free.append(column)
        elif unit := _other_unit(header, column):
            raise InputError(
                f"{file}, column {column + 1}: {unit} is not in MW or MVAr. Convert the values, "
                "and give prices for a MWh. Shares from 0 to 1 of each unit's maximum may be "
                "given as p_max_pu or p_min_pu."
            )
        elif column in time.unused and (header.cells(column) or not quantity):
            layout.left_out.append(f"{names[column]} (restates the time)")
            if _END.fullmatch(squash(names[column])):
                layout.warnings.append(
                    f"{file}: the column {names[column]} is not read, and a value holds until that "
                    "unit's next one. For a unit that is out for a time, use an outage file."
                )
        elif quantity and words.TOTAL.search(header.folded[column]):
            layout.left_out.append(f"{names[column]} (a total)")
        elif column in of_units or is_remark(names[column]):
            layout.left_out.append(f"{names[column]} (a remark)")
        elif names[column] or (header.cells(column) and column >= indexed):
            free.append(column)
    if of_units:
        layout.series_column = of_units[0]
        _read_long(layout, free, held, quantity)
        return Columns(layout, None, unit_id[0] if by_bus else None, id_word)
    if named := [names[column] for column in free if held[column]]:
        raise InputError(
            f"{file} has {listing(named)}, but no column generator. Add it, with each unit's row "
            "in the case or its name."
        )
    if not quantity or not free:
        cells = [cell for column in free for cell in header.cells(column)]
        example = f"p_max_mw={file} for MW"
        if all(map(_SHARE.fullmatch, cells)):
            example = (
                f"p_max_pu={file} for shares of each unit's maximum, or status= for on and off"
            )
        raise InputError(
            f"{file} has no column generator. If it has a column for each unit, say what they "
            f"hold, as in {example}. That is one of {quantities.IN_WORDS}."
        )
    units = [finder.row(names[column], f"{file}, column {column + 1}") for column in free]
    _check_distinct(layout, free, units)
    layout.values = [_values(column, quantity) for column in free]
    return Columns(layout, units)


def _with_conventions(file: str, header: Header, time: TimeColumns) -> Layout:
    """Read a time column as in the load files of an operator who stamps the ends of intervals."""
    layout = Layout(file, header, Operator("", ()), time)
    column = time.roles.get("date")
    for operator in OPERATORS:
        pattern = operator.time_column or (operator.clock and operator.signature[0])
        if operator.stamps != "ending" or column not in header.matching(pattern):
            continue
        if not time.said and time.has_clock:
            layout.warnings.append(
                f"{file}: {time.label} is read as the start of each interval, though in "
                f"{operator.name.split()[0]}'s load files it is the end. If it is here too, name "
                "the column interval ending, with UTC after it if that is its clock."
            )
        elif not time.has_clock:  # a trading day
            layout.time = replace(time, said=None)
        else:
            layout.operator = Operator("", (), minutes=operator.minutes)
        break
    return layout


def _by_start(header: Header, settings: TableSettings) -> TableSettings:
    """Choose a column of starts over one of ends, though its first rows are all at midnight."""
    if settings.time_columns or not any(_END.fullmatch(squash(name)) for name in header.names):
        return settings
    for column, name in enumerate(header.folded):
        moments = [parse_moment(cell) for cell in header.cells(column)[:1]]
        if words.START.search(name) and any(moment and moment[1] for moment in moments):
            return settings.model_copy(update={"time_columns": (header.names[column],)})
    return settings


def _values(column: int, quantity: str) -> ValueColumn:
    # The usual advice, to remove the row, would leave the unit at its value before.
    fix = "Give 1 for on or 0 for off." if quantity == "status" else "Write it like the others."
    return ValueColumn(column, quantity, False, None, fix)


def _other_unit(header: Header, column: int) -> str | None:
    """Return a unit such as kW, from a column's name or from a column of units."""
    texts = [header.names[column]]
    if words.UNIT_COLUMN.search(header.folded[column]):
        texts += [cell for cell in header.cells(column) if cell.isalpha()]
    return next((text for text in texts if quantities.OTHER_UNITS.search(text)), None)


def _read_long(
    layout: Layout, free: list[int], held: list[str | None], quantity: str | None
) -> None:
    file, names = layout.file, layout.header.names
    if quantity:
        raise InputError(
            f"{file} has the column {names[layout.series_column or 0]}, so its other columns name "
            f"their own quantities. Give the file without {quantity}=."
        )
    for column in free:
        if not (name := held[column]):
            raise InputError(
                f"{file}: the column {names[column][:80] or column + 1} is not known."
                f"{suggestion(names[column], _QUANTITIES.values())} {RENAME} The quantities are "
                f"{quantities.IN_WORDS}."
            )
        layout.values.append(_values(column, name))
    if not free:
        raise InputError(f"{file} has no column of values. Add one of {quantities.IN_WORDS}.")
    _check_distinct(layout, free, [held[column] for column in free])


def _check_distinct(layout: Layout, columns: list[int], meanings: Sequence[object]) -> None:
    names = layout.header.names
    first: dict[object, int] = {}
    for column, meaning in zip(columns, meanings, strict=True):
        if first.setdefault(meaning, column) != column:
            raise InputError(
                f"{layout.file}: the columns {names[first[meaning]]} and {names[column]} mean the "
                "same. Make them one column."
            )
