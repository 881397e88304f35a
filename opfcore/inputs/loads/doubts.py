"""Signs in the numbers that series with unknown names are not parts of one load."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.tables.meaning import Meaning, names_place, spaced
from opfcore.formats.tables.names import listing
from opfcore.formats.tables.vocabulary import Says
from opfcore.inputs.loads.sifted import meanings, says_load

_MAX_SERIES = 40  # a table of more is one of places
_WEATHER = 120  # no temperature, humidity or wind speed is larger


def not_one_load(file: str, names: Sequence[str], why: str, *, long: bool) -> InputError:
    """Return the refusal that lists the candidates, and names the setting that decides."""
    setting = "series" if long else "load_columns"
    return InputError(
        f"{file}: any of {listing(names, 30)} could be the load, since {why}. Name it with "
        f"loads.{setting}, or name several if they are parts of one load."
    )


def doubt(names: Sequence[str], sample: Floats) -> str | None:
    """Return a reason not to add the series up, if there is one. `sample` is (rows, series)."""
    if not 2 <= len(names) <= _MAX_SERIES:
        return None
    said = meanings(names)
    if reason := _named_unalike(said):
        return reason
    sample = sample[~np.isnan(sample).any(axis=1)]
    if not len(sample):
        return None
    if _in_pairs(names, said, sample):
        return "they are nearly equal, like a load and its forecast"
    unknown = [n for n, own in enumerate(said) if not (names_place(own.place) or says_load(own))]
    return _unlike_loads(names, said, sample, unknown) if unknown else None


def _named_unalike(said: list[Meaning]) -> str | None:
    quantities = defaultdict(set)
    for own in said:
        quantities[own.place].add((own.says, own.quantity))
    if any(len(kinds) > 1 for kinds in quantities.values()):
        return "their names give more than one load for the same place"
    if all(map(says_load, said)) and len({own.quantity for own in said}) > 1:
        variants = any(own.has(Says.VARIANT | Says.INCLUSION) for own in said)
        if variants or not all(names_place(own.place) for own in said):
            return "their names differ in more than the place"
    if any(not own.place and says_load(own) for own in said):
        return "one is the load of no place in particular, and not the sum of the others"
    return None


def _in_pairs(names: Sequence[str], said: list[Meaning], sample: Floats) -> bool:
    """Tell whether each series has a near twin that its name does not set apart as a place."""
    words = [spaced(name).split() for name in names]
    paired: set[int] = set()
    for one, other in combinations(range(len(names)), 2):
        own = [
            tuple(w for w in words[a] if w not in words[b]) for a, b in ((one, other), (other, one))
        ]
        numbered = all(any(map(str.isdigit, differing)) for differing in own)
        if numbered or (any(map(names_place, own)) and all(own)):
            continue
        alike = len(own[0]) < len(words[one])  # they share a word
        if not alike and len(names) > 4:
            continue
        size = np.abs(sample[:, [one, other]]).mean() or 1
        off = np.abs(sample[:, one] - sample[:, other]) / size
        near = 0.05 if alike else 0.03
        if len(sample) > 1 and 0 < off.mean() <= near and off.max() <= 4 * near:
            paired.update((one, other))
    return len(paired) == len(names)


def _unlike_loads(
    names: Sequence[str], said: list[Meaning], sample: Floats, unknown: list[int]
) -> str | None:
    sizes = np.abs(sample).max(axis=0)
    largest = int(sizes.argmax())
    in_mw = [n for n, own in enumerate(said) if own.unit]
    if in_mw and (lacking := [names[n] for n in unknown if n not in in_mw]):
        return f"only some state a unit, and {lacking[0]} does not"
    for n in unknown:
        if sizes[largest] > _WEATHER and set(sample[:, n].tolist()) in ({0, 1}, {1}):
            return f"{names[n]} holds only ones and zeros"
    others = [n for n in range(len(names)) if n != largest]
    dwarfed = sizes[others].max() < min(_WEATHER, sizes[largest] / 20) and sizes[largest] > 500
    if dwarfed and set(others) <= set(unknown):
        return f"the others are so much smaller than {names[largest]}"
    negative = [n for n in unknown if np.mean(sample[:, n] < 0) > 0.25]
    if negative and any(-sample[:, n].min() > 0.01 * sizes[largest] for n in negative):
        second = np.sort(sizes)[-2]
        if len(unknown) == len(names) and (second > 0.9 * sizes[largest] or len(names) == 2):
            return f"{names[negative[0]]} is often negative, like a flow"
    return None
