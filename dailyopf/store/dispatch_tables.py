"""The files and columns of a `solve`'s tables, for their writer and their reader."""

from pathlib import Path

import pyarrow as pa

FORMAT, FORMAT_KEY = 1, "dailyopf.format"
FORMS = ("parquet", "csv")
REPORT = "report.html"  # which `dailyopf report` writes beside them

TEXT, WHOLE, NUMBER, MARK = pa.string(), pa.int64(), pa.float64(), pa.bool_()

# What follows `timestamp`, in the order of the files. A table need not have every column.
COLUMNS: dict[str, dict[str, pa.DataType]] = {
    "snapshots": {
        **dict.fromkeys(("status", "reason"), TEXT),
        **dict.fromkeys(("cost", "max_violation_pu", "max_mismatch_pu"), NUMBER),
        "version": WHOLE,
        "secure": MARK,
        "worst_contingency_percent": NUMBER,
    },
    "generators": {
        **dict.fromkeys(("generator", "bus"), WHOLE),
        **dict.fromkeys(("p_mw", "q_mvar"), NUMBER),
        **dict.fromkeys(("unit_id", "name", "fuel"), TEXT),
        "available_mw": NUMBER,
    },
    "buses": {
        "bus": WHOLE,
        **dict.fromkeys(("vm_pu", "va_deg", "shunt_mvar"), NUMBER),
        **dict.fromkeys(("lmp", "lmp_energy", "lmp_loss", "lmp_congestion"), NUMBER),
        "area": WHOLE,
        "load_mw": NUMBER,
    },
    "branches": {
        **dict.fromkeys(("branch", "from_bus", "to_bus"), WHOLE),
        **dict.fromkeys(("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"), NUMBER),
        "loading_percent": NUMBER,
        "circuit": TEXT,
    },
    "constraints": {
        "kind": TEXT,
        "element": WHOLE,
        "contingency": TEXT,
        **dict.fromkeys(("limit", "value", "shadow_price"), NUMBER),
        "unit": TEXT,
        "broken": MARK,
    },
    "contingencies": {
        **dict.fromkeys(("contingency", "kind"), TEXT),
        "element": WHOLE,
        **dict.fromkeys(("limit", "value"), NUMBER),
    },
}

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def table_paths(folder: Path, form: str) -> dict[str, Path]:
    """Return the file of each table that `solve` writes."""
    return {name: folder / f"{name}.{form}" for name in COLUMNS}


def guarded(text: str) -> str:
    """Return text that a spreadsheet will not take for a formula."""
    return f"'{text}" if _is_formula(text) else text


def unguarded(cell: str) -> str:
    """Return the text that a CSV cell stands for."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell[1:]) else cell


def _is_formula(text: str) -> bool:
    return text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
