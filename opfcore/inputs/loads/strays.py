"""Series that their numbers alone set apart: a repeat of another, or one of quite another size."""

import json
import re
from collections.abc import Sequence

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.meaning import names_place, outline, spaced
from opfcore.formats.tables.names import listing, numbered
from opfcore.formats.tables.vocabulary import Says
from opfcore.inputs.loads.quantiles import MAX_NAMES
from opfcore.inputs.loads.sifted import says_load
from opfcore.inputs.loads.subtotals import half_digit

SHARE = 1.25  # no share of a peak or of a nominal load is larger
_WEATHER = 120  # nor is any temperature, humidity or wind speed
_OTHER_UNIT = 200  # times the next largest series
_ALIKE = 1e-3
_MIN_LEVELS = 3  # distinct values; fewer are alike by chance, or because the loads are flat
_FEW = 40  # a table of more is one of places


def check_repeats(file: str, names: Sequence[str], sample: Floats, setting: str) -> list[str]:
    """Refuse series that repeat another, or warn if they may well be equal loads.

    `sample` is (rows, series), and `setting` is the one that chooses among `names`.
    """
    sample = sample[~np.isnan(sample).any(axis=1)]
    repeats = {} if len(names) > MAX_NAMES or all(map(numbered, names)) else _repeats(sample)
    few = sample[:: len(sample) // 50 + 1]
    made = {first for first in set(repeats.values()) if _is_one_profile(few, first)}
    refused, doubted = [], []
    for series, first in repeats.items():
        own = spaced(names[series]).split(), spaced(names[first]).split()
        apart = _are_two_places(*own)
        if not apart and (first not in made or {*own[0]} & {*own[1]}):
            refused.append(first)
        elif first not in made or (not apart and len(names) <= _FEW):
            doubted.append(first)
    if not refused + doubted:
        return []
    group = [name for n, name in enumerate(names) if repeats.get(n, n) == (refused + doubted)[0]]
    once = [name for n, name in enumerate(names) if n not in repeats]
    # With several such groups, some may be repeats and some not.
    spelt = len(once) <= _FEW and len(group) == len(repeats) + 1
    choice = f" = {json.dumps(once, ensure_ascii=False)}" * spelt
    found = (
        f"{file}: {listing(group)} repeat each other. If that is one load under several names, "
        f"keep each load once with loads.{setting}{choice}."
    )
    if refused:
        raise InputError(f"{found} If they are separate loads, name every series there.")
    return [f"{found} They are taken for separate loads."]


def restating_the_sum(sample: Floats) -> int | None:
    """Return the series that is the others' sum on another scale, as a per-unit column is.

    Series that all follow one profile show nothing.
    """
    sample = sample[~np.isnan(sample).any(axis=1)]
    if sample.shape[1] < 3 or len(np.unique(sample.sum(axis=1))) < 3 * _MIN_LEVELS:
        return None
    shapes = _shapes(sample)
    misfit = np.abs(shapes - _shapes(sample.sum(axis=1, keepdims=True) - sample)).max(axis=0)
    best = int(misfit.argmin())
    rest = np.delete(sample, best, axis=1)
    if np.isclose(sample[:, best].sum(), rest.sum(), 0.05):  # a plain total is not judged here
        return None
    # A zone that dwarfs the others is their sum's shape too, and a follower of it is no sum.
    nearest = np.abs(_shapes(rest) - shapes[:, [best]]).max(axis=0).min()
    return best if misfit[best] < min(_ALIKE, 0.1 * nearest) and nearest > 5 * _ALIKE else None


def of_another_size(
    names: Sequence[str], sample: Floats, *, places: bool
) -> tuple[list[int], str] | None:
    """Return the series whose size sets them apart from the rest, and how.

    Among series that are known to be `places`, some may be small, and only shares of 1 count.
    """
    sample = np.nan_to_num(sample)
    sizes = np.abs(sample).max(axis=0)
    order = [int(n) for n in np.argsort(sizes) if sizes[n] > 0]
    if len(order) < 2:
        return None
    largest, gaps = order[-1], sizes[order[1:]] / sizes[order[:-1]]
    for cut in np.flatnonzero(gaps >= 20).tolist():
        small, top, least = order[: cut + 1], sizes[order[cut]], sizes[order[cut + 1]]
        if top <= SHARE and least >= 20 and all(may_be_derived(names, n, largest) for n in small):
            return small, "holds only shares of 1, or ones and zeros"
        weather = top < _WEATHER and least > 500 and (gaps[cut] > 100 or cut == len(gaps) - 1)
        if weather and not places and all(is_unknown(names, n, largest) for n in small):
            return small, "is far smaller than the loads, like weather"
    if places:
        return None
    for n in order if sizes[largest] > _WEATHER else ():
        if sizes[n] == 1 and not (sample[:, n] % 1).any() and is_unknown(names, n, largest):
            return [n], "holds only ones and zeros"
    cut = int(gaps.argmax())
    small, large = order[: cut + 1], order[cut + 1 :]
    if gaps[cut] > _OTHER_UNIT and (len(large) < len(small) or sizes[small[-1]] >= _WEATHER):
        times = f"{gaps[cut]:,.0f} times as large as {names[small[-1]]}"
        return large, f"is {times} (if it is in kW, write that in its name)"
    return None


def is_unknown(names: Sequence[str], series: int, largest: int) -> bool:
    """Tell a name that gives no sign of being a load's or a place's."""
    said = outline(names[series])
    known = said.has(Says.LEVEL | Says.LANDMARK) or says_load(said)
    return not known and not _is_numbered(names, series, largest)


def may_be_derived(names: Sequence[str], series: int, largest: int) -> bool:
    """Tell a name that is more than a place's, as `North share` is, and has no unit of power."""
    said = outline(names[series])
    place = bool(said.place) and all(names_place((word,)) for word in said.place)
    known = place or said.has(Says.LANDMARK) or said.unit is not None
    return not known and not _is_numbered(names, series, largest)


def _is_numbered(names: Sequence[str], series: int, largest: int) -> bool:
    """Tell a letter, a number, or a name that is numbered like the largest series'."""
    stems = [re.sub(r"\d", "", name) for name in (names[series], names[largest])]
    alike = stems[0] == stems[1] and (series != largest or stems[0] != names[series])
    return len(names[series]) == 1 or not stems[0].strip() or alike


def _repeats(sample: Floats) -> dict[int, int]:
    """Return, for each series that repeats others, the first of them."""
    if len(sample) < _MIN_LEVELS:
        return {}
    first, sizes = np.arange(sample.shape[1]), np.abs(sample).mean(axis=0)
    order = np.argsort(np.median(sample, axis=0), kind="stable")
    near = np.abs(np.diff(sample[:, order])) <= 0.5 * _ALIKE * sizes[order[1:]]
    for at in np.flatnonzero(near.mean(axis=0) >= 0.9).tolist():
        pair = order[at : at + 2]
        one, other = sample[:, pair].T
        # Loads that hardly move are near each other without being one.
        moves = np.ptp(one) > 20 * np.median(np.abs(one - other))
        if moves and len(np.unique(one)) >= _MIN_LEVELS:
            first[np.isin(first, first[pair])] = first[pair].min()
    return {n: own for n, own in enumerate(first.tolist()) if own != n}


def _is_one_profile(sample: Floats, series: int) -> bool:
    """Tell whether a larger or smaller series has the same shape, as in loads made for a study."""
    sizes, shapes = np.abs(sample).mean(axis=0).clip(1e-9), _shapes(sample)
    rounding = 2 * half_digit(sample) * (1 / sizes + 1 / sizes[series])
    same = np.abs(shapes - shapes[:, [series]]).max(axis=0) <= (_ALIKE + rounding).clip(max=0.01)
    return bool((same & (np.abs(sizes / sizes[series] - 1) > 0.01)).any())


def _shapes(sample: Floats) -> Floats:
    sizes = np.abs(sample).mean(axis=0)
    return np.asarray(sample / np.where(sizes > 0, sizes, 1))


def _are_two_places(one: list[str], other: list[str]) -> bool:
    """`North` and `South` are, and `Fen area` and `Fen zone` are two words for one."""
    kinds = words.SERIES.values()
    return all(
        names_place(tuple(w for w in own if w not in rest and not any(k.search(w) for k in kinds)))
        for own, rest in ((one, other), (other, one))
    )
