"""Cells that are rewritten before they are read, such as `on`, `$21.50` and a unit's bus."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa
from pyarrow import compute

from opfcore.formats.tables import words
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.sheet import Batch, Sheet

_ON, _OFF = (*words.YES, "online"), (*words.NO, "offline")
_STATUS_WORDS = pa.array([*_ON, *_OFF])
_STATUS_DIGITS = pa.array(["1"] * len(_ON) + ["0"] * len(_OFF))


def with_bare_numbers(sheet: Sheet, layout: Layout) -> Sheet:
    """Return the sheet with a digit for each status, and with no currency sign on its prices."""

    def batches(skip: int, width: int) -> Iterator[Batch]:
        for batch in sheet.batches(skip, width):
            columns = list(batch.columns)
            for value in layout.values:
                if value.series == "status":
                    columns[value.index] = _status_digits(columns[value.index])
                elif value.series.startswith(("price_", "marginal_cost")):
                    columns[value.index] = _without_currency(columns[value.index])
            yield replace(batch, columns=columns)

    return replace(sheet, batches=batches)


def with_units_by_bus(sheet: Sheet, bus: int, unit_id: int, word: str) -> Sheet:
    """Return the sheet with each unit's id in the cell of its bus, as in `bus 10 unit 2`."""

    def batches(skip: int, width: int) -> Iterator[Batch]:
        for batch in sheet.batches(skip, width):
            columns = list(batch.columns)
            at, own = (columns[n].cast(pa.string()).fill_null("") for n in (bus, unit_id))
            joined = compute.binary_join_element_wise("bus", at, word, own, " ")
            empty = compute.match_substring_regex(joined, f"^bus +{word} *$")
            columns[bus] = compute.if_else(empty, "", joined)
            yield replace(batch, columns=columns)

    return replace(sheet, batches=batches)


def _status_digits(cells: Any) -> Any:
    if pa.types.is_boolean(cells.type):
        return cells.cast(pa.int8())
    if not pa.types.is_string(cells.type) or compute.all(compute.ascii_is_decimal(cells)).as_py():
        return cells
    word = compute.index_in(
        compute.ascii_lower(compute.ascii_trim_whitespace(cells)), _STATUS_WORDS
    )
    return compute.coalesce(_STATUS_DIGITS.take(word), cells)


def _without_currency(cells: Any) -> Any:
    if not pa.types.is_string(cells.type):
        return cells
    # Accounting formats write zero as "$ -", which must not turn into an empty cell.
    return compute.replace_substring_regex(cells, r"[$€£¥] *(\(?-?\d)|(\d) *[$€£¥]", r"\1\2")
