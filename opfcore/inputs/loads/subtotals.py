"""Totals that nest, found by their numbers: zones within regions within the whole."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from opfcore.arrays import Floats

MAX_SERIES = 150
_MAX_TRIED = 14  # series of which every subset is tried
_MAX_RETRIES = 30
_ROUNDING = 2e-4
_METERING = 0.005

Sums = dict[int, frozenset[int]]  # the parts of each total


def find_sums(sample: Floats, eligible: Sequence[bool], slack: float = 0) -> Sums:
    """Return each series that is the sum of others which are no sums themselves.

    `sample` is (rows, series) with no NaN. Only the `eligible` series can be sums. They may
    miss their parts by rounding, and by a share `slack` of themselves.
    """
    sums: Sums = {}
    leaves: list[int] = []
    digit = half_digit(sample)
    for series in np.argsort(sample.sum(axis=0), kind="stable").tolist():
        total = sample[:, series]
        if not total.any():
            continue
        guesses = _guesses(sample, series, sorted(leaves), digit) if eligible[series] else []
        fitting = (parts for parts in guesses if _fits(sample, series, parts, digit, slack))
        if parts := next(fitting, None):
            sums[series] = frozenset(parts)
        else:
            leaves.append(series)
    return sums


def find_hierarchy(sample: Floats, eligible: Sequence[bool]) -> Sums | None:
    """Return the sums if they are a whole and its regions, which is no chance even if inexact."""
    sizes = sample.sum(axis=0)
    if not 2 * sizes.max() < sizes.sum() < 4.1 * sizes.max():
        return None
    first = find_sums(sample, eligible, _METERING)
    # A zone that equals two others by chance hides the region that it is in.
    suspects = (own for count in range(3) for own in combinations(first, count))
    for zones in islice(suspects, _MAX_RETRIES if len(sizes) <= 40 else 1):
        allowed = [may and n not in zones for n, may in enumerate(eligible)]
        sums = find_sums(sample, allowed, _METERING) if zones else first
        counts = [len(parts) for parts in sums.values() if len(parts) > 1]
        if (
            len(counts) > 2
            and max(counts) + len(sums) == len(sizes)
            and form_a_tree(sums, len(sizes))
        ):
            return sums
    return None


def is_no_chance(sample: Floats, total: int, parts: frozenset[int]) -> bool:
    """Tell a sum from a chance match. Series that follow one profile match all day, if at all."""
    own, whole = sample[:, sorted(parts)], sample[:, total]
    in_proportion = np.outer(whole, own.sum(axis=0) / (whole.sum() or 1))
    misfit = np.abs(own.sum(axis=1) - whole).mean()
    # With few rows, one of the very many subsets of a large table always fits.
    enough = len(sample) >= max(3, sample.shape[1] // 4)
    return enough and np.abs(own - in_proportion).max() > 10 * max(misfit, half_digit(sample))


def adds_to_the_digit(sample: Floats, total: int) -> bool:
    """Tell whether a series is just the sum of all others, and they do not follow one profile."""
    whole, digit = sample[:, total], half_digit(sample)
    in_proportion = np.outer(whole, sample.sum(axis=0) / (whole.sum() or 1))
    exact = np.abs(sample.sum(axis=1) - 2 * whole).max() < 0.1 * digit
    return bool(exact and np.abs(sample - in_proportion).max() > 1.4 * digit)


def form_a_tree(sums: Sums, series: int) -> bool:
    """Tell whether two or more sums nest without overlap, and leave none of the series out."""
    nested = all(a <= b or b <= a or not a & b for a, b in combinations(sums.values(), 2))
    covered = frozenset().union(*sums.values())
    return len(sums) > 1 and nested and len(covered) + len(sums) == series


def _guesses(sample: Floats, total: int, leaves: list[int], digit: float) -> Iterator[list[int]]:
    if not leaves:
        return
    yield leaves
    # A subtotal mostly stands right after its parts, or right before them.
    for side in ([n for n in leaves if n < total][::-1], [n for n in leaves if n > total]):
        reached = np.cumsum(sample[:, side].sum(axis=0)) - sample[:, total].sum()
        if side:
            yield side[: int(np.abs(reached).argmin()) + 1]
    if len(sample) >= len(leaves):
        from scipy.optimize import nnls  # slow to import, and most files never need it

        try:
            weights = nnls(sample[:, leaves], sample[:, total])[0]
        except RuntimeError:  # it did not converge, as with series that are all alike
            weights = np.zeros(len(leaves))
        yield [n for n, weight in zip(leaves, weights, strict=True) if weight > 0.5]
    if len(leaves) <= _MAX_TRIED:
        means, every = sample.mean(axis=0), np.zeros(1)
        for leaf in leaves:
            every = np.concatenate([every, every + means[leaf]])
        for subset in np.argsort(np.abs(every - means[total]), kind="stable")[:8].tolist():
            yield [leaf for bit, leaf in enumerate(leaves) if subset >> bit & 1]


def _fits(sample: Floats, total: int, parts: list[int], digit: float, slack: float) -> bool:
    off = np.abs(sample[:, parts].sum(axis=1) - sample[:, total])
    allowed = digit * (len(parts) + 1) ** 0.5 * 1.2 * (len(parts) > 1)
    # Telemetry adds up less exactly than arithmetic, and only many rows can tell that from chance.
    allowed += max(slack, _ROUNDING if len(sample) >= 24 else 1e-9) * np.abs(sample[:, total])
    return bool(parts) and np.mean(off <= allowed) >= 0.8


def half_digit(sample: Floats) -> float:
    """Return the most by which the values were rounded."""
    digits = next((n for n in range(3) if np.allclose(sample, sample.round(n), 0, 1e-9)), 3)
    return 0.5 / 10.0**digits
