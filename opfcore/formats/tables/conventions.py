"""What a publisher's files leave unsaid. `operators` lists the publishers."""

from dataclasses import dataclass
from typing import Literal

from opfcore.formats.tables.settings import Level


@dataclass(frozen=True)
class Operator:
    """Facts that an operator's files do not state. Column and series names are patterns."""

    name: str
    signature: tuple[str, ...]  # columns that identify the layout
    timezone: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    stamps: Literal["beginning", "ending"] | None = None
    series_column: str | None = None
    load_column: str | None = None
    series: str | None = None  # the other series lie outside the system
    totals: str | None = None
    other: str | None = None  # columns that are neither a part nor the total
    level: Level | None = None
    clock: str | None = None  # the stamps' zone, where it is not that of the operating day
    time_column: str | None = None
    minutes: int | None = None  # the step, for a file too short to show it
    clock_changes: Literal["ignored"] | None = None
    forecast_column: str | None = None
    after_series: str | None = None  # where a series' name ends within its column's
    subtotals: str | None = None
    where: tuple[tuple[str, str], ...] = ()  # columns, and the value of the rows that count
    forecast_where: tuple[tuple[str, str], ...] | None = None
    add_rows: bool = False
