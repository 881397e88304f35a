"""The state of a choice among named series, and what its steps ask of a name."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from opfcore.formats.tables.meaning import Meaning, meaning
from opfcore.formats.tables.vocabulary import Says

OTHER = "not a load, by its name"
OUTSIDE = "no part of the file's total"
UNSAID = "others say that they are load"

MANY = 8  # plain names, among which one with "Coal" or "Hydro" in it is just another
_LOAD_OR_FORECAST = Says.LOAD | Says.FORECAST
_LETTER_IN_BRACKETS = re.compile(r"[(\[]([A-Z])[)\]]$")


@dataclass
class Sifted:
    """The series that remain, the others with the reasons, and any that are in doubt."""

    kept: list[int]
    dropped: dict[int, str] = field(default_factory=dict)
    unsure: bool = False  # names alone do not show that those kept are parts of one load

    def drop(self, series: Iterable[int], reason: str) -> None:
        """Leave series out."""
        self.dropped |= dict.fromkeys(series, reason)
        self.kept = [n for n in self.kept if n not in self.dropped]

    def keep(self, series: Iterable[int]) -> None:
        """Take series back in."""
        self.kept = sorted({*self.kept, *series})
        for n in self.kept:
            self.dropped.pop(n, None)


def meanings(names: Sequence[str]) -> list[Meaning]:
    """Take names apart. Beside `Feeder (B)`, `Feeder (A)` is not in amperes."""
    letters = {found[1] for name in names if (found := _LETTER_IN_BRACKETS.search(name))}
    if letters - set("AVWCFK"):
        names = [_LETTER_IN_BRACKETS.sub(r"\1", name) for name in names]
    return [meaning(name) for name in names]


def says_load(said: Meaning) -> bool:
    """Tell whether a name says that it is load: `Demand`, `North load`, or just `Actual`."""
    bare = not said.place and said.has(Says.ACTUAL)
    return bare or said.has(_LOAD_OR_FORECAST)


def believed(said: list[Meaning], among: list[int], kind: Says) -> list[int]:
    """Return the series whose word of this kind is surely no part of a place's name."""
    found = [n for n in among if said[n].has(kind)]
    beside = {said[n].place for n in among if not said[n].has(kind)} if found else set()
    return [
        n
        for n in found
        if said[n].place in beside
        or not said[n].place
        or (said[n].has(Says.LOAD | Says.FORECAST) and kind is not Says.SUPPLY)
    ]
