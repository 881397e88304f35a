"""How loads are found in a table, and placed on a grid."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, field_validator

from opfcore.formats.tables.settings import Level, TableSettings
from opfcore.formats.tables.units import parse_unit

_UNITS = {unit.lower(): unit for p in ("", "k", "M", "G") for unit in (f"{p}W", f"{p}Wh")}


class LoadSettings(TableSettings):
    """The table's settings, and those that only loads have."""

    units: str | None = Field(
        default=None, description="Power, or energy an interval, such as kW, MWh or 10 MW."
    )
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

    # Pairs and not a dictionary, so that settings can be the key of a cache.
    where: tuple[tuple[str, tuple[str, ...]], ...] | None = Field(
        default=None, description="By column, the values of the rows that count."
    )
    add_rows: bool | None = Field(
        default=None, description="Add up the rows of one series and time."
    )

    @field_validator("units")
    @classmethod
    def _known_unit(cls, text: str | None) -> str | None:
        if text is None:
            return None
        match = re.fullmatch(r"([\d.]*) ?([a-z]+)", text.strip().lower())
        spelt = f"{match[1]} {_UNITS[match[2]]}".strip() if match and match[2] in _UNITS else ""
        if not (unit := parse_unit(spelt)) or not unit.size:
            raise ValueError(
                f"use one of {', '.join(_UNITS.values())}, or a multiple such as '10 MW'"
            )
        return spelt

    @field_validator("where", mode="before")
    @classmethod
    def _as_pairs(cls, where: Any) -> Any:
        if isinstance(where, str):
            raise ValueError('give columns and their values, as in { type = "Demand" }')
        if not isinstance(where, Mapping):
            return where
        return [
            (column, [*map(str, own if isinstance(own, list | tuple) else [own])])
            for column, own in where.items()
        ]

    @property
    def names_places(self) -> bool:
        """Whether the user says that the series are buses, areas or zones."""
        return self.by not in (None, "system") or self.mapping is not None
