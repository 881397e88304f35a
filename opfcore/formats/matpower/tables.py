"""The tables of a MATPOWER case, by column name."""

import logging
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from opfcore.arrays import Floats
from opfcore.errors import InputError
from opfcore.formats.grid_checks import check_bus_count
from opfcore.formats.matpower.format import COLUMNS, KNOWN_FIELDS, REQUIRED_COLUMNS, UNMODELLED

logger = logging.getLogger(__name__)

Case = Mapping[str, Any]
_BUS_TABLE = re.compile(r"\n[ \t]*+(?:\w++\.)?bus[ \t]*+=[ \t]*+\[[^\]]*+")
_ROW = re.compile(r"[\[;\n][ \t]*+[0-9]")


class Table:
    """One table. An optional column that it lacks reads as zeros."""

    def __init__(self, case: Case, name: str, width: int | None = None) -> None:
        self.name = name
        values, required = case.get(name), REQUIRED_COLUMNS[name]
        if is_empty(values):
            values = np.zeros((0, required))
        if not is_numeric(values):
            raise InputError(f"{name} is not a table of numbers. Make it a full, real matrix.")
        self.values: Floats = np.asarray(values, dtype=float)[:, :width]
        if self.values.shape[1] < required:
            raise InputError(
                f"the {name} table has {self.values.shape[1]} columns, and needs {required}: "
                f"{', '.join(list(COLUMNS[name])[:required])}. Add the missing ones."
            )

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, column: str) -> Floats:
        index = COLUMNS[self.name][column] - 1
        # Adding zero copies the column and turns -0 into 0, so equal cases hash alike.
        return self.values[:, index] + 0.0 if index < self.values.shape[1] else np.zeros(len(self))

    def place(self, row: int) -> str:
        """Name a row, with the buses that help to find it."""
        count = {"bus": 1, "gen": 1, "gencost": 0}.get(self.name, 2)
        buses = " to ".join(f"{bus:.15g}" for bus in self.values[row, :count])
        return f"{self.name} row {row + 1}" + (f" (bus {buses})" if buses else "")


def is_numeric(value: Any) -> bool:
    """Say whether a field is a matrix of numbers."""
    return isinstance(value, np.ndarray) and value.dtype != object


def is_empty(value: Any) -> bool:
    """Say whether a field is missing or holds nothing."""
    return not (value.size if isinstance(value, np.ndarray) else value)


def check_size(text: str) -> None:
    """Refuse a `.m` file that has too many buses, before the work of reading it."""
    table = _BUS_TABLE.search(text)
    if table and (count := sum(1 for _ in _ROW.finditer(text, *table.span()))):
        check_bus_count(count)


def case_among(variables: Case, name: str) -> Case:
    """Return the case in a file's variables: a struct, or in format 1 the variables themselves."""
    cases = {k: v for k, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"holds several cases ({', '.join(cases)}). Save one alone, as mpc.")
    case: Case = cases.get("mpc") or next(iter(cases.values()), variables)
    if missing := [field for field in ("baseMVA", "bus", "gen", "branch") if field not in case]:
        raise InputError(
            f"not a whole MATPOWER case, since it defines no {' or '.join(missing)}. "
            "Give a file that sets mpc.baseMVA, mpc.bus, mpc.gen, mpc.branch and mpc.gencost."
        )
    for field, value in case.items():
        if field in UNMODELLED and not is_empty(value):
            raise InputError(
                f"{UNMODELLED[field]} (the field `{field}`) are not modelled. "
                "Remove the field to solve the case without them."
            )
    unknown = [
        field
        for field, value in case.items()
        if field not in KNOWN_FIELDS and is_numeric(value) and value.size > 1
    ]
    if unknown:
        logger.warning("%s: not MATPOWER's, and so not read: %s.", name, ", ".join(unknown))
    return case


def is_format_1(case: Case) -> bool:
    """Say whether results stand where format 2 has capability curves and angle limits."""
    version = case.get("version")
    if isinstance(version, np.ndarray):
        version = f"{version.item():g}" if is_numeric(version) and version.size == 1 else "?"
    if version is None:
        return bool(Table(case, "gen").values.shape[1] < COLUMNS["gen"]["APF"])
    if str(version).strip() not in ("1", "2"):
        raise InputError(f"case format {version!s:.20} is not known. Save the case in format 2.")
    return str(version).strip() == "1"
