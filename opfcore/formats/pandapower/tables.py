"""A pandapower network's tables as plain values.

pandapower's own `from_json` imports the modules that a file names. Here a file is only parsed.
"""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.grid_checks import (
    bus_rows,
    check_base,
    check_bus_count,
    check_distinct,
    refuse,
    whole_numbers,
)
from opfcore.formats.pandapower.other_formats import known_format, other_json

READ = {"bus", "switch", "line", "trafo", "trafo3w", "impedance", "dcline", "shunt", "ward"}
READ |= {"load", "motor", "storage", "sgen", "gen", "ext_grid", "poly_cost", "pwl_cost"}
FORMATS = ("2", "3")
# Other programs have a `bus` too, but none of these beside it.
OWN_KEYS = {"format_version", "f_hz", "sn_mva", "ext_grid"}
# How a Fernet token starts, which is what `to_json` writes when it is given a key.
ENCRYPTED = "gAAAAA"
# Any other table with an element in service is refused, including those of later releases.
NO_EFFECT = ("protection",)
UNMODELLED = {
    "xward": "extended wards",
    "controller": "controllers",
    "asymmetric_load": "unbalanced loads",
    "asymmetric_sgen": "unbalanced generators",
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
    **dict.fromkeys(("bus_dc", "line_dc", "vsc"), "DC grids with converters"),
}


class Table:
    """One table. A missing cell is None."""

    def __init__(self, name: str, index: Sequence[Any], columns: Mapping[str, Sequence[Any]]):
        self.name = name
        self.index = index
        self.columns = columns

    def __len__(self) -> int:
        return len(self.index)

    def place(self, row: int) -> str:
        """Name a row by its index."""
        return f"{self.name} {self.index[row]!s:.40}"

    def ids(self) -> Ints:
        """Return the index, by which other tables refer to this one."""
        ids = whole_numbers(self._floats(self.index, "index"), self.place, "index")
        check_distinct(ids, self.place)
        return ids

    def cells(self, column: str) -> Sequence[Any]:
        """Return a column as it is."""
        return self.columns.get(column, [None] * len(self))

    def numbers(self, column: str, default: float | Floats = np.nan) -> Floats:
        """Return a column as numbers, with `default` in its empty cells."""
        values = self._floats(self.cells(column), column)
        return np.where(np.isnan(values), default, values)

    def required(self, column: str, rows: Bools | None = None) -> Floats:
        """Return a column that needs a number in these rows, or else in all in service."""
        values = self.numbers(column)
        missing = np.isnan(values) & (self.in_service if rows is None else rows)
        refuse(missing, self.place, f"{column} has no value. Give it one.")
        return values

    def flags(self, column: str, *, default: bool = False) -> Bools:
        """Return a column as truth values."""
        return np.asarray(self.numbers(column, default) != 0)

    def texts(self, column: str) -> NDArray[np.object_]:
        """Return a column as text, empty where it has none."""
        texts = ["" if cell is None else str(cell) for cell in self.cells(column)]
        return np.array(texts, dtype=object)

    @property
    def in_service(self) -> Bools:
        """Which rows are switched on."""
        return self.flags("in_service", default=True)

    def unmodelled(self, rows: Bools, what: str, fix: str) -> None:
        """Refuse these rows, where they are in service."""
        refuse(rows & self.in_service, self.place, f"{what} are not modelled. {fix}")

    def _floats(self, cells: Sequence[Any], column: str) -> Floats:
        values = [as_number(cell) for cell in cells]
        wrong = np.array([value is None for value in values], dtype=bool)
        refuse(wrong, self.place, f"{column} is not a number. Correct it.")
        return np.array(values, dtype=float)


