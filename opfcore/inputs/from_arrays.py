"""Snapshots as a caller of the library gives them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike, fspath

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Floats, flatten
from opfcore.errors import InputError
from opfcore.formats.tables.names import suggestion
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.inputs.elements import unit_label
from opfcore.inputs.generators.conflict import Conflict, forbid
from opfcore.inputs.generators.offers import as_steps
from opfcore.inputs.generators.quantities import ALL, IN_WORDS, LIMITS, count_steps
from opfcore.inputs.generators.rules import (
    ROUNDING_MW,
    check_can_run,
    check_cells,
    limit_of,
    require_costs,
    with_units,
)
from opfcore.inputs.labelled import columns_in_step
from opfcore.inputs.shunts import SHUNT_COLUMNS, read_shunts, shunts_between
from opfcore.problem.snapshots import Snapshots


def snapshots_from_arrays(grid: Grid, p_mw: ArrayLike, q_mvar: ArrayLike | None) -> Snapshots:
    """Return checked snapshots. Without `q_mvar` each bus keeps its nominal power factor."""
    p = _as_table("p_mw", p_mw)
    if q_mvar is not None:
        snapshots = Snapshots.untimed(p, _as_table("q_mvar", q_mvar))
        _require_loads(grid, snapshots)
        return snapshots
    _require_loads(grid, Snapshots.untimed(p, p))
    loaded = grid.buses.p_load != 0
    ratio = grid.buses.q_load / np.where(loaded, grid.buses.p_load, 1)
    return Snapshots.untimed(p, np.where(loaded, p * ratio, grid.buses.q_load * grid.base_mva))


def snapshots_if_given(
    grid: Grid, p_mw: ArrayLike | None, q_mvar: ArrayLike | None
) -> Snapshots | None:
    """Like `snapshots_from_arrays`, for a caller whose loads are optional."""
    if p_mw is None and q_mvar is not None:
        raise InputError("q_mvar was given without p_mw. Give both, p_mw alone, or neither.")
    return None if p_mw is None else snapshots_from_arrays(grid, p_mw, q_mvar)


def with_operations(
    grid: Grid,
    snapshots: Snapshots,
    generators: Mapping[str, ArrayLike] | None = None,
    branches: Mapping[str, ArrayLike] | None = None,
    switched_shunts: str | PathLike[str] | Mapping[str, ArrayLike] | None = None,
) -> Snapshots:
    """Return the snapshots with their own units, branches and shunts, by the rules for files.

    `generators` has the generator file's columns as keys, and `branches` has `status` and
    `rating_mva`. Each is (snapshots, elements) or (elements,), with NaN for the case's value.
    `switched_shunts` is `all`, `none`, a file, or that file's columns.
    """
    if generators is not None:
        snapshots = _with_generators(grid, snapshots, generators)
    if branches is not None:
        snapshots = _with_branches(grid, snapshots, branches)
    if switched_shunts is not None:
        snapshots = replace(snapshots, shunts=_shunts(grid, switched_shunts))
    return snapshots


def require_usable(grid: Grid, snapshots: Snapshots) -> None:
    """Refuse arrays of the wrong shape, what is not a number, and a unit that cannot run."""
    _require_loads(grid, snapshots)
    _require_shapes(grid, snapshots)
    _require_sound_units(grid, snapshots)
    require_costs(grid, snapshots)
    if snapshots.shunts is not None:
        _require_sound_shunts(grid, snapshots.shunts)


def _require_loads(grid: Grid, snapshots: Snapshots) -> None:
    for name, load in (("p_mw", snapshots.p_mw), ("q_mvar", snapshots.q_mvar)):
        if load.shape != (len(snapshots), grid.bus_count):
            raise InputError(
                f"{name} has the shape {load.shape}, and {grid.name} needs"
                f" ({len(snapshots)}, {grid.bus_count}): a row for each snapshot, and a column for"
                " each bus in the case's order."
            )
        if not np.isfinite(load).all():
            row, bus = np.argwhere(~np.isfinite(load))[0]
            raise InputError(
                f"{name} is {load[row, bus]} at bus {grid.buses.number[bus]} in snapshot {row}"
                " (counted from 0). Give a number for every bus."
            )


def _require_shapes(grid: Grid, snapshots: Snapshots) -> None:
    for name, given in flatten(snapshots).items():
        if name in ("p_mw", "q_mvar", "timestamps") or name.startswith("shunts."):
            continue
        # With another shape, selecting a snapshot would select a unit or a branch instead.
        elements = grid.branches if name in ("rating_mva", "closed") else grid.generators
        shape = len(snapshots), len(elements.number)
        is_flag = name in ("status", "closed")
        if (
            given.shape[:2] != shape
            or given.ndim != 2 + name.startswith("costs.")
            or (given.dtype != bool if is_flag else np.isnan(given).any())
        ):
            fault, kind = ("is not boolean", "booleans") if is_flag else ("holds NaN", "numbers")
            raise InputError(
                f"{name} has the shape {given.shape}, or {fault}. {grid.name} needs {kind} for"
                f" {shape}: a row for each snapshot, and a column for each unit or branch."
            )


def _require_sound_units(grid: Grid, snapshots: Snapshots) -> None:
    on = grid.generators.in_service if snapshots.status is None else snapshots.status
    with _placing_conflicts(grid):
        if (started := on & ~grid.generators.in_service).any():
            check_can_run(grid, started)
        for names in (LIMITS[:2], LIMITS[2:]):
            if any(getattr(snapshots, name) is not None for name in names):
                low, high = (limit_of(grid, snapshots, name) for name in names)
                problem = f"{names[0]} is {{}}, above {names[1]}, {{}}. Correct one of them."
                forbid(on & (low > high + ROUNDING_MW), names, problem, low, high)


def _require_sound_shunts(grid: Grid, shunts: SwitchedShunts) -> None:
    alike = shunts.bus.shape == shunts.b_min.shape == shunts.b_max.shape
    on_grid = ((shunts.bus >= 0) & (shunts.bus < grid.bus_count)).all()
    if not (alike and on_grid and (shunts.b_min <= shunts.b_max).all()):
        raise InputError(
            f"The switched shunts do not fit {grid.name}. Give each one of its buses, and a "
            "minimum that is not above the maximum."
        )


def _with_generators(
    grid: Grid, snapshots: Snapshots, generators: Mapping[str, ArrayLike]
) -> Snapshots:
    _require_known("generators", generators, ALL, IN_WORDS)
    shape = len(snapshots), len(grid.generators.number)
    given = {
        name: _by_element(f"generators[{name!r}]", values, shape, "unit")
        for name, values in generators.items()
    }
    ever_on = (given["status"] == 1).any(axis=0) if "status" in given else np.zeros(shape[1], bool)
    with _placing_conflicts(grid):
        check_cells(given)
        return with_units(grid, snapshots, as_steps(given, count_steps(given)), ever_on)


def _with_branches(
    grid: Grid, snapshots: Snapshots, branches: Mapping[str, ArrayLike]
) -> Snapshots:
    _require_known("branches", branches, ("status", "rating_mva"), "status or rating_mva")
    shape = len(snapshots), len(grid.branches.number)
    for name, given in branches.items():
        values = _by_element(f"branches[{name!r}]", given, shape, "branch")
        if name == "status":
            wrong, fix = (values != 0) & (values != 1), "Give 1 for closed or 0 for open."
            closed = grid.branches.in_service if snapshots.closed is None else snapshots.closed
            snapshots = replace(snapshots, closed=closed & (values != 0))
        else:
            wrong, fix = values <= 0, "Give a rating above 0, or infinity for no limit."
            usual = grid.branches.rating * grid.base_mva
            usual = usual if snapshots.rating_mva is None else snapshots.rating_mva
            snapshots = replace(snapshots, rating_mva=np.where(np.isnan(values), usual, values))
        for row, branch in np.argwhere(wrong & ~np.isnan(values))[:1]:
            raise InputError(
                f"Branch {grid.branches.number[branch]} in snapshot {row} (counted from 0): "
                f"{name} is {values[row, branch]:g}. {fix}"
            )
    return snapshots


def _shunts(grid: Grid, given: str | PathLike[str] | Mapping[str, ArrayLike]) -> SwitchedShunts:
    if isinstance(given, str | PathLike):
        return read_shunts(fspath(given), grid)
    _require_known("switched_shunts", given, SHUNT_COLUMNS, "bus, min_mvar and max_mvar")
    given = columns_in_step("switched_shunts", given)
    try:
        columns = np.array(np.broadcast_arrays(*(given[name] for name in SHUNT_COLUMNS)), float)
        columns = columns.reshape(3, np.size(given["bus"]))
    except (KeyError, TypeError, ValueError):
        raise InputError(
            "switched_shunts needs bus, min_mvar and max_mvar, each with a number for every shunt."
        ) from None
    return shunts_between(grid, columns, lambda row: f"switched_shunts, entry {row} (from 0)")


def _require_known(what: str, given: object, known: Sequence[str], in_words: str) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be a dict of arrays. Its keys are {in_words}.")
    for name in given:
        if name not in known:
            raise InputError(
                f"{what} has the key {name!r}, which is not known.{suggestion(str(name), known)} "
                f"Its keys are {in_words}."
            )


def _by_element(name: str, given: ArrayLike, shape: tuple[int, int], element: str) -> Floats:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, with NaN for the case's: {error}") from error
    if values.shape not in (shape, shape[1:], (1, shape[1])):
        raise InputError(
            f"{name} has the shape {values.shape}. Give {shape}, with a row for each snapshot and "
            f"a column for each {element} in the case's order, or {shape[1:]} for all snapshots."
        )
    return np.broadcast_to(values, shape)


@contextmanager
def _placing_conflicts(grid: Grid) -> Iterator[None]:
    try:
        yield
    except Conflict as conflict:
        row, unit = conflict.cell
        raise InputError(
            f"Snapshot {row} (counted from 0), {unit_label(grid, unit)}: {conflict}"
        ) from None


def _as_table(name: str, values: ArrayLike) -> Floats:
    try:
        return np.atleast_2d(np.asarray(values, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, as (snapshots, buses): {error}") from error
