"""Rows that pass midnight and keep their date, as in 23:00 and then 0:00."""

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError

_IN_ORDER = 0.9  # of the steps within a date, in a file that is sorted by time


def closing_midnights(
    days: Ints, times: Ints, span: int, codes: Ints, names: Ints, rows: Ints, file: str
) -> Bools:
    """Return the stamps whose time 0 ends their date. Refuse dates that run on after it.

    `days`, `times` and `rows` are by stamp, in the file's order, and a day is `span` in the unit
    of `times`. `codes` and `names` give each row's stamp and series.
    """
    none = np.zeros(len(days), bool)
    if not _wraps(days, times, span)[0].any():  # which spares most files a look at every row
        return none
    # A series that lacks its first hours leaves them to the next, and that is no wrap.
    firsts = np.sort(np.unique(names.astype(np.int64) * len(days) + codes, return_index=True)[1])
    stamps = codes[firsts]
    dates = names[firsts].astype(np.int64) * (np.ptp(days) + 1) + days[stamps]
    wrapped, continued = _wraps(dates, times[stamps], span)
    if not wrapped.any():
        return none
    if (wrapped & (times[stamps] > 0)).any() or (continued & (times[stamps] == 0)).any():
        raise InputError(
            f"{file}, row {rows[stamps[wrapped.argmax()]]}: the time passes midnight, and the date "
            "stays. Give each row its calendar date. If it has that, sort the rows by time."
        )
    return np.asarray(times == 0)


def _wraps(dates: Ints, times: Ints, span: int) -> tuple[Bools, Bools]:
    """Return the entries that follow their date's last time, and those that a later one follows."""
    wrapped, continued = np.zeros((2, len(dates)), bool)
    order = np.argsort(dates, kind="stable")
    steps = np.diff(times[order]) * (np.diff(dates[order]) == 0)
    if (steps < 0).sum() > (steps > 0).sum():  # the newest comes first
        order, steps = order[::-1], -steps[::-1]
    if (steps > 0).any():
        back = (steps < -span / 2) & np.isclose(steps + span, np.median(steps[steps > 0]), 0.05)
        if (steps > 0).sum() >= _IN_ORDER * np.count_nonzero(steps[~back]):
            wrapped[order[1:]], continued[order[:-1]] = back, steps > 0
    return wrapped, continued