class PandapowerNet:
    """A network's tables, and the numbers that all of them depend on."""

    def __init__(self, tables: Mapping[str, Table], settings: Mapping[str, Any]) -> None:
        version = str(settings.get("format_version") or settings.get("version"))
        if version.partition(".")[0] not in FORMATS:
            raise InputError(
                f"the network is in pandapower's format {version:.20}, and only formats "
                f"{' and '.join(FORMATS)} are read. Save it again with pandapower 3."
            )
        for name, table in tables.items():
            if name not in (*READ, *NO_EFFECT) and "in_service" in table.columns:
                what = UNMODELLED.get(name, "elements of this kind")
                table.unmodelled(table.in_service, what, "Replace it, or take it out of service.")
        self._tables = tables
        check_bus_count(len(self["bus"]))
        self.base_mva = check_base(as_number(settings.get("sn_mva")), "sn_mva")
        self.hertz = check_base(as_number(settings.get("f_hz")), "f_hz")
        self.bus_number = self["bus"].ids()
        self.bus_on = self["bus"].in_service
        self.bus_kv = self["bus"].numbers("vn_kv")
        refuse(self.bus_on & ~(self.bus_kv > 0), self["bus"].place, "vn_kv is not above 0. Set it.")

    def __getitem__(self, name: str) -> Table:
        return self._tables.get(name, Table(name, [], {}))

    def buses_of(self, table: Table, column: str = "bus") -> Ints:
        """Return the rows of the buses that a column names."""
        named = table.required(column, np.ones(len(table), dtype=bool))
        return bus_rows(self.bus_number, named, table.place)

    def energised(self, table: Table, column: str = "bus") -> Bools:
        """Say which rows are in service at a bus that is in service."""
        return np.asarray(table.in_service & self.bus_on[self.buses_of(table, column)])


def as_number(cell: Any) -> float | None:
    """Return a cell as a number: NaN if it is empty, and None if it is something else."""
    with suppress(TypeError, ValueError, OverflowError):
        return math.nan if cell is None else float(cell)
    return None


def network_from_object(net: Mapping[str, Any]) -> PandapowerNet:
    """Return the tables of a live network, which is left as it is."""
    if not hasattr(net.get("bus"), "columns"):
        raise known_format(net) or InputError(
            "there is no bus table. Give a pandapower network, or a case's file."
        )
    tables = {
        name: Table(name, frame.index.tolist(), {key: _cells(c) for key, c in frame.items()})
        for name, frame in net.items()
        if hasattr(frame, "columns") and _matters(name, "in_service" in frame.columns)
    }
    return PandapowerNet(tables, net)


def _cells(column: Any) -> list[Any]:
    return [None if gap else cell for cell, gap in zip(column.tolist(), column.isna(), strict=True)]


def _matters(name: str, has_status: bool) -> bool:
    return name in READ or (has_status and not name.startswith(("_", "res_")))


def network_from_json(text: str) -> PandapowerNet:
    """Return the tables of what `pandapower.to_json` wrote."""
    if text.startswith(ENCRYPTED):
        raise InputError("the file is encrypted. Write it with to_json and no encryption_key.")
    document = _parsed(text, "the file")
    net = _contents(document)
    if isinstance(net, str) and net.lstrip().startswith("{"):
        net = _parsed(net, "the network")
    if not isinstance(net, dict) or "bus" not in net or OWN_KEYS.isdisjoint(net):
        raise other_json(document)
    entries = {name: _contents(entry) for name, entry in net.items()}
    bus = _table("bus", entries["bus"])
    check_bus_count(len(bus))  # before the work of parsing the other tables
    tables = {
        name: bus if name == "bus" else _table(name, entry)
        for name, entry in entries.items()
        if _matters(name, isinstance(entry, str) and '"in_service"' in entry)
    }
    return PandapowerNet(tables, entries)


def _contents(entry: Any) -> Any:
    return entry.get("_object", entry) if isinstance(entry, dict) else entry


def _parsed(text: str, what: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{what} is not valid JSON ({error}). Write it again with pandapower.to_json."
        ) from error


def _table(name: str, entry: Any) -> Table:
    match _parsed(entry, f"the {name} table") if isinstance(entry, str) else entry:
        case {"columns": list(names), "index": list(index), "data": list(rows)}:
            whole = all(isinstance(row, list) and len(row) == len(names) for row in rows)
            if whole and len(rows) == len(index):
                cells = zip(*rows, strict=True)
                return Table(name, index, dict(zip(map(str, names), cells, strict=False)))
    raise InputError(f"the {name} table is damaged. Write it again with pandapower.to_json.")
