"""MATPOWER's change tables, as far as they take branches and units out of service."""

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.grid_checks import refuse
from opfcore.formats.matpower.format import COLUMNS, INDEX_FUNCTIONS
from opfcore.formats.matpower.tables import Case, is_numeric
from opfcore.grid.model import Grid

# What `idx_ct` returns, in its order.
_CT = {
    **{"CT_LABEL": 1, "CT_PROB": 2, "CT_TABLE": 3, "CT_TBUS": 1, "CT_TGEN": 2, "CT_TBRCH": 3},
    **{"CT_TAREABUS": 4, "CT_TAREAGEN": 5, "CT_TAREABRCH": 6, "CT_ROW": 4, "CT_COL": 5},
    **{"CT_CHGTYPE": 6, "CT_REP": 1, "CT_REL": 2, "CT_ADD": 3, "CT_NEWVAL": 7, "CT_TLOAD": 7},
    **{"CT_TAREALOAD": 8, "CT_LOAD_ALL_PQ": 1, "CT_LOAD_FIX_PQ": 2, "CT_LOAD_DIS_PQ": 3},
    **{"CT_LOAD_ALL_P": 4, "CT_LOAD_FIX_P": 5, "CT_LOAD_DIS_P": 6, "CT_TGENCOST": 9},
    **{"CT_TAREAGENCOST": 10, "CT_MODCOST_F": -1, "CT_MODCOST_X": -2},
}
CONTAB_FUNCTIONS = INDEX_FUNCTIONS | {"idx_ct": _CT}
_WIDTH = _CT["CT_NEWVAL"]
_USUAL_NAMES = ("contab", "chgtab")


class StatusChanges(NamedTuple):
    """One entry for each row of the table. Those with one label are one outage."""

    label: Floats
    of_unit: Bools
    element: Ints  # a row of the grid's units or of its branches


def read_contab(variables: Case, grid: Grid) -> StatusChanges:
    """Return the outages in the variables of a `.m` or `.mat` file."""
    label, _, table, row, column, change, value = _table_among(variables).T
    of_unit = (table == _CT["CT_TGEN"]) & (column == COLUMNS["gen"]["GEN_STATUS"])
    of_branch = (table == _CT["CT_TBRCH"]) & (column == COLUMNS["branch"]["BR_STATUS"])

    def place(at: int) -> str:
        return f"row {at + 1} (label {label[at]:.15g})"

    refuse(~np.isfinite(label), place, "the label is not a number. Give it one.")
    refuse(
        ~(of_unit | of_branch) | ~np.isin(change, (_CT["CT_REP"], _CT["CT_REL"])) | (value != 0),
        place,
        "only a change of BR_STATUS in CT_TBRCH, or of GEN_STATUS in CT_TGEN, to 0 is modelled. "
        "Remove the rows that change anything else.",
    )
    refuse(row == 0, place, "row 0 takes out every element of its table. Name each by its row.")
    for marked, kind, count in (
        (of_branch, "branch", len(grid.branches.number)),
        (of_unit, "generator", len(grid.generators.number)),
    ):
        for at in np.flatnonzero(marked & ~np.isin(row, np.arange(count) + 1))[:1].tolist():
            raise InputError(
                f"{place(at)}: {grid.name} has no {kind} {row[at]:.15g}. Give its row in the case, "
                f"from 1 to {count:,}, and check that the table is for this case."
            )
    return StatusChanges(label, of_unit, row.astype(np.int64) - 1)


def _table_among(variables: Case) -> Floats:
    matrices = {name: value for name, value in variables.items() if is_numeric(value)}
    tables = {name: value for name, value in matrices.items() if value.shape[1] == _WIDTH}
    usual = {name: matrices[name] for name in _USUAL_NAMES if name in matrices}
    found = usual or tables or (matrices if len(matrices) == 1 else {})
    if len(found) > 1:
        raise InputError(f"holds several change tables ({', '.join(found)}). Save one alone.")
    for values in found.values():
        if not values.size or values.shape[1] == _WIDTH:
            return np.asarray(values, float).reshape(-1, _WIDTH)
    raise InputError(
        f"holds no change table. Give a matrix named contab with {_WIDTH} columns, in rows such as "
        "`1 0 CT_TBRCH 17 BR_STATUS CT_REP 0`."
    )
