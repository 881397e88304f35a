"""Which of some named series are parts of one load, by what their names say.

The same rules serve the columns of a wide table, and the names and labels of a long one.
"""

from collections.abc import Callable, Sequence

import numpy as np

from opfcore.arrays import Floats
from opfcore.formats.tables.meaning import Meaning, names_place, outline
from opfcore.formats.tables.vocabulary import Says
from opfcore.inputs.loads.other_quantities import drop_other_quantities
from opfcore.inputs.loads.quantiles import MAX_NAMES, find_quantiles
from opfcore.inputs.loads.sifted import MANY, OUTSIDE, UNSAID, Sifted, believed, meanings, says_load


def sift(names: Sequence[str], values: Callable[[], Floats] | None, *, forecast: bool) -> Sifted:
    """Leave out what is not load. With `forecast`, prefer forecasts to actual load.

    `values` gives a sample as (rows, series), for the few cases that numbers decide.
    """
    sifted = Sifted(list(range(len(names))))
    if len(names) > MAX_NAMES and len(set(map(outline, names))) == 1:
        only = outline(names[0])  # thousands of names that differ only in a number
        if (
            only.place
            and not only.has(Says.OTHER | Says.SUPPLY)
            and not (only.unit and only.unit.foreign)
        ):
            return sifted
    said = meanings(names)
    drop_other_quantities(sifted, names, said)
    quantiles = find_quantiles([names[n] for n in sifted.kept])
    levels = {sifted.kept[n]: level for n, level in quantiles.items()}
    _keep_one_account(sifted, names, said, levels, values, forecast)
    if values and len(sifted.kept) > 2:
        _drop_counts(sifted, said, values)
    _keep_stated_loads(sifted, names, said, values)
    return sifted


def _keep_one_account(
    sifted: Sifted,
    names: Sequence[str],
    said: list[Meaning],
    quantiles: dict[int, float],
    values: Callable[[], Floats] | None,
    forecast: bool,
) -> None:
    """Keep the actual load or its forecast, and of a forecast's quantiles only the median."""
    predicted = {n for n in sifted.kept if said[n].has(Says.FORECAST) or n in quantiles}
    predicted.update(believed(said, sifted.kept, Says.SCHEDULE))
    if not predicted:
        return
    rest = [n for n in sifted.kept if n not in predicted]
    places = {said[n].place for n in predicted}
    actual = [n for n in rest if says_load(said[n]) or said[n].place in places]
    if rest and not forecast:
        total = [n for n in predicted if quantiles.get(n, 50) == 50][:1]
        fits = actual or all(names_place(said[n].place) for n in rest)
        sifted.unsure |= not fits and not _add_up(values, rest, total, 0.15)
        sifted.drop(sorted(predicted), "a forecast")
        return
    sifted.drop(rest, "not the forecast")
    sifted.unsure = False
    central = [n for n in sifted.kept if n not in quantiles]
    central = central or [n for n in sifted.kept if quantiles[n] == 50]
    if central:
        sifted.drop([n for n in sifted.kept if n not in central], "a quantile")
    else:
        sifted.unsure = True


def _drop_counts(sifted: Sifted, said: list[Meaning], values: Callable[[], Floats]) -> None:
    """Leave out a series that only says how many places there are, as `Num Load` does."""
    places = [n for n in sifted.kept if names_place(said[n].place)]
    others = [n for n in sorted({*sifted.kept} - {*places}) if not said[n].unit]
    if len(places) > 1 and others:
        marked = all(said[n].unit for n in places)
        counts = [n for n in others if marked or says_load(said[n])]
        sifted.drop([n for n in counts if (values()[:, n] == len(places)).all()], "a count")


def _keep_stated_loads(
    sifted: Sifted, names: Sequence[str], said: list[Meaning], values: Callable[[], Floats] | None
) -> None:
    """If some say that they are load, the others are not, unless they add up to it."""
    letters = all(len(names[n]) == 1 for n in sifted.kept)
    stated = [n for n in sifted.kept if says_load(said[n]) or _says_only_power(said[n])]
    rest = sorted(set(sifted.kept) - set(stated))
    if letters or not stated:
        return
    if not rest:
        sifted.unsure = False if any(says_load(said[n]) for n in stated) else sifted.unsure
        return
    whole = [n for n in stated if not said[n].place]
    slack = 0.1 if whole and said[whole[0]].has(Says.WHOLE) else 0.005
    places = all(names_place(said[n].place) for n in rest)
    may_be_parts = len(rest) > 1 and (places or not sifted.unsure)
    # Beside the total, other names of load lie outside it only if the rest fill it exactly.
    for total in (stated if len(stated) == 1 else whole) if may_be_parts else ():
        others = [n for n in stated if n != total]
        if others:
            fits = _add_up(values, rest, [total], 1e-5) and not _add_up(
                values, rest + others, [total], 1e-5
            )
        else:
            fits = _add_up(values, rest, [total], slack if places else min(slack, 0.03))
        if fits:
            sifted.drop([total], "a total")
            sifted.drop(others, OUTSIDE)
            return
    if not any(said[n].has(Says.LOAD) for n in whole) and _among_equals(values, stated, rest):
        sifted.unsure |= len(rest) < MANY * len(stated) or len(sifted.dropped) > len(rest) / MANY
        return
    # "Total" beside "North load" and "South load" is kept for checking them.
    totals = [n for n in rest if said[n].has(Says.WHOLE) and not said[n].place and not whole]
    sifted.drop([n for n in rest if n not in totals], UNSAID)
    sifted.unsure = False


def _says_only_power(said: Meaning) -> bool:
    power = said.has(Says.AMOUNT) or bool(said.unit and said.unit.size and not said.says)
    return power and not said.place


def _add_up(
    values: Callable[[], Floats] | None, parts: list[int], total: list[int], slack: float
) -> bool:
    if values is None or not total:
        return False
    sample = values()
    parts = [n for n in parts if not np.isnan(sample[:, n]).all()]
    summed, whole = sample[:, parts].sum(axis=1), sample[:, total[0]]
    off = np.abs(summed - whole) - np.minimum(0.5 * len(parts), 0.02 * np.abs(whole))
    known = ~np.isnan(off)
    return bool(known.any() and np.mean((off <= slack * np.abs(whole))[known]) >= 0.95)


def _among_equals(values: Callable[[], Floats] | None, stated: list[int], rest: list[int]) -> bool:
    """Tell `Steel load` among other buses from a system's load among its weather."""
    if values is None or len(rest) <= len(stated):
        return False
    sizes = np.nan_to_num(np.abs(values())).max(axis=0, initial=0)
    small = sizes[stated].sum() < 0.25 * sizes[rest].sum()
    return bool(small and np.mean(sizes[rest] > 0.1 * sizes[stated].max()) > 0.5)
