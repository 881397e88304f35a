"""What column names mean. Each pattern is searched for in a name as `names.fold` gives it."""

import re

from opfcore.formats.tables.settings import Level


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words})\b")


def _whole(names: str) -> re.Pattern[str]:
    return re.compile(rf"^(?:{names})$")


TIME = re.compile(
    r"date|time|stamp|datum|zeit|fecha|\b(?:day|tag|jour|hour ?ending|hourbeginning|interval|"
    r"period|mtu|utc|ts|epoch|oper ?day|opr dt|start|begin|end|snapshots?|year|jahr)\b"
)
DATE = re.compile(r"date|\btime|stamp|datum|zeit|fecha|\b(?:day|tag|utc|ts|epoch)\b|hour ?end")
END = re.compile(r"ending|endtime|enddate|(?:interval|period|hour)end|\b(?:end|ende|he|bis|to)\b")
START = re.compile(r"begin|start|\b(?:hb|von|from|anfang)\b")
ISSUED = re.compile(r"creat|updat|publi|issue|modif|revis|retriev|export|\b(?:run|as of|posted)\b")
YEAR, MONTH = _whole("year|yr|yyyy|jahr|année|año"), _whole("month|mo|mm|monat|mois|mes")
DAY = _whole("day|dd|day of month|tag|jour|día")
HOUR = re.compile(r"hour|\b(?:hr|he|hb|hh|stunde|heures?|hora|ora|uhrzeit|zeit|time)\b|^h$")
MINUTE = _whole("minutes?|min|mi")
PERIOD = _whole(r"(?:settlement|trading|delivery|opr)? ?(?:period|interval)(?: ?(?:id|no|number))?")
ZONE_OF_TIME = _whole("time ?zone|tz|(?:utc )?offset|zeitzone")
CLOCK_CHANGE = _whole("(?:is )?dst ?(?:flag)?|repeat(?:ed)? ?hour ?(?:flag)?")

_NAMED = "(?: ?(?:id|no|nr|num|number|name|code))?"
SERIES: dict[Level | None, re.Pattern[str]] = {
    "bus": _whole(f"bus i|(?:bus|node|knoten){_NAMED}"),
    "area": _whole(f"(?:(?:load|control) ?)?area{_NAMED}"),
    "zone": _whole(f"(?:(?:load|weather|bidding) ?)?zone{_NAMED}"),
    None: _whole(f"name|series|(?:region|location|substation|station|gebiet){_NAMED}"),
}
UNIT_COLUMN = _whole("units?|uom|einheit")

# On its own, or at the end of a name such as LoadMW. Searched for in names as they are written.
UNIT = re.compile(
    r"(?:(?<![^\W_])|(?-i:(?<=[a-z])(?=[kKMG][WV])))[kmg](?:w|var)h?(?![^\W_])", re.IGNORECASE
)
REACTIVE = re.compile(r"\b(?:[kmg]varh?|reactive|blindleistung|qd|qload)\b|^q\d*\b|\bq$")
FORECAST = re.compile(r"forecast|prognos|prévision|predict|\b(?:day ahead|fcst)\b")
LOAD = _any_word(
    "loads?|demand|consumption|power|energy|value|last|netzlast|verbrauch|leistung|consommation|"
    "demanda|carga|p|pd|pload|[kmg]wh?"
)
QUALIFIER = _any_word(
    "actual|metered|measured|net|gross|native|adjusted|active|reactive|real|hourly|average|avg|"
    "day ahead|forecast|in|q|qd|qload|[kmg]varh?"
)
TOTAL = re.compile(
    r"total|\b(?:ins)?gesamt\b|\b(?:sum|summe)\b\D*$"
    r"|^(?:system|all|rto)\b(?: load| demand|$)"
)
SUMMARY = _any_word(
    "totals?|subtotal|sum|summe|gesamt|average|avg|mean|mittel(?:wert)?|min(?:imum)?|"
    "max(?:imum)?|peak|count|rows|records|lines|total[ei]|somme|gesamtergebnis"
)
OTHER_QUANTITY = _any_word(
    "prices?|preis|rrp|lb?mp|cost|eur|usd|temp|temperatures?|temperatur|dry ?bulb|dew ?point|"
    "humidity|wind|solar|pv|generation|imports?|exports?|interchange|losses|frequency|hz|voltage|"
    "kv|pu|percent|pct|diff|difference|error|lat|latitude|lon|longitude|residual|power factor|pf"
)
# Columns that only describe a row of generators, outages or shunts. Any other may be a typo.
REMARK = _whole(
    r"unnamed \d+|index|(?:outage |ticket )?id|ticket|comments?|notes?|remarks?|reason|cause|"
    r"description|owner|fuel|(?:\w+ )?(?:type|name)|plant|(?:from |to )?bus|area|zone|"
    r"(?:sub)?station|circuit|ckt|(?:base |voltage )?kv|technology"
)
YES = ("1", "yes", "y", "true", "t", "on", "wahr", "ja")
NO = ("0", "no", "n", "false", "f", "off", "falsch", "nein")
BOOKKEEPING = _whole(
    r"unnamed \d+|index|idx|row|line|no|nr|id|ptid|version|revision|week|weekday|quarter|"
    r"day ?of ?(?:week|year)|dow|(?:is )?(?:holiday|weekend|verified)|season|"
    r".*\b(?:flag|status|quality|comments?|notes?|remarks?|source|type)"
)
