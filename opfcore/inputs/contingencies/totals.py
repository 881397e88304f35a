"""A spreadsheet's sums under a list, whose numbers would pass for branches and units."""

import logging
from collections.abc import Collection, Mapping, Sequence

from opfcore.inputs.list_rows import says_total

logger = logging.getLogger(__name__)

_FEWEST_SUMMED = 3  # the last of branches 1, 2 and 3 is no sum


def without_totals(
    rows: Mapping[str, list[str]], elements: Collection[int], name: int | None
) -> dict[str, list[str]]:
    """Leave out the rows that are labelled as totals and add up. One sign alone is only warned of.

    `rows` are by place. `elements` and `name` are the positions of those columns.
    """
    kept: dict[str, list[str]] = {}
    above: list[list[str]] = []
    since = 0  # the last subtotal
    for count, (place, cells) in enumerate(rows.items(), start=1):
        own = "" if name is None else cells[name]
        # Excel labels a group's subtotal as `North Total`.
        group, _, word = own.rpartition(" ")
        of_group = name is not None and above and above[-1][name] == group and says_total(word)
        if of_group or any(map(says_total, [own, cells[0]] if own else cells)):
            numbers = [at for at in elements if cells[at] and not says_total(cells[at])]
            if any(
                all(_number(cells[at]) in _summaries(part, at, name) for at in numbers)
                for part in (above, above[since:])
            ):
                logger.warning("%s is a total of the rows above, and is left out.", place)
                since = len(above)
                continue
            if of_group or says_total(own) or not own:
                _doubt(place, "is labelled as a total, but is no sum of the rows above")
        elif count == len(rows) and _is_bare_sum(cells, above, elements, name):
            _doubt(place, "holds the sum of the rows above")
        kept[place] = cells
        above.append(cells)
    return kept


def _doubt(place: str, sign: str) -> None:
    logger.warning("%s %s. It is read as a contingency: remove it if it is a total.", place, sign)


def _is_bare_sum(
    cells: list[str], above: Sequence[list[str]], elements: Collection[int], name: int | None
) -> bool:
    if name is not None and cells[name] and any(row[name] == cells[name] for row in above):
        return False
    sums = [_number(cells[at]) == sum(_numbers(above, at)) for at in elements if cells[at]]
    summed = sum(len(_numbers(above, at)) for at in elements if cells[at])
    return all(sums) and summed >= _FEWEST_SUMMED


def _summaries(rows: Sequence[list[str]], at: int, name: int | None) -> set[float]:
    """Return a column's sum, and what may have been counted."""
    names = {row[name] for row in rows} if name is not None else rows
    counts = {len(rows), len(names), sum(bool(row[at]) for row in rows)}
    return {sum(_numbers(rows, at)), *counts} if rows else set()


def _numbers(rows: Sequence[list[str]], at: int) -> list[float]:
    return [number for row in rows if (number := _number(row[at])) is not None]


def _number(cell: str) -> float | None:
    digits = cell.removesuffix(".0").removesuffix(",0").replace(",", "").replace(".", "")
    return float(digits) if digits.isascii() and digits.isdigit() else None
