"""Signs in the numbers that series with unknown names are not parts of one load."""

import re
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
from opfcore.inputs.loads.strays import is_unknown

_MAX_SERIES = 40  # a table of more is one of places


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
    return (
        _unmarked(names, said) or _within_another(names, said, sample) or _like_flows(names, sample)
    )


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


def _unmarked(names: Sequence[str], said: list[Meaning]) -> str | None:
    """Find a series that does not say that it is power, beside others that do."""
    marked = [
        bool(own.unit or re.match(r"[Pp][ _]?\d", n)) for n, own in zip(names, said, strict=True)
    ]
    places = [set(own.place) for own, mark in zip(said, marked, strict=True) if mark]
    for name, own, mark in zip(names, said, marked, strict=True):
        if places and not mark and not says_load(own):
            extends = any(place < set(own.place) for place in places)
            if extends or (any(own.unit for own in said) and not own.has(Says.LEVEL)):
                return f"only some say that they are power, and {name} does not"
    return None


def _within_another(names: Sequence[str], said: list[Meaning], sample: Floats) -> str | None:
    """Find `DE load` beside `DE Amprion load`. Plain `North` beside `North Central` is usual."""
    sizes = np.abs(sample).mean(axis=0)
    for n, own in enumerate(said):
        inner = [m for m, other in enumerate(said) if set(own.place) < set(other.place)]
        if says_load(own) and inner and not own.has(Says.LEVEL) and sizes[n] > sizes[inner].sum():
            return f"{names[inner[0]]} seems to lie within {names[n]}"
    return None


def _like_flows(names: Sequence[str], sample: Floats) -> str | None:
    sizes = np.abs(sample).max(axis=0)
    unknown = [n for n in range(len(names)) if is_unknown(names, n, int(sizes.argmax()))]
    negative = [n for n in unknown if np.mean(sample[:, n] < 0) > 0.25]
    for n in unknown:
        if re.fullmatch("[A-Z]{2,3}-[A-Z]{2,3}", names[n]) and np.mean(sample[:, n] < 0) > 0.1:
            return f"{names[n]} is named for two places and is often negative, like a flow"
    if negative and 2 * len(unknown) > len(names) > 2 and np.sort(sizes)[-2] > 0.93 * sizes.max():
        return f"{names[negative[0]]} is often negative, like a flow, and two are nearly equal"
    return None
