"""Arrays that carry labels, such as DataFrames: they are put in the case's order, or refused."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from opfcore.errors import InputError
from opfcore.formats.tables.names import listing, numbered, series_key
from opfcore.grid.model import Grid
from opfcore.inputs.elements import BranchFinder, UnitFinder

_BY_POSITION = "To go by position, give .to_numpy()."


@dataclass(frozen=True)
class _Elements:
    """The buses, units or branches of a grid, and the ways in which labels may name them."""

    word: str
    numbers: list[int]
    field: str  # of the grid, where a caller finds those
    finders: Sequence[Callable[[str], list[int]]]  # the first that places every label counts
    in_order: list[list[str]]  # labels that mean the case's order, though they may repeat


def in_case_order(
    grid: Grid, p_mw: Any, q_mvar: Any, generators: Any, branches: Any
) -> tuple[Any, Any, Any, Any]:
    """Return the arguments with their columns in the case's order, and rows in that of `p_mw`."""
    given = {"p_mw": (p_mw, _buses), "q_mvar": (q_mvar, _buses)}
    tables = {"generators": (generators, _units), "branches": (branches, _branches)}
    for what, (table, kind) in tables.items():
        for name in table if isinstance(table, Mapping) else ():
            given[f"{what}[{name!r}]"] = table[name], kind
    placed = {name: _placed(name, values, kind, grid) for name, (values, kind) in given.items()}
    frames = {name: own for name, own in placed.items() if isinstance(own, pd.DataFrame)}
    longest = max(map(len, frames.values()), default=0)
    # One row alone serves every snapshot.
    frames = {name: own for name, own in frames.items() if len(own) > 1 or longest == 1}
    placed |= _with_rows_alike(frames, may_reorder="p_mw" in frames)
    generators, branches = (
        {name: placed[f"{what}[{name!r}]"] for name in table}
        if isinstance(table, Mapping)
        else table
        for what, (table, _) in tables.items()
    )
    return placed["p_mw"], placed["q_mvar"], generators, branches


def columns_in_step(what: str, columns: Any) -> Any:
    """Return a dict of columns with each Series in the order of the first. Leave anything else."""
    if not isinstance(columns, Mapping):
        return columns
    series = {f"{what}[{k!r}]": own for k, own in columns.items() if isinstance(own, pd.Series)}
    plain = any(not isinstance(own, pd.Series) and not np.isscalar(own) for own in columns.values())
    alike = _with_rows_alike(series, may_reorder=not plain)
    return {name: alike.get(f"{what}[{name!r}]", own) for name, own in columns.items()}


def _placed(name: str, values: Any, kind: Callable[[Grid], _Elements], grid: Grid) -> Any:
    if hasattr(values, "to_pandas") and (hasattr(values, "coords") or hasattr(values, "schema")):
        values = values.to_pandas()  # of xarray, Arrow or Polars
    if isinstance(values, pd.Series):
        return values.iloc[_order(name, values.index, kind(grid))].to_numpy()
    if isinstance(values, pd.DataFrame):
        return values.iloc[:, _order(name, values.columns, kind(grid))]
    if isinstance(values, list | tuple) and any(isinstance(row, pd.Series) for row in values):
        return [_placed(name, row, kind, grid) for row in values]
    return values


