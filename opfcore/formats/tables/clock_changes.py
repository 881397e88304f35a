"""From clock readings to UTC, through the hour that is skipped and the one that happens twice."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.time_columns import Stamp
from opfcore.formats.tables.zones import candidates, wall_text

_FIX = "Add a UTC offset to the time stamps, or give the file's fixed offset with --timezone"


@dataclass(frozen=True)
class WallTimes:
    """By distinct stamp: its clock reading, and its offset where it states one, in seconds."""

    wall: Ints
    offsets: Ints
    stated: Bools
    stamps: list[Stamp]
    rows: Ints
    zone: str
    file: str


def to_utc(
    times: WallTimes, shift: int, codes: Ints, names: Ints, warnings: list[str]
) -> tuple[Ints, Ints]:
    """Return the sorted interval starts, and which one each row has.

    Stamps lie `shift` seconds after their starts. `codes` and `names` are the rows' stamps and
    series.
    """
    # Markets name an interval by its start's clock plus its length, and meters by the clock at its
    # end. The two differ only when the clocks change, and then only one of them fits.
    try:
        return _resolve(times, shift, 0, codes, names, warnings)
    except InputError as error:
        if not shift:
            raise
        try:
            return _resolve(times, 0, shift, codes, names, warnings)
        except InputError:
            raise error from None


def _resolve(
    times: WallTimes, before: int, after: int, codes: Ints, names: Ints, warnings: list[str]
) -> tuple[Ints, Ints]:
    wall = times.wall - before
    early, late = candidates(wall, times.zone)
    early, late = (np.where(times.stated, wall - times.offsets, utc) for utc in (early, late))
    for stamp in np.flatnonzero(early > late):
        # An hour that ends as the clocks jump is called 02:00 by some and 03:00 by others.
        by_end = candidates(times.wall[[stamp]], times.zone)
        if not before or by_end[0] != by_end[1] or late[stamp] in early[early <= late]:
            raise InputError(
                f"{times.file}, row {times.rows[stamp]}: {wall_text(wall[stamp])} does not exist "
                f"in {times.zone}, whose clocks skip it. {_FIX}, such as Etc/GMT+6 for UTC-6."
            )
        early[stamp] = late[stamp]
    twice = early < late
    if twice.any():
        second, first = _marked(times, wall, twice)
        early, late = np.where(second, late, early), np.where(first, early, late)
    moments, places = np.unique(np.concatenate([early, late]) - after, return_inverse=True)
    early_slot, late_slot = places.astype(np.int32).reshape(2, -1)
    slots = early_slot[codes]
    if (early < late).any():
        rows = np.flatnonzero((early < late)[codes])
        repeats = _repeats(times, wall, codes, names, rows, warnings)
        slots[rows[repeats]] = late_slot[codes[rows[repeats]]]
    return moments, slots


def _marked(times: WallTimes, wall: Ints, twice: Bools) -> tuple[Bools, Bools]:
    """Return the stamps that are marked as the second, and as the first, of a repeated hour."""
    raised = np.array([stamp.flag is True for stamp in times.stamps])
    lowered = np.array([stamp.flag is False for stamp in times.stamps])
    # A flag that is also raised on ordinary hours means summer time, which comes first.
    second = lowered if (raised & ~twice).any() else raised
    second = twice & (second | [bool(s.clock and s.clock.repeated) for s in times.stamps])
    first = twice & ~second & np.isin(wall, wall[second])
    # A flag that never changes tells two rows nothing, and they are left to their order.
    return second & (np.isin(wall, wall[first]) | raised.any()), first


def _repeats(
    times: WallTimes, wall: Ints, codes: Ints, names: Ints, rows: Ints, warnings: list[str]
) -> Bools:
    """Return which of the unmarked `rows` in a repeated hour are the second, by their order."""
    keys = list(zip(wall[codes[rows]].tolist(), names[rows].tolist(), strict=True))
    counts, seen = Counter(keys), Counter[tuple[int, int]]()
    second = []
    for key, code in zip(keys, codes[rows], strict=True):
        if counts[key] == 1 and times.stamps[code].flag is None:
            raise InputError(
                f"{times.file}, row {times.rows[code]}: {wall_text(key[0])} happens twice in "
                f"{times.zone}, and the file has it once. {_FIX}."
            )
        second.append(seen[key] % 2 == 1)
        seen[key] += 1
    own = wall[codes[names == names[rows[0]]]]
    # The step back within the repeated hour says nothing about the order of the file.
    steps = np.diff(own[~np.isin(own, wall[codes[rows]])])
    forward, backward = (steps > 0).sum(), (steps < 0).sum()
    if min(forward, backward) > 0.1 * len(steps):
        warnings.append(
            f"{times.file}: {wall_text(keys[0][0])} happens twice in {times.zone}, and the rows "
            "are in no order. The upper row is taken for the earlier; add UTC offsets to be sure."
        )
    elif backward > forward:
        second = [not late and counts[key] > 1 for late, key in zip(second, keys, strict=True)]
    return np.array(second)
