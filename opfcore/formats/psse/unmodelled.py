"""Warnings that name what a PSS/E case holds and the grid does not."""

import logging

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from opfcore.formats.psse.records import Case, Records
from opfcore.grid.model import Grid

logger = logging.getLogger(__name__)

_LEFT_OUT = "not modelled, so the grid is solved without it."
_FREE = "the scheduled interchange is not held, so areas exchange whatever is cheapest."
# By section: the field that is 0 where a record has no effect, and how the others are read.
_UNMODELLED = {
    "ntermdc": ("mdc", _LEFT_OUT),
    "facts": ("mode", _LEFT_OUT),
    "gne": (None, _LEFT_OUT),
    "indmach": ("stat", f"{_LEFT_OUT} Give its power as a load."),
    "area": ("pdes", _FREE),
    "iatrans": ("ptran", _FREE),
    "voltagedroop": ("status", "not modelled, so its units' voltages are dispatched."),
    "interface": (None, "its limits are not held."),
    "msline": (None, "its sections are separate branches, so an outage must name each."),
}


def warn_of_unmodelled(case: Case, grid: Grid) -> None:
    """Log a warning for each kind of record that would change the answer."""
    for section, (field, reading) in _UNMODELLED.items():
        records = case[section]
        records.warn(
            records[field] != 0 if field else np.ones(len(records), bool), grid.name, reading
        )
    line = case["acline"]
    # Programs that leave BP out have MET in its place, and a length in MET's.
    bypassed = (line.numbers("bp", 0) == 1) & np.isin(line.texts("met"), ("", "1", "2"))
    line.warn(
        bypassed & line.status(),
        grid.name,
        "BP is 1, and a bypass is not modelled, so the branch keeps its impedance. To bypass it, "
        "give it an X of 0.0001.",
    )
    header = case["caseid"]
    by_current = header["xfrrat"][0] > 0 or header["nxfrat"][0] > 0
    if by_current and np.isfinite(grid.live.branches.rating).any():
        logger.warning("%s: current limits are held as MVA limits at nominal voltage.", grid.name)
    _warn_of_split_buses(case, grid.name)


def _warn_of_split_buses(case: Case, name: str) -> None:
    """A substation's nodes add nothing to its buses, unless open switches part their equipment."""
    nodes, switches, terminals = case["subnode"], case["subswd"], case["subterm"]
    if not len(terminals):
        return
    rows: dict[tuple[float, float], int] = {}

    def rows_of(records: Records, field: str) -> list[int]:
        keys = zip(records["isub"].tolist(), records[field].tolist(), strict=True)
        return [rows.setdefault(key, len(rows)) for key in keys]

    dead = rows_of(nodes.where(nodes["stat"] == 0), "inode")
    at, closed = rows_of(terminals, "inode"), switches.where(switches["stat"] != 0)
    ends = np.array([rows_of(closed, "inode"), rows_of(closed, "jnode")], int)
    ends = ends[:, ~np.isin(ends, dead).any(axis=0)]
    links = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(rows),) * 2)
    part = connected_components(links, directed=False)[1][at]
    _, first, bus = np.unique(terminals["ibus"], return_index=True, return_inverse=True)
    terminals.warn(
        part != part[first][bus],
        name,
        "open switches part it from other equipment of its bus. Switches inside substations are "
        "not modelled, so the bus stays whole, and the equipment keeps its own status.",
    )
