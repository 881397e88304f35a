"""How load files are read and placed on a grid, and how samples are drawn from them."""

from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

Units = Literal["kW", "MW", "GW", "kWh", "MWh", "GWh"]
Level = Literal["bus", "area", "zone", "system"]


class LoadSettings(BaseModel):
    """Every guess of the reader can be overridden here. What is left unset comes from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    timezone: str | None = Field(default=None, description="Zone of stamps that carry no offset.")
    units: Units | None = Field(default=None, description="Power, or energy an interval.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        default=None, description="Of 01/02/03."
    )
    stamps: Literal["beginning", "ending"] | None = Field(
        default=None, description="Which end of its interval a stamp marks."
    )
    interval_minutes: float | None = Field(
        default=None, gt=0, le=1440, description="The time step."
    )
    encoding: str | None = Field(default=None, description="Such as cp1252.")
    separator: str | None = Field(
        default=None, min_length=1, max_length=1, description="Between cells."
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    sheet: str | None = Field(default=None, description="The sheet of a workbook.")
    header_row: int | None = Field(
        default=None, ge=1, description="The row of column names, from 1."
    )
    time_columns: tuple[str, ...] | None = Field(
        default=None, description="Columns that give the time."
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

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                ZoneInfo(name)
            except (KeyError, ValueError, OSError):
                raise ValueError(
                    f"{name!r} is not a time zone. Use a name such as America/Chicago or UTC, "
                    "or Etc/GMT+5 for UTC-5 all year"
                ) from None
        return name

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except LookupError:
                raise ValueError(f"{name!r} is not an encoding. Try utf-8 or cp1252") from None
        return name


class SamplingSettings(BaseModel):
    """The training set. Each noise level is the half-width of a uniform factor around 1."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    history_days: int = Field(
        default=14, ge=1, le=3660, description="Days before the operating day."
    )
    samples: int | None = Field(default=None, ge=1, le=1_000_000, description="For training.")
    system_noise: float = Field(default=0.06, ge=0, lt=1, description="Shared by all loads.")
    zone_noise: float = Field(default=0.05, ge=0, lt=1, description="By area, or else by zone.")
    bus_noise: float = Field(default=0.03, ge=0, lt=1, description="By bus, and again for its Q.")
    uniform_range: float = Field(
        default=0.2, ge=0, le=1, description="Around nominal, with no history."
    )
