"""Whether a file puts the day or the month first."""

from datetime import date
from itertools import pairwise

from opfcore.errors import InputError
from opfcore.formats.tables.stamps import Day, full_year

_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EPOCH = date(1970, 1, 1)


def resolve_days(
    rows: dict[Day, int], stated: str | None, usual: str | None, file: str
) -> tuple[dict[Day, int], str, list[str]]:
    """Return each date as days since 1970, the order in words, and any warning.

    `rows` gives the row where each date first occurs. `usual` is the operator's order.
    """
    open_ended = [day for day in rows if day.orders != ("ymd",)]
    orders = [stated] if stated and open_ended else list((open_ended or [*rows])[0].orders)
    readings = {order: {day: _ordinal(day, order) for day in rows} for order in orders}
    valid = {
        order: {day: number for day, number in days.items() if number is not None}
        for order, days in readings.items()
    }
    best = max(orders, key=lambda order: len(valid[order]))
    if len(valid[best]) < len(rows):
        day = next(day for day in rows if day not in valid[best])
        raise InputError(
            f"{file}, row {rows[day]}: {_written(day)} is no date between 1900 and 2200 when read "
            f"{_WORDS[best if day in open_ended else 'ymd']}. Correct it, or set "
            "loads.date_order."
        )
    fitting = [order for order in orders if len(valid[order]) == len(rows)]
    if usual in fitting:
        return valid[usual], _WORDS[usual], []
    if all(valid[order] == valid[best] for order in fitting):
        return valid[best], _WORDS[best], []
    day = next(day for day in rows if len({valid[order][day] for order in fitting}) > 1)
    doubt = (
        f"{file}, row {rows[day]}: {_written(day)} could be "
        f"{' or '.join(_WORDS[order] for order in fitting)}."
    )
    unbroken = [order for order in fitting if _consecutive(valid[order])]
    if len(unbroken) != 1:
        raise InputError(f"{doubt} Set loads.date_order to {' or '.join(fitting)}.")
    words = _WORDS[unbroken[0]]
    warning = f"{doubt} It is read {words}, which gives days in a row; loads.date_order decides."
    return valid[unbroken[0]], words, [warning]


def _ordinal(day: Day, order: str) -> int | None:
    part = dict(zip("ymd" if day.orders == ("ymd",) else order, day.numbers, strict=True))
    year = full_year(part["y"])
    try:
        return (date(year, part["m"], part["d"]) - _EPOCH).days if 1900 <= year <= 2200 else None
    except ValueError:
        return None


def _consecutive(days: dict[Day, int]) -> bool:
    return all(later - earlier == 1 for earlier, later in pairwise(sorted(set(days.values()))))


def _written(day: Day) -> str:
    return ("-" if day.orders == ("ymd",) else "/").join(f"{number:02}" for number in day.numbers)
