"""The units' costs, from the OPF data in a .rop file."""

import logging
from collections import Counter

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.formats.cost_curves import CostCurve
from opfcore.formats.grid_checks import check_distinct, refuse
from opfcore.formats.psse.records import Records
from opfcore.formats.psse.rop import read_rop
from opfcore.grid.model import Grid

logger = logging.getLogger(__name__)

_POLYNOMIAL, _LINEAR, _QUADRATIC = 1, 2, 3  # of CTYP
_NEEDS_OFFER = "so the unit needs an offer in a generator file."
_SAME_MW = 0.01


def read_costs(text: str, file: str, grid: Grid) -> dict[int, CostCurve]:
    """Return the curve of each unit that has one. `file` is the name of the .rop file."""
    data, points = read_rop(text, file, grid.name)
    dispatch, tables = data["dispatch"], data["table"]
    if not len(dispatch):
        logger.warning("%s: %s has no generator dispatch data, and so no costs.", grid.name, file)
    unit, table = _unit_rows(dispatch, grid), _rows_in(tables, dispatch, "table")
    known = unit >= 0
    dispatch.warn(~known, grid.name, "the case has no such unit, so this cost is not used.")
    refuse(known & _repeated(unit), dispatch.place, "the unit has two records. Remove one.")
    refuse(known & (table < 0), dispatch.place, "its dispatch table is not in the file. Add it.")
    shared = known & _repeated(np.where(known, table, -1))
    dispatch.warn(shared, grid.name, f"units that share a table are not modelled, {_NEEDS_OFFER}")
    unit, table = unit[known & ~shared], table[known & ~shared]
    _warn_of_limits(tables, table, grid, unit)
    _warn_of_held_units(dispatch.where(known & ~shared), tables["status"][table], grid, unit)
    curves = _curves(data, points, np.isin(np.arange(len(tables)), table), grid.name)
    pairs = zip(unit.tolist(), table.tolist(), strict=True)
    return {one: curves[row] for one, row in pairs if row in curves}


def _unit_rows(dispatch: Records, grid: Grid) -> Ints:
    """Return the unit of each record, or -1."""
    names = [] if grid.generators.name is None else grid.generators.name.tolist()
    rows = {name: row for row, name in enumerate(names)}
    keys = zip(dispatch.integers("ibus"), dispatch.identifiers("machid"), strict=True)
    return np.array([rows.get(f"{bus}_{unit}", -1) for bus, unit in keys], int)


def _rows_in(tables: Records, users: Records, field: str) -> Ints:
    """Return the row of the table that each user names, or -1."""
    numbers = tables.integers("table")
    check_distinct(numbers, tables.place)
    rows = {number: row for row, number in enumerate(numbers.tolist())}
    return np.array([rows.get(number, -1) for number in users.integers(field).tolist()], int)


def _repeated(values: Ints) -> Bools:
    counts = Counter(values.tolist())
    return np.array([counts[value] > 1 for value in values.tolist()], bool)


def _warn_of_limits(tables: Records, table: Ints, grid: Grid, unit: Ints) -> None:
    units, narrower = grid.generators, np.zeros(len(tables), bool)
    low, high = tables.numbers("pmin", -np.inf)[table], tables.numbers("pmax", np.inf)[table]
    inside = np.maximum(
        low - units.p_min[unit] * grid.base_mva, units.p_max[unit] * grid.base_mva - high
    )
    narrower[table] = units.in_service[unit] & (inside > _SAME_MW)
    tables.warn(
        narrower, grid.name, "its limits are not used. The unit keeps the case's PB and PT."
    )


def _warn_of_held_units(dispatch: Records, status: Floats, grid: Grid, unit: Ints) -> None:
    """Name the units that PSS/E's own OPF may move less than is done here, or not at all."""
    if not dispatch["disp"].any():  # as in the GO Competition's files, which use neither field
        return
    for marked, cause in (
        (status == 0, "its dispatch table has STATUS 0"),
        (dispatch["disp"] != 1, "its share of its dispatch table is not 1"),
    ):
        dispatch.warn(
            marked & grid.generators.in_service[unit],
            grid.name,
            f"{cause}, but the unit is dispatched from PB to PT at the table's cost. To hold it, "
            "give its p_mw in a generator file.",
        )


def _curves(
    data: dict[str, Records], points: list[Floats], used: Bools, name: str
) -> dict[int, CostCurve]:
    """Return the curve of each dispatch table that is used, at its price of fuel."""
    tables, linear, polynomial = data["table"], data["linear"], data["polynomial"]
    kind, fuel = tables.code("ctyp", range(1, 4)), tables["fuelcost"]
    row = np.where(
        kind == _LINEAR, _rows_in(linear, tables, "ctbl"), _rows_in(polynomial, tables, "ctbl")
    )
    quadratic = used & (kind == _QUADRATIC)
    tables.warn(quadratic, name, f"piecewise-quadratic costs are not modelled, {_NEEDS_OFFER}")
    used = used & ~quadratic
    refuse(used & (row < 0), tables.place, "its cost table is not in the file. Add it.")
    exponential = used & (kind == _POLYNOMIAL) & np.isin(row, np.flatnonzero(polynomial["costexp"]))
    tables.warn(exponential, name, f"exponential costs are not modelled, {_NEEDS_OFFER}")
    terms = np.transpose([polynomial[field] for field in ("cost", "costlin", "costquad")])
    return {
        n: CostCurve(linear.place(row[n]), points[row[n]] * [1, fuel[n]])
        if kind[n] == _LINEAR
        else CostCurve(polynomial.place(row[n]), terms[row[n]] * fuel[n])
        for n in np.flatnonzero(used & ~exponential).tolist()
    }
