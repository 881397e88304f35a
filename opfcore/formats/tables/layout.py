"""The role of each of a table's columns."""

from dataclasses import dataclass, field

from opfcore.formats.tables.conventions import Operator
from opfcore.formats.tables.header import Header
from opfcore.formats.tables.settings import Level
from opfcore.formats.tables.stamps import Clock
from opfcore.formats.tables.time_columns import TimeColumns
from opfcore.formats.tables.units import Unit


@dataclass(frozen=True)
class ValueColumn:
    """A column of numbers."""

    index: int
    series: str
    reactive: bool
    unit: Unit | None  # as the file states it
    fix: str | None = None  # for a cell that is no number, where the usual advice would mislead


@dataclass
class Layout:
    """How a table's columns are read."""

    file: str
    header: Header
    operator: Operator
    time: TimeColumns
    series_column: int | None = None  # set in a long table
    series_guessed: bool = False  # it is only a column of text, and may name nothing
    id_column: int | None = None  # if the series are buses, and this tells their loads apart
    unit_column: int | None = None
    level: Level | None = None
    values: list[ValueColumn] = field(default_factory=list)
    hours: list[Clock] = field(default_factory=list)  # of each value column, if each is a time
    where: dict[int, frozenset[str]] = field(default_factory=dict)  # series keys of rows that count
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
