"""What is particular to an operator's files, as data. Names are in `names.fold`'s form."""

import re
from collections.abc import Sequence

from opfcore.formats.tables.conventions import Operator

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
        where=(("in ?use ?flag", "Y"),),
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
        time_column="settlementdate",
        minutes=5,
        where=(("intervention", "0"),),
    ),
    Operator(
        "AEMO operational demand",
        ("regionid", "interval datetime", "operational demand( poe50)?"),
        timezone="Australia/Brisbane",
        stamps="ending",
        series_column="regionid",
        load_column="operational demand( poe50)?",
        time_column="interval datetime",
        minutes=30,
    ),
    Operator(
        "NESO",
        ("settlement date", "settlement period", "nd"),
        timezone="Europe/London",
        date_order="dmy",
        load_column="nd",
        level="system",
        minutes=30,
        where=(("forecast actual indicator", "A"),),
    ),
    Operator(
        "MISO by row",
        ("market ?day", "hour ?ending", "load ?resource zone", "actual ?load mwh"),
        timezone="Etc/GMT+5",
        date_order="mdy",
        series_column="load ?resource zone",
        load_column="actual ?load mwh",
        forecast_column="mtlf mwh",
        totals="miso",
    ),
    Operator(
        "MISO",
        ("market ?day", "hour ?ending", ".+ mtlf mwh", ".+ actual ?load mwh"),
        timezone="Etc/GMT+5",
        date_order="mdy",
        load_column=".+ actual ?load mwh",
        forecast_column=".+ mtlf mwh",
        after_series="actual.?load|mtlf",
        totals="miso|midwest iso",
    ),
    Operator(
        "SPP forecast and actual",
        ("interval", "gmtintervalend", "[sm]tlf", "(averaged )?actual"),
        timezone="America/Chicago",
        date_order="mdy",
        time_column="gmtintervalend",
        series_column="baa",
        load_column="(averaged )?actual",
        forecast_column="[sm]tlf",
    ),
    Operator(
        "SPP hourly by row",
        ("market hour", "control zone name", "forecast area type", "load mw"),
        clock="UTC",
        date_order="mdy",
        stamps="ending",
        series_column="control zone name",
        load_column="load mw",
        add_rows=True,  # a zone's conforming and non-conforming load
    ),
    Operator(
        "SPP hourly",
        ("market ?hour", "csws", "okge"),
        clock="UTC",
        date_order="mdy",
        stamps="ending",
    ),
    Operator(
        "EIA-930 API",
        ("period", "respondent", "type", "value"),
        clock="UTC",
        stamps="ending",
        minutes=60,
        series_column="respondent",
        load_column="value",
        totals="us48",
        subtotals="cal|car|cent|fla|mida|midw|ne|nw|ny|se|sw|ten|tex",
        where=(("type", "D"),),
        forecast_where=(("type", "DF"),),
    ),
    Operator(
        "EIA-930 API subregions",
        ("period", "subba", "parent", "value"),
        clock="UTC",
        stamps="ending",
        minutes=60,
        series_column="subba",
        load_column="value",
    ),
    Operator(
        "EIA-930",
        ("balancing authority", "utc time at end of hour", "demand mw"),
        date_order="mdy",
        time_column="utc time at end of hour",
        minutes=60,
        series_column="sub region|balancing authority",
        load_column="demand mw",
        forecast_column="demand forecast mw",
    ),
    Operator(
        "RTE",
        ("p.rim.tre", "nature", "date", "heures?", "consommation( mw)?"),
        timezone="Europe/Paris",
        date_order="dmy",
        time_column="date|heures?",
        clock_changes="ignored",
        series_column="p.rim.tre",
        load_column="consommation( mw)?",
        forecast_column="pr.vision j 1( mw)?",
        totals="france",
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
        "PJM five-minute",
        ("datetime beginning (utc|ept)", "area", "instantaneous load"),
        timezone="America/New_York",
        date_order="mdy",
        series_column="area",
        load_column="instantaneous load",
        totals="pjm rto",
        subtotals="pjm .* region",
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
        forecast_column=".*total load forecast mw.*",
    ),
    Operator("RTS-GMLC", ("year", "month", "day", "period", "1", "2", "3"), level="area"),
    Operator("plain", ("timestamp", "bus", "p mw"), series_column="bus", load_column="p mw"),
)


def operator_of(names: Sequence[str]) -> Operator:
    """Return the operator whose layout has these folded column names, or a nameless one."""
    lines = "\n".join(names)  # one search a pattern keeps a very wide header quick
    for operator in OPERATORS:
        if all(re.search(f"(?m)^(?:{pattern})$", lines) for pattern in operator.signature):
            return operator
    return Operator("", ())
