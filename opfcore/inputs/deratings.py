"""What an outage file leaves of each branch and unit."""

import re

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.grid_checks import refuse
from opfcore.formats.tables.names import squash
from opfcore.grid.model import Grid
from opfcore.inputs.generators.rules import limit_of
from opfcore.inputs.generators.shares import looks_like_share
from opfcore.inputs.loads.table import Times
from opfcore.inputs.outage_columns import AMOUNTS
from opfcore.inputs.outage_table import OutageTable

_ROUNDING_MW = 0.5  # of published values
# People write these for "nothing", and the other marks for "not known".
_NOTHING = re.compile(r"\W+|none", re.IGNORECASE)
_PARTIAL = re.compile(r"derat|de-rat|partial", re.IGNORECASE)


def read_deratings(
    table: OutageTable, grid: Grid, element: Ints, of_unit: Bools, times: tuple[Times, Times]
) -> tuple[Floats, Floats]:
    """Return each row's rating in MVA and maximum in MW. Both are NaN if its element is out."""
    rating, left, lost, installed = table.numbers(*AMOUNTS)
    in_mw = ~np.isnan(left) | ~np.isnan(lost)
    unit, branch = np.where(of_unit, element, 0), np.where(of_unit, 0, element)
    lowest, highest = (limit_of(grid, None, name)[unit] for name in ("p_min_mw", "p_max_mw"))
    size = np.where(np.isnan(installed), highest, installed)
    # An operator's column for what is available is clear, whatever the case takes for the size.
    clear = squash(table.headings.get("p_max_mw", "")) != "pmaxmw"
    for wrong, problem in (
        (
            of_unit & ~np.isnan(rating),
            "rating_mva is for branches. To derate a unit, give what is left as p_max_mw.",
        ),
        (
            ~of_unit & in_mw,
            "MW are for units. To derate a branch, give what is left as rating_mva.",
        ),
        (rating <= 0, "rating_mva is not above 0. Leave it empty to take the branch out."),
        (
            (left < 0) | (lost < 0),
            "the MW are below 0. Give what is left as p_max_mw, or what is lost as reduction_mw.",
        ),
        (
            np.isnan(left) & (lost > 0) & np.isinf(size),
            "the unit has no maximum to reduce. Give what is left as p_max_mw.",
        ),
        (
            (np.abs(left + lost - size) > _ROUNDING_MW) & (not clear),
            "p_max_mw is what is left, and with the reduction it does not make the unit's maximum. "
            "Correct one, or rename it installed_mw if it is the unit's usual size.",
        ),
    ):
        refuse(wrong, table.place, problem)
    out = np.isnan(rating) & ~in_mw
    _check_unknown(table, out & ~of_unit, "branch", ["rating_mva"])
    _check_unknown(table, out & of_unit, "unit", ["p_max_mw", "reduction_mw"])

    amount = np.fmax(rating, np.where(np.isnan(left), lost, left))
    usual = np.where(of_unit, highest, grid.branches.rating[branch] * grid.base_mva)
    p_max = np.where(np.isnan(left), size - lost, left)
    for marked, reading in (
        (
            looks_like_share(amount, usual),
            "the value is at most 1, and is read as MW or MVA. If it is a share, or in per unit, "
            "convert it.",
        ),
        (
            left >= highest,
            "what is left is not below the case's maximum, so the row takes nothing from that. If "
            "the column gives the size of a unit that is out, rename it installed_mw.",
        ),
        (
            lost > 2 * size,
            "the reduction is over twice the unit's maximum, and takes it out. Check that it is in "
            "MW, and for this unit.",
        ),
        (
            (p_max > 0) & (p_max < lowest),
            "what is left is below the unit's minimum, which falls with it. If the unit cannot "
            "run so low, give 0 to take it out.",
        ),
        (
            _overlapping(np.isnan(left) & (lost > 0) & (p_max > 0), element, lost, *times),
            "the unit has two reductions at once. The larger counts: if they add up, give a row "
            "with their sum for that time.",
        ),
    ):
        table.doubt(marked, reading)
    return rating, np.where(p_max > 0, p_max, np.nan)


def _check_unknown(table: OutageTable, out: Bools, kind: str, names: list[str]) -> None:
    """Keep a derating whose value is not known from passing for an outage."""
    partial = np.array([bool(_PARTIAL.search(cell)) for cell in table.cells["type"]], bool)
    refuse(
        out & partial,
        table.place,
        f"it is a derating with no {' or '.join(names)}. Give the value, or another type if the "
        f"{kind} is out.",
    )
    # A file with no empty cell, such as R writes, has a mark in the place of each.
    no_blank = all(map(all, table.written.values()))
    marks = {cell for name in table.written.keys() - AMOUNTS for cell in table.written[name]}
    marks = marks | {"NULL", "null", "NaN", "nan"} if no_blank else set()
    marks |= {"nan"} if table.sheet.named_columns else set()  # Parquet has two kinds of empty cell
    unused = {*table.written.get("branch", ()), *table.written.get("generator", ())}
    for name in table.written.keys() & names:
        cells, heading = table.written[name], table.headings[name]
        doubtful = np.zeros(len(cells), bool)
        for row in np.flatnonzero(out).tolist():
            cell = cells[row]
            if cell and cell not in marks and not _NOTHING.fullmatch(cell):
                raise InputError(
                    f"{table.place(row)}, column {heading}: {cell!r} does not say what is left of "
                    f"the {kind}. Give the value, or leave the cell empty if the {kind} is out."
                )
            # Only in our own columns is an empty cell known to mean an outage.
            doubtful[row] = cell not in unused if cell else squash(heading) != squash(name)
        table.doubt(
            doubtful,
            f"{heading} has no value, so the {kind} is out. If it is only derated, give one.",
        )


def _overlapping(marked: Bools, unit: Ints, lost: Floats, start: Times, end: Times) -> Bools:
    """Say which marked rows begin during another of their unit that they do not repeat."""
    found = np.zeros(len(marked), bool)
    running: dict[int, list[int]] = {}
    for row in sorted(np.flatnonzero(marked).tolist(), key=start.__getitem__):
        others = [other for other in running.get(unit[row], ()) if not end[other] <= start[row]]
        found[row] = any((start[other], lost[other]) != (start[row], lost[row]) for other in others)
        running[unit[row]] = [*others, row]
    return found
