"""Units as files state them: those that convert to MW, and those that must not pass for it."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


@dataclass(frozen=True)
class Unit:
    """A stated unit."""

    text: str
    size: float | None = None  # in MW, MWh or MVAr; None if it does not convert
    energy: bool = False
    foreign: bool = False  # it measures something that no load is given in


_SIZES = {"k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6, "w": 1e-6}
_SIZES |= {"к": 1e-3, "м": 1.0, "г": 1e3, "千": 1e-3, "瓩": 1e-3, "兆": 1.0, "吉": 1e3}  # noqa: RUF001
_TIMES = {"百": 1e2, "千": 1e3, "천": 1e3, "万": 1e4, "萬": 1e4, "만": 1e4, "百万": 1e6}
_TIMES |= {"億": 1e8, "亿": 1e8, "ten": 10, "hundred": 1e2, "thousand": 1e3, "million": 1e6}

_LETTER = "a-zà-ÿа-я"
_POWER = re.compile(
    rf"(?:(?<![{_LETTER}])|(?-i:(?<=[a-z])(?=[kKMG][WV]))|(?<=load)|(?<=demand)|(?<=power))"
    r"(?P<power>[kmg](?:w|var)|tw(?=h)|w(?=h)|(?:kilo|mega|giga)[ -]?watts?|[кмг]вт|[千兆吉]瓦|瓩)"
    r"(?P<hours>[ ·⋅*.-]?(?:h|hrs?|hours?|stunden?|heures?|ч|[时時]))?(?:med|e)?"
    rf"(?![{_LETTER}])",
    re.IGNORECASE,
)
_MULTIPLIER = re.compile(
    r"(?:百万|[百千천万萬만億亿]|(?<![a-z])(?:ten|hundred|thousand|million)s?(?:[ _]of)?)[ _]?$",
    re.IGNORECASE,
)
_NUMERIC_BEFORE = re.compile(
    r"(?:(?<![a-z])[x×] ?10+[ _]?|[ _]10+|['\u2019]000s? ?)$", re.IGNORECASE
)
_NUMERIC_AFTER = re.compile(r"[ _]?(?:[x×*] ?\d|/ ?10+$|['\u2019]?000)", re.IGNORECASE)
_PER_INTERVAL = re.compile(r" ?/ ?(?:\d+ ?min\w*|hh|half.?hour|interval|period)", re.IGNORECASE)
_BEFORE_UNIT = re.compile(
    r"(?:.*(?:[;:]|,(?!\d))|\b(?:in|en|em|avg|average|mean|net|gross|actual|total|load|demand|"
    r"hourly)\b\.?| )*",
    re.IGNORECASE,
)
_MONEY = re.compile(r"[$€£¥₹]|(?:\b|_)(?:eur|usd|gbp|aud|cad|chf|dkk|nok|sek|pln)(?:\b|_)", re.I)
# Loads are given in these, but not without a power factor, a base or a conversion of the user's.
_UNCONVERTED = r"[kmg]va|p\.?u\.?|per[ _]unit|[kmgtp]j|(?:mm)?btu|[km]?toe|[mg]cal"
_FOREIGN = r"k?amps?|kv|hz|deg[ _]?[cf]|celsius|fahrenheit|hpa|m/s|km/h|mph|w/m2"
_IN_NAME = re.compile(rf"(?<=[^\d][ _])(?:({_UNCONVERTED})|{_FOREIGN})$|[%°]", re.IGNORECASE)
_SCALED_APART = re.compile(
    r"(?i)(?:[)\]] ?[(\[]?|[(\[])(?:[x×*] ?10+|['\u2019]?000s?|thousands?)(?:[)\]]|$)"
)
_BRACKETS = re.compile(r"[(\[【]([^()\[\]【】]*)[)\]】]")
_ANNOUNCED = re.compile(
    r"(?:(?<!business )\b(?:units?|einheit|unités?|unidad(?:es)?) ?:|"
    r"[単单單]位 ?:?|단위 ?:?) ?([^,;)\]\n]{1,30})",
    re.IGNORECASE,
)


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """Return the unit that a cell or a pair of brackets holds, or None if it looks like none."""
    text = unicodedata.normalize("NFKC", text.replace("⁴", "^4").replace("³", "^3")).strip("[]() ")
    if _MONEY.search(text) or "°" in text:
        return Unit(text, foreign=True)
    if match := _POWER.search(text):
        before = text[: match.start()]
        before = before[len((_BEFORE_UNIT.match(before) or [""])[0]) :]
        return _converted(text, match, before)
    bare = re.sub(r"(?i)^in ", "", text)
    if watts := re.fullmatch(r"([\d.]+ )?(?:W|(?i:watts?))", bare):
        factor = _factor((watts[1] or "").strip())
        return Unit(text, factor and factor * _SIZES["w"])
    if re.fullmatch(rf"(?:{_UNCONVERTED}|va|mus?|(?:million |lakh )?units)|%.*", bare, re.I):
        return Unit(text)
    if re.fullmatch(rf"k?A|[VCFK]|mm|(?i:{_FOREIGN}|amperes?|volts?)", bare):
        return Unit(text, foreign=True)
    return None


def split_unit(name: str) -> tuple[str, Unit | None]:
    """Return a name without its unit, and the unit."""
    if not name.isascii():
        name = unicodedata.normalize("NFKC", name.replace("⁴", "^4").replace("³", "^3"))

    def without(start: int, end: int) -> str:
        return f"{name[:start].rstrip(' _/,')} {name[end:].lstrip()}".strip()

    for brackets in _BRACKETS.finditer(name):
        if unit := parse_unit(brackets[1]):
            if _SCALED_APART.search(name):
                unit = Unit(name[brackets.start() :])
            return without(*brackets.span()), unit
    if money := _MONEY.search(name):
        return without(*money.span()), Unit(money[0].strip("_"), foreign=True)
    if match := _POWER.search(name):
        before = name[: match.start()]
        scaled = _MULTIPLIER.search(before) or _NUMERIC_BEFORE.search(before)
        start = scaled.start() if scaled else match.start()
        # A number before a unit may be a bus's, so outside brackets it is never a factor.
        factor = "" if not scaled else scaled[0] if scaled.re is _MULTIPLIER else "?"
        return without(start, match.end()), _converted(name[start : match.end()], match, factor)
    if other := _IN_NAME.search(name):
        return without(*other.span()), Unit(other[0], foreign=not other[1] and other[0] != "%")
    if watts := re.search(r"(?i)(?<=power)[ _]w$", name):
        return without(*watts.span()), Unit("W", _SIZES["w"])
    return name, None


def unit_in_title(title: str) -> Unit | None:
    """Return the unit that the rows above a header give, if they give just one."""
    title = unicodedata.normalize("NFKC", title)
    if announced := _ANNOUNCED.search(title):
        words = announced[1].split()
        starts = (parse_unit(" ".join(words[:count])) for count in (None, 1, 2))
        return next(filter(None, starts), Unit(announced[1].strip()))
    phrases = _BRACKETS.findall(title)
    phrases += re.findall(rf"(?i)\bin ((?:[\d,.]+ ?)?[kmg]wh?|{_UNCONVERTED})(?!\w)", title)
    units = [unit for unit in map(parse_unit, phrases) if unit and not unit.foreign]
    units = [unit for unit in units if unit.text[0] != "%"] or [
        _converted(f"{factor}{match[0]}", match, factor)
        for match in _POWER.finditer(title)
        for factor in [(_MULTIPLIER.search(title[: match.start()]) or [""])[0]]
    ]
    return units[0] if len({(unit.size, unit.energy) for unit in units}) == 1 else None


def bracketed(name: str) -> str | None:
    """Return the brackets that a name ends in, with what they hold."""
    return next((match[0] for match in _BRACKETS.finditer(name) if match.end() == len(name)), None)


def _converted(text: str, match: re.Match[str], before: str) -> Unit:
    after, energy = match.string[match.end() :], bool(match["hours"])
    if before.rstrip().endswith("/"):
        return Unit(text, foreign=True)
    if energy and re.match(r"(?i) ?/ ?h(?:r|our)?\b", after):
        energy = False
    elif _NUMERIC_AFTER.match(after) or (after.startswith("/") and not _PER_INTERVAL.match(after)):
        return Unit(f"{before.strip('?')}{match[0]}{after}")
    factor = _factor(before.strip(" _").lower())
    return Unit(text.strip(" _"), factor and factor * _SIZES[match["power"][0].lower()], energy)


def _factor(text: str) -> float | None:
    if not text:
        return 1.0
    if power := re.fullmatch(r"(?:10\^|1e)(\d)", text):
        return float(10 ** int(power[1]))
    if re.fullmatch(r"1,000", text):
        return 1000.0
    # 1.000 is a thousand to some.
    if re.fullmatch(r"(?![1-9]\.000)\d{1,7}(?:\.\d+)?", text):
        return float(text) or None
    return _TIMES.get(re.sub(r"s?(?:[ _]of)?$", "", text))
