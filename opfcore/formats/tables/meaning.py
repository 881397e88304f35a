"""What the name of a column or a series says that it holds, and of which place."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from opfcore.formats.tables.units import Unit, split_unit
from opfcore.formats.tables.vocabulary import PHRASES, VOCABULARY, Says

_PATTERNS = {
    says: re.compile("|".join(listed.split()).replace("*", ".*"))
    for says, listed in VOCABULARY.items()
}
_PHRASES = [(re.compile(rf"\b(?:{phrase})\b"), word) for phrase, word in PHRASES.items()]
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_DIGITS = re.compile(r"\d+")
_FACTOR = re.compile(r"(?<!\d)(?:10+|000)(?!\d)")
_ARROW = re.compile(r"(?<=\w) ?(?:<?-*>|[→↔]) ?(?=[^\W\d])")
_PHASE_CURRENT = re.compile(r"(?<![^\W_])I(?:[abc]|[ _][abcABC]|[ _]?L\d)(?![^\W_])")
_PLACE = Says.LEVEL | Says.LANDMARK
_IN_CODES = ~(Says.LOAD | Says.OTHER | Says.SUPPLY | Says.FORECAST | Says.LEVEL)
_NOT_GENERIC = Says.OTHER | Says.SUPPLY | Says.STATISTIC | Says.WHOLE | Says.SCHEDULE


class Meaning(NamedTuple):
    """A name, taken apart."""

    says: Says
    place: tuple[str, ...]  # the words and numbers that do not describe the quantity
    quantity: tuple[str, ...]  # the words that say which load it is
    unit: Unit | None

    def has(self, says: Says) -> bool:
        """Tell whether the name says any of these."""
        return bool(self.says._value_ & says._value_)

    @property
    def is_measure(self) -> bool:
        """Whether it names something that is measured, and so neither a time nor a label."""
        amounts = Says.LOAD | Says.AMOUNT | Says.ACTUAL | Says.FORECAST | Says.OTHER | Says.SUPPLY
        return self.has(amounts | Says.STATISTIC) or self.unit is not None


def spaced(name: str) -> str:
    """Return a name's words in lower case without accents: `GMTIntervalEnd` has three."""
    name = _HUMP.sub(" ", name).casefold()
    if not name.isascii():
        letters = unicodedata.normalize("NFKD", name.replace("ı", "i").replace("ł", "l"))  # noqa: RUF001
        name = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", name))


def meaning(name: str) -> Meaning:
    """Take a name apart."""
    shape, numbers = outline(name), _DIGITS.findall(name)
    if not numbers:
        return shape
    scaled = shape.unit and ("7" in shape.unit.text or _FACTOR.search(name))
    if scaled or shape.place.count("7") != len(numbers):
        return _meaning(name)
    place = tuple([numbers.pop(0) if word == "7" else word for word in shape.place])
    return Meaning(shape.says, place, shape.quantity, shape.unit)


def outline(name: str) -> Meaning:
    """Return the meaning of a name with other numbers in it, which many names then share."""
    return _meaning(_DIGITS.sub("7", name))


def is_generic(name: str) -> bool:
    """Tell whether a name says only that this is load, as `Net demand` does, and not whose."""
    said = outline(name)
    # The W of "Load (W)" may be the west.
    return not said.place and not said.has(_NOT_GENERIC) and not re.search(r"\([A-Z]\)$", name)


def names_place(words: tuple[str, ...] | set[str]) -> bool:
    """Tell whether words are surely a place's: a number, a letter, `North` or `Oak Hill`."""
    digits = sum(word.isdigit() for word in words)
    numbered = (digits == 1 and [*words][-1].isdigit()) or digits == len(words) == 2  # bus and ID
    lettered = len(words) == 1 and all(len(word) == 1 and word.isascii() for word in words)
    return numbered or lettered or any(_says(word) & _PLACE for word in words)


@lru_cache(maxsize=4096)
def _meaning(name: str) -> Meaning:
    bare, unit = split_unit(name)
    joined = re.sub(r"(?<=\w) ?[&+] ?(?=\w)", " and ", bare)  # `East & West` is no flow
    text = spaced(_ARROW.sub(" flow ", _PHASE_CURRENT.sub("current", joined)))
    for phrase, word in _PHRASES:
        text = phrase.sub(word, text)
    words = text.split()
    kinds = [_says(word) for word in words]
    if re.fullmatch("[A-Z]{2,3}", bare) and bare not in ("PD", "QD") and kinds[0] in _IN_CODES:
        kinds = [Says.NOTHING]  # IST is Istanbul too
    if len(words) > 1 and any(Says.LANDMARK in kind for kind in kinds):
        # In Coal Creek and Price Hill, the word before the landmark is no quantity.
        for index in range(len(words) - 1):
            if Says.LANDMARK in kinds[index + 1]:
                kinds[index] = Says.LANDMARK
    says, place, quantity = Says.NOTHING, [], []
    for word, kind in zip(words, kinds, strict=True):
        if Says.INCLUSION in says and Says.LOAD in says:
            quantity.append(word)
            continue
        says |= kind
        if not kind or kind & _PLACE:
            place.append(word)
        elif kind & (Says.LOAD | Says.VARIANT):
            quantity.append(word)
    return Meaning(says, tuple(place), tuple(quantity), unit)


@lru_cache(maxsize=8192)
def _says(word: str) -> Says:
    found = Says.NOTHING
    for says, pattern in _PATTERNS.items():
        if len(word) < 50 and pattern.fullmatch(word):
            found |= says
    return found
