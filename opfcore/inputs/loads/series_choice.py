"""The series that make up the load, once their values are known."""

import re
from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.meaning import names_place
from opfcore.formats.tables.names import fold, listing, series_key
from opfcore.inputs.loads.collate import SheetLoads
from opfcore.inputs.loads.doubts import doubt, not_one_load
from opfcore.inputs.loads.mapping import mapped
from opfcore.inputs.loads.parts import sift
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.sifted import OTHER, OUTSIDE, UNSAID, meanings, says_load
from opfcore.inputs.loads.strays import (
    check_repeats,
    may_be_derived,
    of_another_size,
    restating_the_sum,
)
from opfcore.inputs.loads.table import LoadTable
from opfcore.inputs.loads.totals import Totals

_SAMPLE_ROWS = 2000
_FITTING = 0.005  # of a total


def only_loads(
    part: SheetLoads, layout: Layout, settings: LoadSettings, *, forecast: bool = False
) -> SheetLoads:
    """Return the table without its totals, its empty series, and whatever else is no part."""
    values = part.p_mw if part.p_mw is not None else part.q_mvar
    assert values is not None
    names, warnings, operator = part.series, list(part.warnings), layout.operator
    reasons = _empty(part, values, warnings)
    if operator.series:
        outside = [
            n for n, name in enumerate(names) if not re.fullmatch(operator.series, fold(name))
        ]
        if len(outside) < len(names):
            reasons |= dict.fromkeys(outside, f"outside {operator.name}")
    sample = values[:: len(values) // _SAMPLE_ROWS + 1]
    long = not part.headings
    chosen = bool(settings.series or (settings.load_columns and not long))
    # A publisher's layout, a column of buses or zones, or the user's word is reason enough.
    trusted = chosen or bool(operator.name or part.level) or settings.names_places
    if long and not (chosen or operator.name or part.level == "bus"):
        reasons |= _not_loads(part, sample, reasons, settings, forecast, trusted, warnings)
    inside = [column for column in range(len(names)) if column not in reasons]
    totals = Totals(part, values, sample, operator, settings, trusted, chosen, warnings)
    found = totals.among(inside)
    reasons |= dict.fromkeys(found, "a total")
    if wanted := {series_key(name) for name in settings.series or ()}:
        unwanted = [n for n, name in enumerate(names) if series_key(name) not in wanted]
        reasons = {n: reasons.get(n, "not in loads.series") for n in unwanted}
    kept = [column for column in range(len(names)) if column not in reasons]
    by_numbers = not (chosen or settings.names_places or part.level == "bus" or part.p_mw is None)
    if by_numbers:
        strays = _strays(part, sample, kept, found, trusted, warnings)
        reasons, kept = reasons | strays, [n for n in kept if n not in strays]
    if found and not wanted:
        totals.check(kept, found)
    if wanted or settings.totals is not None:
        totals.check_chosen(kept)
    written = [(part.headings or names)[n] for n in kept]
    if by_numbers and _off_the_total(sample, kept, found) > _FITTING:
        setting = "series" if long else "load_columns"
        warnings += check_repeats(part.reading.file, written, sample[:, kept], setting)
    if not trusted and part.p_mw is not None:
        why = doubt(written, sample[:, kept]) or (long and _named_by_kind(layout, written))
        if why:
            raise not_one_load(part.reading.file, written, why, long=long)
    left_out = (*part.reading.left_out, *(f"{names[n]} ({why})" for n, why in reasons.items()))
    cut = slice(None) if not reasons else kept
    return replace(
        part,
        series=[names[column] for column in kept],
        p_mw=None if part.p_mw is None else part.p_mw[:, cut],
        q_mvar=None if part.q_mvar is None else part.q_mvar[:, cut],
        reading=replace(part.reading, left_out=left_out),
        warnings=warnings,
    )


def checked_across_files(
    table: LoadTable, parts: list[SheetLoads], settings: LoadSettings
) -> LoadTable:
    """Doubt the series that no one file has side by side, as those of one file are doubted."""
    together = max(len(part.series) for part in parts) == len(table.series)
    if together or settings.series or settings.names_places or table.level == "bus":
        return table
    names, sample = table.series, table.p_mw[:: len(table) // _SAMPLE_ROWS + 1]
    if not table.level and (odd := of_another_size(names, sample, places=False)):
        raise not_one_load(table.source, names, f"{names[odd[0][0]]} {odd[1]}", long=True)
    doubts = check_repeats(table.source, names, sample, "series")
    return replace(table, warnings=(*table.warnings, *doubts))


def _strays(
    part: SheetLoads,
    sample: Floats,
    kept: list[int],
    totals: list[int],
    trusted: bool,
    warnings: list[str],
) -> dict[int, str]:
    """Return the series that their numbers show to be no parts, and refuse those in doubt."""
    names, own = [(part.headings or part.series)[n] for n in kept], sample[:, kept]
    file, long = part.reading.file, not part.headings
    # A long table's column of areas may well name a tiny one, and hardly a share.
    odd = None if long and trusted else of_another_size(names, own, places=trusted)
    sure, restating = False, restating_the_sum(own)
    if restating is not None and may_be_derived(names, restating, int(np.nansum(own, 0).argmax())):
        sure = odd is not None and odd[0] == [restating]
        odd = [restating], "is the sum of the others on another scale"
    odd = odd or _outside_the_total(names, sample, kept, totals)
    if odd is None:
        return {}
    strays, why = [kept[n] for n in odd[0]], f"{names[odd[0][0]]} {odd[1]}"
    rest = sorted({*kept} - {*strays})
    with_them, without = (_off_the_total(sample, parts, totals) for parts in (kept, rest))
    if not sure and with_them < min(_FITTING, without / 2):
        return {}
    if not sure and without >= min(_FITTING, with_them / 2):
        raise not_one_load(file, names, why, long=long)
    warnings.append(
        f"{file}: left out {listing([names[n] for n in odd[0]])}, since {why}. To choose the "
        f"series yourself, set loads.{'series' if long else 'load_columns'}."
    )
    return dict.fromkeys(strays, "no part of the load, by its values")


def _outside_the_total(
    names: list[str], sample: Floats, kept: list[int], totals: list[int]
) -> tuple[list[int], str] | None:
    """Find the few names that are no place's, if the places alone add up to the total."""
    if not totals:
        return None
    others = [n for n, said in enumerate(meanings(names)) if not names_place(said.place)]
    rest = sorted({*kept} - {kept[n] for n in others})
    with_them, without = (_off_the_total(sample, parts, totals) for parts in (kept, rest))
    outside = 0 < len(others) < len(rest) and without < min(_FITTING, with_them / 10)
    return (others, "is no part of the file's total") if outside and with_them < 0.1 else None


def _off_the_total(sample: Floats, parts: list[int], totals: list[int]) -> float:
    """Return the share by which the parts miss the total that they fit best, if there is one."""
    whole = sample[:, totals]
    off = np.abs(sample[:, parts].sum(axis=1, keepdims=True) - whole)
    sizes = np.nansum(np.abs(whole) + 0 * off, axis=0)
    return float((np.nansum(off, axis=0)[sizes > 0] / sizes[sizes > 0]).min(initial=np.inf))


def _named_by_kind(layout: Layout, names: list[str]) -> str | None:
    column = layout.series_column or 0
    if len(names) < 2 or not words.QUANTITY.search(layout.header.folded[column]):
        return None
    if all(says_load(said) or names_place(said.place) for said in meanings(names)):
        return None
    return f"the column {layout.header.names[column]} names kinds, and not places"


def _empty(part: SheetLoads, values: Floats, warnings: list[str]) -> dict[int, str]:
    empty = np.flatnonzero(np.isnan(values).all(axis=0)).tolist()
    if part.p_mw is not None and part.q_mvar is not None:
        for column in empty:
            if not np.isnan(part.q_mvar[:, column]).all():
                raise InputError(
                    f"{part.reading.file} has Q but no P for {part.series[column]}. Add its P, or "
                    "name both columns alike, such as north_mw and north_mvar."
                )
    if empty:
        names = listing([part.series[column] for column in empty])
        warnings.append(f"{part.reading.file}: left out {names}, with no values at all.")
    return dict.fromkeys(empty, "empty")


def _not_loads(
    part: SheetLoads,
    sample: Floats,
    out: dict[int, str],
    settings: LoadSettings,
    forecast: bool,
    trusted: bool,
    warnings: list[str],
) -> dict[int, str]:
    """Judge a long table's names as a wide one's columns were judged."""
    file, left = part.reading.file, [n for n in range(len(part.series)) if n not in out]
    names = [part.series[n] for n in left]
    if {fold(name) for name in names} == {"p", "q"}:
        raise InputError(f"{file} has P and Q in rows of their own. Give each a column or a file.")
    sifted = sift(names, lambda: sample[:, left], forecast=forecast)
    sifted.keep(mapped(names, settings.mapping))
    if part.level:  # one zone with "load" in its name does not make the others less so
        sifted.dropped = {n: why for n, why in sifted.dropped.items() if why != UNSAID}
    if len(sifted.dropped) == len(names) or (sifted.unsure and not trusted):
        why = "no name says that it is load, and some say that they are not"
        raise not_one_load(file, [names[n] for n in sifted.kept] or names, why, long=True)
    if doubtful := [
        names[n] for n, why in sifted.dropped.items() if why in (OTHER, OUTSIDE, UNSAID)
    ]:
        warnings.append(
            f"{file}: left out {listing(doubtful)}, by their names. To choose the series yourself, "
            "set loads.series."
        )
    return {left[n]: why for n, why in sifted.dropped.items()}
