"""What is particular to an operator's files, as data. Names are in `names.fold`'s form."""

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


ERCOT_ZONES = ("fwest", "north", "west", "south", "ncent", "scent", "coast", "east")
_ERCOT_DAILY = ("far west", "north", "west", "southern", "north c", "south c", "coast", "east")
_ERCOT_FORECAST = (
    *("farwest", "north", "west", "southern"),
    *("northcentral", "southcentral", "coast", "east"),
)

SPELLINGS = tuple(
    dict(zip(names, ERCOT_ZONES, strict=True)) for names in (_ERCOT_DAILY, _ERCOT_FORECAST)
)

OPERATORS = (
    Operator(
        "ERCOT",
        ("coast", "east", "fwest|far ?west", "ncent|north ?c(entral)?"),
        timezone="America/Chicago",
        date_order="mdy",
        totals="ercot|total|system ?total",
    ),
    Operator(
        "IESO zonal",
        ("date", "hour", "ontario demand", "toronto"),
        timezone="Etc/GMT+5",
        stamps="ending",
        totals="zones? total",
        other="ontario demand|diff",
    ),
    Operator(
        "IESO",
        ("date", "hour", "ontario demand", "market demand"),
        timezone="Etc/GMT+5",
        stamps="ending",
        load_column="ontario demand",
        level="system",
    ),
    Operator(
        "SMARD",
        ("datum( von)?", "(netzlast|gesamt netzlast) mwh.*"),
        timezone="Europe/Berlin",
        date_order="dmy",
        load_column="(netzlast|gesamt netzlast) mwh.*",
        level="system",
    ),
    Operator(
        "AEMO",
        ("settlementdate", "totaldemand"),
        timezone="Australia/Brisbane",
        stamps="ending",
        series_column="region(id)?",
        load_column="totaldemand",
    ),
    Operator(
        "NYISO actual",
        ("time stamp", "name", "ptid", "(integrated )?load"),
        timezone="America/New_York",
        date_order="mdy",
        series_column="name",
        load_column="(integrated )?load",
        totals="nyiso",
    ),
    Operator(
        "NYISO forecast",
        ("time stamp", "capitl", "nyiso"),
        timezone="America/New_York",
        date_order="mdy",
        totals="nyiso",
    ),
    Operator(
        "PJM",
        ("datetime beginning (utc|ept)", "load area", "mw"),
        timezone="America/New_York",
        date_order="mdy",
        series_column="load area",
        load_column="mw",
        totals="rto",
    ),
    Operator(
        "CAISO",
        ("intervalstarttime gmt", "tac area name", "mw"),
        timezone="America/Los_Angeles",
        series_column="tac area name",
        load_column="mw",
        series=".* tac",
        totals="ca iso tac",
    ),
    Operator(
        "ISO New England",
        ("h", "date", "hour ending", "total load"),
        timezone="America/New_York",
        date_order="mdy",
        load_column="total load",
        level="system",
    ),
    Operator(
        "ENTSO-E",
        ("(time|mtu) .*", "actual total load mw.*"),
        date_order="dmy",
        load_column="actual total load mw.*",
    ),
    Operator("RTS-GMLC", ("year", "month", "day", "period", "1", "2", "3"), level="area"),
    Operator("plain", ("timestamp", "bus", "p mw"), series_column="bus", load_column="p mw"),
)
