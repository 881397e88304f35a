"""Which of a table's columns hold load, and why the others do not."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa

from opfcore.arrays import Floats
from opfcore.formats.tables import words
from opfcore.formats.tables.conventions import Operator
from opfcore.formats.tables.header import Header, is_numeric
from opfcore.formats.tables.meaning import meaning, names_place, outline
from opfcore.formats.tables.names import fold, listing
from opfcore.formats.tables.numbers import is_number, parse_numbers
from opfcore.formats.tables.units import parse_unit
from opfcore.formats.tables.vocabulary import Says
from opfcore.inputs.loads.doubts import not_one_load
from opfcore.inputs.loads.mapping import mapped
from opfcore.inputs.loads.parts import sift
from opfcore.inputs.loads.quantiles import find_quantiles
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.sifted import OTHER, OUTSIDE, UNSAID, Sifted


@dataclass
class Choice:
    """The columns still in the running, and an account of those that are out."""

    header: Header
    file: str
    columns: list[int]
    reactive: set[int] = field(default_factory=set)  # by their names
    left_out: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def drop(self, columns: list[int], reason: str, *, warn: bool = False) -> None:
        """Leave columns out, with a warning if one of them could be a load after all."""
        if not columns:
            return
        gone = set(columns)
        self.columns = [column for column in self.columns if column not in gone]
        names = [self.header.names[column] or f"column {column + 1}" for column in columns]
        self.left_out += [f"{name} ({reason})" for name in names]
        if warn:
            self.warnings.append(
                f"{self.file}: left out {listing(names)} ({reason}). To choose the columns "
                "yourself, set loads.load_columns."
            )


def choose_loads(
    choice: Choice, operator: Operator, settings: LoadSettings, *, long: bool, forecast: bool
) -> None:
    """Narrow the choice down to the columns of P and Q."""
    header = choice.header
    if settings.load_columns:
        stated = [header.find(name, "load_columns", choice.file) for name in settings.load_columns]
        others = sorted(set(choice.columns) - set(stated))
        choice.drop(others, "not in loads.load_columns")
        choice.columns = list(dict.fromkeys(stated))
        choice.reactive = _reactive(header, choice.columns)
        if not choice.reactive and (of_q := sorted(_reactive(header, others))):
            choice.warnings.append(
                f"{choice.file}: Q follows the nominal power factor. To use the file's, add its "
                f"columns to loads.load_columns, from {listing([header.names[n] for n in of_q])}."
            )
        return
    known = (forecast and header.matching(operator.forecast_column)) or header.matching(
        operator.load_column
    )
    known = [n for n in known if is_numeric(header, n)] or known
    labels = [n for n in choice.columns if n not in known and _is_label(header, n)]
    choice.drop([n for n in labels if long or known or _counts(header, n)], "a label")
    codes = {n for n in choice.columns if re.fullmatch("[A-Z]{2}", header.names[n])}
    labels = [n for n in labels if n in choice.columns and not (n in codes and len(codes) > 2)]
    choice.drop(labels, "a label, by its name", warn=True)
    texts = [n for n in choice.columns if not is_numeric(header, n) and n not in known]
    texts = [n for n in texts if not _is_damaged_load(header, n)]
    choice.drop(texts, "text", warn=not (long or known) and len(choice.columns) > len(texts) + 1)
    choice.reactive = _reactive(header, choice.columns)
    if known:
        wanted = choice.reactive | set(known)
        choice.drop([n for n in choice.columns if n not in wanted], "not the load")
        return
    choice.drop(header.matching(operator.other), "not a zone")
    if not long:
        _drop_lone_totals(choice)
    _sift(choice, [n for n in choice.columns if n in choice.reactive], forecast, reactive=True)
    active = [n for n in choice.columns if n not in choice.reactive]
    sifted = _sift(choice, active, forecast, quiet=long, mapping=settings.mapping)
    active = [active[n] for n in sifted.kept]
    amounts = [n for n in active if meaning(header.names[n]).is_measure] if long else []
    if len(amounts) == 1:
        choice.drop([n for n in active if n not in amounts], "not the load")
    elif sifted.unsure and not operator.name and not settings.names_places:
        why = "no name says that it is load, and some say that they are not"
        raise not_one_load(choice.file, [header.names[n] for n in active], why, long=False)


def _drop_lone_totals(choice: Choice) -> None:
    """Leave out the total of Q where only P is given by place, or the other way round."""
    said = {n: outline(choice.header.names[n]) for n in choice.columns}
    by_place = [n for n, own in said.items() if names_place(own.place)]
    kinds = {n in choice.reactive for n in by_place}
    others = [n for n in said if kinds == {n not in choice.reactive}]
    wholes = [n for n in others if said[n].has(Says.WHOLE) and not said[n].place]
    if len(by_place) > 1 and wholes and all(n in wholes or not said[n].unit for n in others):
        given = any(cell.strip("0.,") for n in wholes for cell in choice.header.cells(n))
        lost = given and kinds == {False}
        choice.drop(others if kinds == {True} else wholes, "not given by place", warn=lost)


def _sift(
    choice: Choice,
    columns: list[int],
    forecast: bool,
    *,
    reactive: bool = False,
    quiet: bool = False,
    mapping: Path | None = None,
) -> Sifted:
    header = choice.header
    names = [
        f"{header.names[n]} [{header.units[n]}]"
        if n in header.units and parse_unit(header.units[n])
        else f"{header.names[n]} {header.notes.get(n, '')}".strip()
        for n in columns
    ]
    sifted = sift(names, cache(lambda: _numbers(header, columns)), forecast=forecast)
    sifted.keep(mapped([header.names[n] for n in columns], mapping))
    by_reason = defaultdict(list)
    for index, reason in sifted.dropped.items():
        by_reason[reason].append(columns[index])
    for reason, dropped in by_reason.items():
        if not (reactive and reason == UNSAID):
            choice.drop(
                dropped, reason, warn=reason in (OTHER, OUTSIDE) or (reason == UNSAID and not quiet)
            )
    return sifted


def _numbers(header: Header, columns: list[int]) -> Floats:
    """Return the first rows as (rows, columns), with NaN for whatever is no number."""
    cells = pa.array([row[n] for row in header.sample for n in columns], pa.string())
    values, _ = min((parse_numbers(cells, mark) for mark in ".,"), key=lambda read: read[1].sum())
    return np.where(np.isfinite(values), values, np.nan).reshape(-1, len(columns))


def _reactive(header: Header, columns: list[int]) -> set[int]:
    quantiles = {columns[n] for n in find_quantiles([header.names[n] for n in columns])}
    names = ((n, header.names[n]) for n in columns if n not in quantiles)
    return {
        n
        for n, name in names
        if words.REACTIVE.search(fold(name) if name.endswith("]") else header.folded[n])
    }


def _is_label(header: Header, column: int) -> bool:
    name = header.folded[column]
    if header.names[column] in ("", "#") or words.BOOKKEEPING.search(name):
        return True
    return bool(words.ALTERNATIVE.search(name) or words.IDENTIFIER.search(name))


def _is_damaged_load(header: Header, column: int) -> bool:
    """Text under `Load` is an error to report, but under `Load zone` it is a name."""
    said = meaning(header.names[column])
    measured = said.has(Says.LOAD | Says.AMOUNT) or said.unit is not None
    return measured and (not said.place or said.unit is not None)


def _counts(header: Header, column: int) -> bool:
    """Tell row numbers and codes from loads: ID is Idaho too, and NO is Norway."""
    cells = [cell for cell in header.cells(column) if is_number(cell)]
    if not all(cell.isdecimal() and len(cell) < 19 for cell in cells):
        return False
    numbers = set(map(int, cells))
    return not numbers or max(numbers) - min(numbers) < max(len(cells), 7)