def _order(name: str, index: "pd.Index[Any]", elements: _Elements) -> list[int]:
    """Return the place of each element's label."""
    labels, count, word = _texts(index), len(elements.numbers), elements.word
    as_given = list(range(count))
    by_position = len(labels) == count and (_is_default(labels) or labels in elements.in_order)
    tried = []
    for find in elements.finders:
        tried.append([rows[0] if len(rows := find(label)) == 1 else -1 for label in labels])
        if sorted(tried[-1]) != as_given:
            continue
        if by_position and tried[-1] != as_given:
            raise InputError(
                f"{name} has the labels {listing(labels)}, which could each name a {word} or stand "
                f"in the case's order. To go by label, select the columns {elements.field} in that "
                f"order. {_BY_POSITION}"
            )
        return [int(place) for place in np.argsort(tried[-1])]
    if by_position:
        return as_given
    rows = min(tried, key=lambda rows: rows.count(-1))
    if len(labels) != count and _is_default(labels):
        fault = f"has {len(labels):,} columns, and the grid needs {count:,}"
    elif unknown := [label for label, row in zip(labels, rows, strict=True) if row < 0]:
        fault = f"has labels that name no single {word}: {listing(unknown)}"
    elif twice := np.flatnonzero(np.bincount(np.array(rows, int)) > 1).tolist():
        fault = f"names {word} {elements.numbers[twice[0]]} more than once"
    else:
        lacking = sorted(set(as_given) - set(rows))
        fault = f"lacks {word} {listing([elements.numbers[row] for row in lacking])}"
    raise InputError(
        f"{name} {fault}. Give a column for each {word}, labelled as in {elements.field}."
        + " If they are in the case's order, give .to_numpy()." * (len(labels) == count)
    )


def _with_rows_alike(tables: Mapping[str, Any], *, may_reorder: bool) -> dict[str, Any]:
    """Return the tables with their rows in the order of the first.

    Without `may_reorder`, they go with rows that have no labels, so no order is known to be right.
    """
    alike, first, wanted = dict(tables), "", None
    for name, table in tables.items():
        index = table.index
        if wanted is None:
            first, wanted = name, index
        if len(index) != len(wanted) or index.equals(wanted):
            continue  # another length is refused with the shapes
        places = np.full(len(wanted), -1)
        with suppress(TypeError, ValueError, pd.errors.InvalidIndexError):
            places = index.get_indexer(wanted)
        same = np.array_equal(np.sort(places), np.arange(len(wanted)))
        default = [_is_default(_texts(own)) for own in (wanted, index)]
        if any(default) and not same:  # rows that were only counted go by position
            if default[0]:
                first, wanted, may_reorder = name, index, False
        elif same and ((may_reorder and not any(default)) or (np.diff(places) > 0).all()):
            alike[name] = table.iloc[places]
        else:
            how = "in another order than" if same else "with other labels than"
            raise InputError(
                f"{name} has its rows {how} those of {first}. Give both the same index. "
                + _BY_POSITION
            )
    return alike


def _texts(index: "pd.Index[Any]") -> list[str]:
    if isinstance(index, pd.MultiIndex):  # a pivot has the quantity as a level, over all columns
        levels = [_texts(index.get_level_values(level)) for level in range(index.nlevels)]
        levels = [level for level in levels if len(set(level)) > 1] or levels[-1:]
        return [" ".join(parts) for parts in zip(*levels, strict=True)]
    return [str(label).strip().removesuffix(".0") for label in index]


def _is_default(labels: Iterable[str]) -> bool:
    return all(label == str(place) for place, label in enumerate(labels))


def _buses(grid: Grid) -> _Elements:
    numbers, names = grid.buses.number.tolist(), [name.strip() for name in grid.buses.name]
    rows = {number: [row] for row, number in enumerate(numbers)}
    named: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        named.setdefault(series_key(name), []).append(row)

    def by_number(label: str) -> list[int]:
        level, number = numbered(label) or ("", 0)
        return rows.get(number, []) if level in (None, "bus") else []

    finders = [by_number, lambda label: named.get(series_key(label), [])]
    return _Elements("bus", numbers, "grid.buses.number", finders, [names])


def _units(grid: Grid) -> _Elements:
    units = grid.generators
    in_order = [grid.buses.number[units.bus].astype(str).tolist()]
    in_order += [] if units.name is None else [units.name.tolist()]
    finders = [UnitFinder(grid).matches]
    return _Elements("unit", units.number.tolist(), "grid.generators.number", finders, in_order)


def _branches(grid: Grid) -> _Elements:
    finder = BranchFinder(grid)

    def find(label: str) -> list[int]:
        try:
            return finder.rows(label, "")
        except InputError:
            return []

    return _Elements("branch", grid.branches.number.tolist(), "grid.branches.number", [find], [])
