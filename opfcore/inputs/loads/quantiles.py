"""Names such as P10, P50 and P90, which are quantiles of one forecast and not three buses."""

import re
from collections.abc import Sequence

from opfcore.formats.tables.meaning import meaning
from opfcore.formats.tables.vocabulary import Says

_LEVEL = re.compile(
    r"(?<![a-z\d.])(?:(?P<word>poe|quantile?|percentile?|pctl?|[pq])[ _=-]?(?P<after>\d*\.?\d+)"
    r"|(?P<before>\d\d?(?:\.\d)?) ?(?P<mark>%|poe|th(?![a-z]))|(?P<share>0\.\d+)$)(?![\d])",
    re.IGNORECASE,
)
MAX_NAMES = 2000  # a table of more is one of buses
_USUAL = {0.5, 1, 2, 2.5, *range(5, 100, 5), 97.5, 98, 99, 99.5}


def find_quantiles(names: Sequence[str]) -> dict[int, float]:
    """Return the level, in per cent, of each name that is a quantile's."""
    if len(names) > MAX_NAMES:
        return {}
    found = {n: match for n, name in enumerate(names) if (match := _LEVEL.search(name))}
    levels = {n: _level(match) for n, match in found.items()}
    words = {(match["word"] or "").lower() for match in found.values()}
    spread = set(levels.values())
    # Buses' numbers are not spread evenly around 50, and their P and Q come in pairs.
    even = len(spread) > 1 and spread <= _USUAL and spread == {100 - level for level in spread}
    if (even or spread == {50, 90}) and not {"p", "q"} <= words:
        return levels
    return {
        n: level
        for n, level in levels.items()
        if len(found[n]["word"] or "") > 1
        or (found[n]["mark"] or "").lower() == "poe"
        or (found[n]["word"] and level in _USUAL and _is_of_forecast(names[n], spread))
    }


def _level(match: re.Match[str]) -> float:
    number = float(match["after"] or match["before"] or match["share"])
    return round(100 * number, 3) if number < 1 and not match["before"] else number


def _is_of_forecast(name: str, spread: set[float]) -> bool:
    return spread <= _USUAL and max(spread) >= 50 and meaning(name).has(Says.FORECAST)
