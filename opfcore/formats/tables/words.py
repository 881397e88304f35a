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
# These two are searched for in a name as `meaning.spaced` gives it.
END = re.compile(
    r"^(?:settlementdate|interval datetime)$|"  # AEMO's names, in whichever of its tables
    r"\bending|end(?:time|date)|(?:interval|period|hour|time|date)end|終了|结束|結束|종료|"
    r"\b(?:ends?|ended|ende|endzeit\w*|he|bis|to|until|fin|fine|fim|hasta|eind\w*|slutt?|koniec|至)\b"
)
START = re.compile(r"begin|start|開始|开始|\b(?:hb|von|from|anfang|debut|inicio|inizio|desde|自)\b")
# A date after it makes it the period of the report.
ENDING_IN_TITLE = re.compile(
    r"\b(?:(?:hour|interval|period)s? end(?:ing)?|end of (?:the |each )?(?:hour|interval|period))\b"
    r"(?! (?:\w+ )?\d)"
)
ISSUED = re.compile(
    r"creat|updat|publi|issue|modif|revis|retriev|export|changed|\b(?:run|as of|posted)\b"
)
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
UNIT_COLUMN = _whole(
    "(?:(?:value|load|demand|measurement) )?units?(?: of measure(?:ment)?)?|uom|einheit|unités?|"
    "unidade?|unità|eenheid|enhet|yksikkö|jednostka|[単单]位"
)
KIND = re.compile(r"type|variable|metric|measure|quantity|parameter|indicator|categor|kind|item")
QUANTITY = re.compile(r"type|metric|measure|quantity|parameter|indicator|fuel|technology")
QUANTILE = _whole("quantile?|percentile|poe")
COMMENT = _any_word("comments?|notes?|remarks?|reason|events?|weather")
IDENTIFIER = _whole(r"(?:load|meter|customer|site|feeder) ?(?:id|no|nr|number|code)")
LOAD_ID = _whole("(?:load ?)?id|load ?(?:no|nr|number)")
# Rows that differ in such a column are other accounts of one load, and never its parts.
ALTERNATIVE = _whole(
    r"(?:\w+ )?(?:model|modell|modelo|modèle|scenario|szenario|escenario|scénario|case|member|"
    r"ensemble|quantile?|percentile|poe|horizon|run|version|revision|vintage|method|provider|"
    rf"vendor){_NAMED}"
)

# On its own, or at the end of a name such as LoadMW. Searched for in names as they are written.
UNIT = re.compile(
    r"(?:(?<![^\W_])|(?-i:(?<=[a-z])(?=[kKMG][WV])))[kmg](?:w|var)h?(?![^\W_])", re.IGNORECASE
)
REACTIVE = re.compile(r"\b(?:[kmg]varh?|reactive|blindleistung|qd|qload)\b|^q\d*\b|\bq$")
TOTAL = re.compile(
    r"total|\b(?:ins)?gesamt\b|\b(?:sum|summe)\b\D*$"
    r"|^(?:system|all|rto)\b(?: load| demand|$)"
)
SUMMARY = _any_word(
    "totals?|subtotal|sum|summe|gesamt|average|avg|mean|mittel(?:wert)?|min(?:imum)?|"
    "max(?:imum)?|peak|count|rows|records|lines|total[ei]|somme|gesamtergebnis"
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
