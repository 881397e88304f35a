"""Which rows of a table count, by the labels in its other columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opfcore.errors import InputError
from opfcore.formats.tables import words
from opfcore.formats.tables.header import is_numeric
from opfcore.formats.tables.labels import MAX_LABELS, chosen_rows, distinct_labels
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.meaning import meaning
from opfcore.formats.tables.names import listing, series_key
from opfcore.formats.tables.sheet import Rows, Sheet, head_rows
from opfcore.formats.tables.units import parse_unit
from opfcore.formats.tables.vocabulary import Says
from opfcore.inputs.loads.mapping import mapped
from opfcore.inputs.loads.parts import sift
from opfcore.inputs.loads.quantiles import find_quantiles
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.sifted import UNSAID, says_load


def choose_rows(
    sheet: Sheet, layout: Layout, free: list[int], settings: LoadSettings, *, forecast: bool
) -> None:
    """Set `layout.where`, and leave only such rows in its header's sample."""
    header, operator = layout.header, layout.operator
    wanted: dict[int, Sequence[str]] = {
        header.find(name, "where", layout.file): values for name, values in settings.where or ()
    }
    usual = operator.forecast_where if forecast and operator.forecast_where else operator.where
    if settings.where is None:
        wanted = {n: (value,) for name, value in usual for n in header.matching(name)}
    _keep(layout, wanted)
    if not operator.name:
        _keep_by_meaning(sheet, layout, [n for n in free if n not in wanted], settings, forecast)
    if not layout.where:
        return None
    sample = _first_rows(sheet, layout)
    if not sample and settings.where is None and forecast and operator.forecast_where:
        return choose_rows(sheet, layout, free, settings, forecast=False)
    if not sample:
        found = labels_of(sheet, replace(layout, where={}), list(layout.where))
        has = "; ".join(f"{header.names[n]} has {listing(found[n])}" for n in found)
        asked = " and ".join(f"{header.names[n]} {' or '.join(wanted[n])}" for n in wanted)
        raise InputError(
            f"{layout.file} has no row of load{f' with {asked}' if asked else ''}: {has}. If some "
            "of those are load, choose them with loads.where."
        )
    layout.header = replace(header, sample=sample)
    layout.left_out += [
        f"rows whose {header.names[n]} is not {listing(values)}" for n, values in wanted.items()
    ]
    return None


def labels_of(sheet: Sheet, layout: Layout, columns: list[int]) -> dict[int, list[str]]:
    """Return the distinct cells of some columns in all the rows that count."""
    if not columns:
        return {}
    roles, header = layout.time.roles, layout.header
    timed = next(roles[role] for role in ("hour", "date", "day") if role in roles)
    batches = sheet.batches(header.skip, len(header.names))
    return distinct_labels(batches, columns, timed, layout.where)


def _keep(layout: Layout, wanted: dict[int, Sequence[str]]) -> None:
    layout.where |= {n: frozenset(map(series_key, values)) for n, values in wanted.items()}


def _keep_by_meaning(
    sheet: Sheet, layout: Layout, free: list[int], settings: LoadSettings, forecast: bool
) -> None:
    header = layout.header
    for column, labels in labels_of(sheet, layout, _label_columns(layout, free, settings)).items():
        if "" in labels or len(labels) >= MAX_LABELS:  # remarks, on some rows
            continue
        if words.UNIT_COLUMN.search(header.folded[column]):
            units = [parse_unit(label) for label in labels]
            foreign = {n for n, unit in enumerate(units) if unit and unit.size is None}
            dropped = (
                dict.fromkeys(foreign, "another unit") if any(u and u.size for u in units) else {}
            )
        else:
            dropped = _other_kinds(layout, column, labels, forecast)
            for n in mapped(labels, settings.mapping):
                dropped.pop(n, None)
        if dropped:
            _keep(layout, {column: [text for n, text in enumerate(labels) if n not in dropped]})
            gone = [labels[n] for n in dropped]
            layout.left_out += [f"rows of {labels[n]} ({why})" for n, why in dropped.items()]
            layout.warnings.append(
                f"{layout.file}: left out the rows whose {header.names[column]} is "
                f"{listing(gone)}. To choose the rows yourself, set loads.where."
            )


def _label_columns(layout: Layout, free: list[int], settings: LoadSettings) -> list[int]:
    """Return the columns that may say what a row holds. Only these cost a pass over the file."""
    header, found = layout.header, []
    for column in free if len(free) < MAX_LABELS else ():
        name = header.folded[column]
        places = any(level and names.search(name) for level, names in words.SERIES.items())
        if places or words.COMMENT.search(name):
            continue
        if words.UNIT_COLUMN.search(name) or words.QUANTILE.search(name):
            found.append(column)
        elif not is_numeric(header, column) and not settings.series:
            labels = list(dict.fromkeys(header.cells(column)))
            if any(meaning(label).is_measure for label in labels) or find_quantiles(labels):
                found.append(column)
    return found


def _other_kinds(layout: Layout, column: int, labels: list[str], forecast: bool) -> dict[int, str]:
    name = layout.header.folded[column]
    if words.QUANTILE.search(name):
        labels = [f"quantile {label}" if label[0].isdigit() else label for label in labels]
    sifted = sift(labels, None, forecast=forecast)
    if not sifted.kept and words.KIND.search(name):
        return sifted.dropped
    quantiles = find_quantiles(labels)
    stated = [
        n
        for n in sifted.kept
        if says_load(meaning(labels[n])) or meaning(labels[n]).has(Says.ACTUAL) or n in quantiles
    ]
    # "Measured" beside "Estimated" is a flag of quality, and "Wind" beside "Rain" the weather.
    return sifted.dropped if stated and set(sifted.dropped.values()) - {UNSAID} else {}


def _first_rows(sheet: Sheet, layout: Layout) -> Rows:
    header, time = layout.header, layout.time
    rows: Rows = []
    wanted = head_rows(len(header.names))
    for batch in sheet.batches(header.skip, len(header.names)):
        for row in np.flatnonzero(chosen_rows(batch, layout.where))[: wanted - len(rows)].tolist():
            cells = batch.cells(row)
            if any(cells[n] for n in time.roles.values()):
                rows.append(cells)
        if len(rows) >= wanted // 2:
            break
    return rows
