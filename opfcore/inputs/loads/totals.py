"""Totals: series that sum the others, and must never be added to them."""

import re
from dataclasses import replace

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.names import fold, listing, numbered, series_key
from opfcore.formats.tables.operators import Operator
from opfcore.formats.tables.zones import wall_text
from opfcore.inputs.loads.collate import SheetLoads
from opfcore.inputs.loads.columns import is_generic
from opfcore.inputs.loads.settings import LoadSettings

_DISAGREEING = 0.005  # of the total
_ROUNDING = 2e-4


def without_totals(part: SheetLoads, operator: Operator, settings: LoadSettings) -> SheetLoads:
    """Return the table without its totals, its empty series and those outside the system."""
    values = part.p_mw if part.p_mw is not None else part.q_mvar
    assert values is not None
    names, warnings = part.series, list(part.warnings)
    wanted = {series_key(name) for name in settings.series or ()}
    reasons = dict.fromkeys(np.flatnonzero(np.isnan(values).all(axis=0)).tolist(), "empty")
    if part.p_mw is not None and part.q_mvar is not None:
        for column in reasons:
            if not np.isnan(part.q_mvar[:, column]).all():
                raise InputError(
                    f"{part.reading.file} has Q but no P for {names[column]}. Add its P, or name "
                    "both columns alike, such as north_mw and north_mvar."
                )
    if reasons:
        empty = listing([names[column] for column in reasons])
        warnings.append(f"{part.reading.file}: left out {empty}, with no values at all.")
    if operator.series:
        outside = [
            n for n, name in enumerate(names) if not re.fullmatch(operator.series, fold(name))
        ]
        if len(outside) < len(names):
            reasons |= dict.fromkeys(outside, f"outside {operator.name}")
    inside = [column for column in range(len(names)) if column not in reasons]
    totals = _totals(part, values, inside, operator, settings, warnings)
    reasons |= dict.fromkeys(totals, "a total")
    if wanted:
        unwanted = [n for n, name in enumerate(names) if series_key(name) not in wanted]
        reasons = {n: reasons.get(n, "not in loads.series") for n in unwanted}
    elif totals:
        parts = [column for column in inside if column not in totals]
        warnings += _disagreement(part, values, parts, totals)
    kept = [column for column in range(len(names)) if column not in reasons]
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


def _totals(
    part: SheetLoads,
    values: Floats,
    inside: list[int],
    operator: Operator,
    settings: LoadSettings,
    warnings: list[str],
) -> list[int]:
    names, file = part.series, part.reading.file
    if settings.totals is not None:
        stated = {series_key(name) for name in settings.totals}
        return [column for column in inside if series_key(names[column]) in stated]
    pattern = re.compile(f"^(?:{operator.totals})$") if operator.totals else words.TOTAL
    named = [column for column in inside if pattern.search(fold(names[column]))]
    if len(named) == len(inside):  # "North total" and "South total" are parts of "Total"
        named = [n for n in named if is_generic(words.TOTAL.sub("", fold(names[n])))]
    parts = [column for column in inside if column not in named]
    if not parts or settings.series:
        return named if parts else []
    unsure = [n for n in parts if is_generic(names[n]) and len(names[n]) > 1 and len(parts) > 1]
    if {fold(name) for name in names} == {"p", "q"}:
        raise InputError(f"{file} has P and Q in rows of their own. Give each a column or a file.")
    if len(parts) == 1 and named and not operator.totals and part.level is None:
        unsure = named
    if unsure and not settings.load_columns:
        rest = [column for column in parts if column not in unsure]
        if _misfit(values, rest, unsure[0]).mean() > 0.05:
            raise InputError(
                f"{file}: {names[unsure[0]]} is not the sum of "
                f"{listing([names[n] for n in rest])}, so either could be the load. Choose with "
                "loads.load_columns or loads.series."
            )
        return sorted({*named, *unsure})
    return named or _unnamed_total(part, values, parts, warnings)


def _unnamed_total(
    part: SheetLoads, values: Floats, parts: list[int], warnings: list[str]
) -> list[int]:
    """Find a total by its numbers. A numbered bus or area can equal the rest by design."""
    if len(parts) < 3 or all(numbered(part.series[column]) for column in parts):
        return []
    sample = values[:: len(values) // 2000 + 1][:, parts]
    sample = sample[~np.isnan(sample).any(axis=1)]
    if not len(sample):
        return []
    index = int(np.abs(sample).sum(axis=0).argmax())
    total, name = sample[:, index], part.series[parts[index]]
    off = np.abs(sample.sum(axis=1) - 2 * total)
    rounding = 0.5 * len(parts) ** 0.5 if (sample == sample.round()).all() else 0.01 * len(parts)
    exact = np.mean(off <= _ROUNDING * np.abs(total) + rounding) >= 0.8
    if (
        numbered(name)
        or not total.any()
        or not (exact or np.mean(off <= 0.03 * np.abs(total)) >= 0.95)
    ):
        return []
    # Series that follow one profile keep their ratios, so a chance match would last all day.
    shares = sample[total != 0] / total[total != 0, None]
    if not exact or len(sample) == 1 or (len(parts) == 3 and np.ptp(shares, axis=0).max() < 1e-3):
        warnings.append(
            f"{part.reading.file}: {name} is close to the sum of the other series, and is kept as "
            "one of them. If it is their total, name it in loads.totals."
        )
        return []
    warnings.append(
        f"{part.reading.file}: {name} equals the sum of the other series and is left out as their "
        "total. To keep it, set loads.totals = []."
    )
    return [parts[index]]


def _misfit(values: Floats, parts: list[int], total: int) -> Floats:
    """Return 1 for each moment at which the parts do not add up to the total, else 0."""
    summed = values[:, parts].sum(axis=1)
    rounding = 0.5 * len(parts) * (values[:, total] == values[:, total].round())
    allowed = np.maximum(
        _DISAGREEING * np.abs(values[:, total]), np.minimum(rounding, 0.02 * np.abs(summed))
    )
    return np.asarray(np.abs(summed - values[:, total]) > allowed, float)


def _disagreement(
    part: SheetLoads, values: Floats, parts: list[int], totals: list[int]
) -> list[str]:
    total = max(totals, key=lambda column: np.nansum(np.abs(values[:, column])))
    rows = np.flatnonzero(_misfit(values, parts, total))
    if not len(rows):
        return []
    return [
        f"{part.reading.file}: the series do not add up to the total {part.series[total]} at "
        f"{len(rows):,} of {len(values):,} times. At {wall_text(part.moments[rows[0]])} UTC they "
        f"give {values[rows[0], parts].sum():,.1f} against {values[rows[0], total]:,.1f}. The "
        "series are used; loads.totals and loads.series decide."
    ]
