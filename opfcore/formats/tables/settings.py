"""How a table's cells and time stamps are read."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from opfcore.formats.tables.zones import zone_named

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
    clock_changes: Literal["ignored"] | None = Field(
        default=None, description="With ignored, every day of the file has 24 hours."
    )

    @field_validator(
        "date_order", "stamps", "clock_changes", "spikes", "by", "scale",
        mode="before", check_fields=False,
    )  # fmt: skip
    @classmethod
    def _any_case(cls, word: object) -> object:
        return word.lower() if isinstance(word, str) else word

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        if name is not None and not zone_named(name):
            raise ValueError(
                f"{name!r} is not a time zone. Use a name such as America/Chicago or UTC, "
                "or Etc/GMT+5 for UTC-5 all year"
            )
        return name and zone_named(name)

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is not None:
            try:
                "a".encode(name)
            except LookupError:
                raise ValueError(f"{name!r} is not an encoding. Try utf-8 or cp1252") from None
        return name
