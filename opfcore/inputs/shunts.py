"""Which shunts are switched, and over what range."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.grid_checks import bus_rows, refuse
from opfcore.formats.tables.advice import rewording_errors
from opfcore.formats.tables.lists import ListForm, read_lists
from opfcore.formats.tables.names import squash
from opfcore.formats.tables.settings import TableSettings
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts, marked_shunts

SHUNT_COLUMNS = ("bus", "min_mvar", "max_mvar")
_FORM = ListForm(
    spellings={squash(name): name for name in SHUNT_COLUMNS},
    required=SHUNT_COLUMNS,
    in_words="A file of switched shunts has the columns bus, min_mvar and max_mvar.",
)


def read_shunts(choice: str, grid: Grid) -> SwitchedShunts:
    """Return the shunts for `all`, `none` or the path of a file."""
    word = choice.strip().lower()
    if word in ("all", "none"):
        b = grid.buses.b_shunt
        low, high = marked.by_bus(grid) if (marked := marked_shunts(grid)) else (b, b)
        low, high = np.minimum(low, 0), np.maximum(high, 0)
        bus = np.flatnonzero(grid.buses.in_service & (low != high) & (word == "all"))
        return SwitchedShunts(bus, low[bus], high[bus])
    path = Path(choice).expanduser()
    if not path.is_file():
        raise InputError(f"{choice}: no such file of switched shunts. Give all, none or a file.")
    with rewording_errors():
        tables = list(read_lists(path, _FORM, TableSettings()))
        parts = [[*table.numbers("bus"), *table.numbers(*SHUNT_COLUMNS[1:])] for table in tables]
    places = [table.place(row) for table in tables for row in range(len(table.rows))]
    return shunts_between(grid, np.hstack(parts), places.__getitem__)


def shunts_between(grid: Grid, columns: Floats, place: Callable[[int], str]) -> SwitchedShunts:
    """Return checked shunts. `columns` is (3, shunts), in the order of `SHUNT_COLUMNS`."""
    for name, column in zip(SHUNT_COLUMNS, columns, strict=True):
        refuse(~np.isfinite(column), place, f"{name} is empty or not a number. Give it one.")
    numbers, low, high = columns
    rows = bus_rows(grid.buses.number, numbers, place)
    refuse(low > high, place, "min_mvar is above max_mvar. Correct them.")
    bus, first, same = np.unique(rows, return_index=True, return_inverse=True)
    refuse(
        first[same] != np.arange(len(rows)),
        place,
        "an earlier row has the same bus. Give each bus one row, with the range of all its shunts.",
    )
    kept = first[grid.buses.in_service[bus]]
    return SwitchedShunts(rows[kept], low[kept] / grid.base_mva, high[kept] / grid.base_mva)
