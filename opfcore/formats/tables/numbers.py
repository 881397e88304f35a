"""Values: the ways in which a number is written."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from opfcore.arrays import Bools, Floats
from opfcore.errors import InputError

MISSING: tuple[str, ...] = (
    "",
    "-",
    "--",
    "–",
    "—",
    ".",
    "n/a",
    "na",
    "n/e",
    "#n/a",
    "#nv",
    "nan",
    "null",
    "none",
)
MISSING += ("nd", "n/d", "n.d.", "n.a.")
_LARGEST = 1e13

_SPACES = "' \u00a0\u2009\u202f\u2019"
_SCIENTIFIC = r"\d+\.\d+e[+-]?\d+"  # its point is never a thousands mark


def _grammar(decimal: str, thousands: str) -> str:
    whole = (
        rf"(?:\d+|[1-9]\d{{0,2}}(?:(?:[{thousands}{_SPACES}]\d\d)*[{thousands}{_SPACES}]\d{{3}})+)"
    )
    digits = rf"(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"
    return rf"^[+-]?(?:{digits}|{_SCIENTIFIC})$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_LOOKS_NUMERIC = re.compile(rf"[=\"'(]*[+\u2212–-]?[.,]?\d[\d.,{_SPACES}]*(?:[eE][+-]?\d+)?[-)\"]?")


def is_number(cell: str) -> bool:
    """Tell whether a cell looks like a number under either decimal mark."""
    return bool(_LOOKS_NUMERIC.fullmatch(cell)) and not re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", cell)


def decimal_mark(texts: Iterable[Any], separator: str | None, name: str) -> tuple[str, list[str]]:
    """Return the decimal mark that the first telling cells show, and any warning.

    `texts` are Arrow arrays. Cells such as 1.234 tell nothing, so reading goes on past them.
    """
    doubtful, whole_numbers = "", False
    for text in texts:
        for cells in (text[:2000], text[2000:]):
            # A commitment is all digits to its end, and one pass over it is enough.
            if whole_numbers and not _matches(cells.fill_null(""), r"[^\d-]").any():
                continue
            cells = _tidy(cells)
            point, comma = (_matches(cells, grammar) for grammar in _GRAMMARS.values())
            if (point != comma).any():
                return "." if (point & ~comma).sum() >= (comma & ~point).sum() else ",", []
            marked = point & _matches(cells, r"^[^e]*[.,][^e]*$")
            whole_numbers |= bool(_matches(cells, r"^-?[1-9]\d{0,2}$").any())
            if marked.any():
                doubtful = doubtful or cells[int(marked.argmax())].as_py()
    if not doubtful or ("." in doubtful and separator == ","):
        return ".", []
    doubt = f"{name}: the mark in numbers such as {doubtful} could be decimal or for thousands."
    if separator != "," and (whole_numbers or ("," in doubtful and separator != ";")):
        raise InputError(f'{doubt} Set loads.decimal to "." or ",".')
    mark = "," if "," in doubtful and separator == ";" else "."
    return mark, [f'{doubt} The decimal mark is taken to be "{mark}"; loads.decimal decides.']


def parse_numbers(cells: Any, decimal: str) -> tuple[Floats, Bools]:
    """Return an Arrow array's numbers, NaN where there is none, and which cells are unreadable."""
    values = _plain_numbers(cells, decimal)
    if values is not None:
        return values, np.abs(values) > _LARGEST
    cells = _tidy(cells.cast(pa.string()))
    valid = _matches(cells, _GRAMMARS[decimal])
    missing = compute.is_in(cells, pa.array(MISSING)).to_numpy(zero_copy_only=False)
    marks = "," if decimal == "." else "."
    bare = compute.replace_substring_regex(cells, f"[{marks}{_SPACES}]", "")
    bare = compute.if_else(_matches(cells, f"^[+-]?{_SCIENTIFIC}$"), cells, bare)
    bare = compute.if_else(valid, compute.replace_substring(bare, ",", "."), None)
    values = bare.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return values, ~(valid | missing) | (np.abs(values) > _LARGEST)


def _plain_numbers(cells: Any, decimal: str) -> Floats | None:
    """Convert in one step if every cell is a bare number or empty, as in nearly all files."""
    if pa.types.is_string(cells.type):
        if decimal == ",":
            if compute.any(compute.match_substring(cells, ".")).as_py():
                return None
            cells = compute.replace_substring(cells, ",", ".")
        if len(cells) and not compute.min(compute.binary_length(cells)).as_py():
            cells = compute.if_else(compute.equal(cells, ""), None, cells)
    elif not (pa.types.is_integer(cells.type) or pa.types.is_floating(cells.type)):
        return None
    try:
        return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def _tidy(cells: Any) -> Any:
    cells = compute.utf8_lower(cells.fill_null(""))
    if _matches(cells, "[\uff0b-\uff19]").any():  # the full-width digits of East Asian keyboards
        cells = compute.utf8_normalize(cells, "NFKC")
    cells = compute.utf8_trim(cells, f'\t="\u200b{_SPACES}')
    if _matches(cells, "^[(\u2212–]|-$").any():
        cells = compute.replace_substring_regex(cells, r"^[\x{2212}–](\d)", r"-\1")
        cells = compute.replace_substring_regex(cells, r"^\((\d.*)\)$|^(\d.*)-$", r"-\1\2")
    return cells


def _matches(cells: Any, pattern: str) -> Bools:
    return np.asarray(compute.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False))
