"""How a table's cells and time stamps are read."""

from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

Level = Literal["bus", "area", "zone", "system"]


class TableSettings(BaseModel):
    """Every guess of the reader can be overridden here. What is left unset comes from the file."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    timezone: str | None = Field(default=None, description="Zone of stamps that carry no offset.")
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
