"""The units' costs, from the OPF data in a .rop file."""

import logging
from collections import Counter

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.cost_curves import CostCurve
from opfcore.formats.grid_checks import check_distinct, refuse
from opfcore.formats.psse.layouts import COST_POINT, OPF_SECTIONS
from opfcore.formats.psse.lines import Lines, count_of
from opfcore.formats.psse.records import Records
from opfcore.grid.model import Grid

logger = logging.getLogger(__name__)

_POLYNOMIAL, _LINEAR, _QUADRATIC = 1, 2, 3  # of CTYP
_NEEDS_OFFER = "so the unit needs an offer in a generator file."
_SAME_MW = 0.01


def read_costs(text: str, file: str, grid: Grid) -> dict[int, CostCurve]:
    """Return the curve of each unit that has one. `file` is the name of the .rop file."""
    data, points = _sections(text, file, grid.name)
    dispatch, tables = data["dispatch"], data["table"]
    unit, table = _unit_rows(dispatch, grid), _rows_in(tables, dispatch, "table")
    known = unit >= 0
    dispatch.warn(~known, grid.name, "the case has no such unit, so this cost is not used.")
    refuse(known & _repeated(unit), dispatch.place, "the unit has two records. Remove one.")
    refuse(known & (table < 0), dispatch.place, "its dispatch table is not in the file. Add it.")
    shared = known & _repeated(np.where(known, table, -1))
    dispatch.warn(shared, grid.name, f"units that share a table are not modelled, {_NEEDS_OFFER}")
    unit, table = unit[known & ~shared], table[known & ~shared]
    _warn_of_limits(tables, table, grid, unit)
    curves = _curves(data, points, np.isin(np.arange(len(tables)), table), grid.name)
    pairs = zip(unit.tolist(), table.tolist(), strict=True)
    return {one: curves[row] for one, row in pairs if row in curves}


def _sections(text: str, file: str, name: str) -> tuple[dict[str, Records], list[Floats]]:
    """Return the sections that costs need, and the points of each piecewise-linear table."""
    lines, counted_as = Lines(text, bare_names=True), f"{file}, line"
    data = {key: Records(section, None, counted_as) for key, section in OPF_SECTIONS.items()}
    points, unread = Records(COST_POINT, None, counted_as), []
    counts: list[int] = []
    try:
        if not (first := lines.take("first")).ends_section:
            raise InputError(
                f"line {first.number} is not the 0 that begins a whole set of OPF data. Give a "
                ".rop file that PSS/E wrote, or move this one away."
            )
        for key, section in OPF_SECTIONS.items():
            # Costs are complete once the tables that the units name have been read.
            if (counts or len(data["polynomial"])) and lines.peek() is None:
                break
            for line in lines.section(section.what):
                if key in ("linear", "quadratic"):
                    count = count_of(line, max(len(line.cells) - 1, 1), "the number of points")
                    pairs = [lines.take(section.what) for _ in range(count)]
                    for pair in pairs if key == "linear" else ():
                        _add(points, pair.cells, pair.number)
                    counts += [count] * (key == "linear")
                    line = line._replace(cells=line.cells[:1])
                if section.lines:
                    _add(data[key], line.cells, line.number)
                elif section.what not in unread:
                    unread.append(section.what)
            lines.end_section()
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if unread:
        logger.warning("%s, %s: not modelled, and so not read: %s.", name, file, ", ".join(unread))
    return data, np.split(
        np.transpose([points["mw"], points["cost"]]), np.cumsum(counts, dtype=int)
    )


def _add(records: Records, cells: list[str], line: int) -> None:
    if len(cells) > len(records.known):
        raise InputError(
            f"line {line} has {len(cells)} fields, and a {records.section.what} has at most "
            f"{len(records.known)}. Check the lines above it, and put names in quotation marks."
        )
    records.add(cells, line)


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
