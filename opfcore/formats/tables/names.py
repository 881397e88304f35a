"""Comparing and listing the names in users' files."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence

from opfcore.formats.tables.operators import SPELLINGS

_NUMBERED = re.compile(r"(?:(bus|node|area|zone)[ _#:.-]*)?0*(\d{1,15})(?:[.,]0+)?")
_MARKED_ID = re.compile(r"(.+?)[ _]*(?:#|(?<![a-z])(?:id|load)[ _#]*|')([a-z\d]{1,2}) ?'?")
_BARE_ID = re.compile(r"(.*\d)(?:[ _:/-]+| ?[(\[])(\d\d?)[)\]]?")
_LEVELS = ("bus", "node", "area", "zone")
_OWN_KEY = re.compile(r"[a-z][a-z0-9]*|[1-9][0-9]{0,14}")


def fold(name: str) -> str:
    """Return a name in lower case with single spaces between words: `Far_West ` is `far west`."""
    if name.isascii() and name.isalnum():
        return name.lower()
    plain = unicodedata.normalize("NFKC", name).casefold()
    return " ".join(re.findall(r"[^\W_]+", plain)) or plain.strip()


def squash(name: str) -> str:
    """Return a name's letters and digits alone: `P Max (MW)` and `p_max_mw` are both `pmaxmw`."""
    return fold(name).replace(" ", "")


def numbered(name: str) -> tuple[str | None, int] | None:
    """Return the level, if the name has one, and number of a name such as `Bus 12` or `12.0`."""
    match = _NUMBERED.fullmatch(name.strip().lower())
    if not match:
        return None
    return "bus" if match[1] == "node" else match[1], int(match[2])


def buses_of_loads(names: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Return the bus and the load's ID for each name such as `Bus 9 #2`, `9 '2'` or `9_2`."""
    bare = {name: _BARE_ID.fullmatch(name.lower()) for name in names}
    found = {name: match for name, match in bare.items() if match and numbered(match[1])}
    # 4-5 may be a branch, but most buses have a load 1 and few others.
    if 2 * sum(int(match[2]) == 1 for match in found.values()) < len(found):
        found = {}
    found |= {name: match for name in names if (match := _MARKED_ID.fullmatch(name.lower()))}
    return {
        name: (f"bus {match[1]}" if match[1].isdecimal() else match[1], match[2])
        for name, match in found.items()
    }


def series_key(name: str) -> str:
    """Return what stays the same however a series' name is typed."""
    if _OWN_KEY.fullmatch(lower := name.lower()) and not lower.startswith(_LEVELS):
        return lower
    found = numbered(name)
    if found:
        return f"{found[0] or ''} {found[1]}".strip()
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def series_keys(names: Iterable[str]) -> list[str]:
    """Return each name's key, in an operator's usual spelling if these are its zones."""
    keys = [series_key(name) for name in names]
    for spelling in SPELLINGS:
        if set(keys) == set(spelling):
            return [spelling[key] for key in keys]
    return keys


def listing(names: Sequence[object], most: int = 12, longest: int = 80) -> str:
    """Return names for a message, cut short if they are many or long."""
    shown = ", ".join(str(name)[:longest] for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def suggestion(name: str, known: Iterable[str]) -> str:
    """Return a question that offers the closest known name, or nothing if none is close."""
    squashed = {squash(other): other for other in known}
    close = difflib.get_close_matches(squash(name[:80]), squashed, 1, cutoff=0.7)
    return f" Is it {squashed[close[0]]}?" if close else ""
