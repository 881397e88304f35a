"""How loads are found in a table, and placed on a grid."""

from pathlib import Path
from typing import Literal

from pydantic import Field

from opfcore.formats.tables.settings import Level, TableSettings

Units = Literal["kW", "MW", "GW", "kWh", "MWh", "GWh"]


class LoadSettings(TableSettings):
    """The table's settings, and those that only loads have."""

    units: Units | None = Field(default=None, description="Power, or energy an interval.")
    series_column: str | None = Field(default=None, description="A long table's column of names.")
    load_columns: tuple[str, ...] | None = Field(
        default=None, description="Columns that hold load."
    )
    series: tuple[str, ...] | None = Field(default=None, description="Keep only these series.")
    totals: tuple[str, ...] | None = Field(default=None, description="Series that sum the others.")
    max_gap_minutes: float = Field(
        default=120, ge=0, description="The longest gap that is interpolated."
    )
    spikes: Literal["replace", "keep"] = Field(default="replace", description="For training only.")

    by: Level | None = Field(
        default=None, description="What series stand for; system adds them up."
    )
    mapping: Path | None = Field(default=None, description="A table of series, buses and shares.")
    scale: Literal["given", "peak"] | None = Field(
        default=None, description="With peak, each series' peak becomes its buses' nominal load."
    )
