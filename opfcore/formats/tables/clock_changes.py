"""From clock readings to UTC, through the hour that is skipped and the one that happens twice."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.time_columns import Stamp
from opfcore.formats.tables.zones import candidates, standard_zone, wall_text

_HOUR = 3600


class NoSuchTime(InputError):
    """Some stamps name a time that their day does not have."""

    def __init__(self, message: str, stamps: Collection[Stamp] = ()) -> None:
        super().__init__(message)
        self.stamps = stamps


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
    always_24: bool = False  # it is known to have the repeated hour only once
    lenient: bool = False  # take such an hour for the first of the two


def to_utc(
    times: WallTimes, shift: int, codes: Ints, names: Ints, warnings: list[str]
) -> tuple[Ints, Ints]:
    """Return the sorted interval starts, and which one each row has.

    Stamps lie `shift` seconds after their starts. `codes` and `names` are the rows' stamps and
    series.
    """
    # Markets name an interval by its start's clock plus its length, and meters by the clock at its
    # end. The two differ only when the clocks change, and then only one of them fits.
    attempts = [(times, shift, 0), *[(times, 0, shift)] * bool(shift)]
    if times.always_24 or _skips_an_hour(times.wall[~times.stated] - shift, times.zone):
        attempts.append((replace(times, lenient=True), shift, 0))
    errors = []
    for attempt, before, after in attempts:
        try:
            return _resolve(attempt, before, after, codes, names, warnings)
        except InputError as error:
            errors.append(error)
    raise errors[0]


def only_ends_fit(times: WallTimes, step: int, codes: Ints, names: Ints) -> bool:
    """Tell whether a change of the clocks shows that unlabelled stamps mark the ends of intervals.

    Those go 02:00, 04:00 where beginnings go 01:00, 03:00, and repeat 02:00 instead of 01:00.
    """
    wall = times.wall
    (early, late), (start, late_start) = (candidates(w, times.zone) for w in (wall, wall - step))
    if times.stated.any() or (start > late_start).any():
        return False
    if (early > late).any():
        return bool(np.isin((wall + step + early - late)[early > late], wall).any())
    last = np.flatnonzero((start < late_start) & (early == late))
    rows = np.flatnonzero(np.isin(codes, last)) if len(last) else last
    counts = Counter(zip(wall[codes[rows]].tolist(), names[rows].tolist(), strict=True))
    # Rows that are all doubled, as by a second scenario, show nothing.
    first = np.isin(codes, np.flatnonzero((early < late) & (start == late_start)))
    return set(counts.values()) == {2} and first.sum() < len(rows)


def _skips_an_hour(wall: Ints, zone: str) -> bool:
    """Tell whether the stamps jump with the clocks in spring, and so keep no fixed offset."""
    wall = np.unique(wall)
    elapsed = np.diff(candidates(wall, zone)[0])
    return bool(((np.diff(wall) > elapsed) & (elapsed > 0) & (elapsed <= _HOUR)).any())


def _advice(wall: int, zone: str) -> str:
    fixed = standard_zone(wall, zone) or "with that fixed offset"
    return (
        f"If the file keeps standard time in summer too, give --timezone {fixed}. If it follows "
        'the clock, but has 24 hours on every day, set loads.clock_changes = "ignored".'
    )


def _resolve(
    times: WallTimes, before: int, after: int, codes: Ints, names: Ints, warnings: list[str]
) -> tuple[Ints, Ints]:
    wall = times.wall - before
    early, late = candidates(wall, times.zone)
    early, late = (np.where(times.stated, wall - times.offsets, utc) for utc in (early, late))
    skipped = []
    for stamp in np.flatnonzero(early > late):
        # An hour that ends as the clocks jump is called 02:00 by some and 03:00 by others.
        by_end = candidates(times.wall[[stamp]], times.zone)
        if not before or by_end[0] != by_end[1] or late[stamp] in early[early <= late]:
            skipped.append(stamp)
        else:
            early[stamp] = late[stamp]
    for stamp in skipped[:1]:
        raise NoSuchTime(
            f"{times.file}, row {times.rows[stamp]}: {wall_text(wall[stamp])} does not exist in "
            f"{times.zone}, whose clocks skip it. {_advice(int(wall[stamp]), times.zone)}",
            {times.stamps[n] for n in skipped},
        )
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
    # Where a series has several rows at every time, those of the first hour may all come first.
    several = next((key[1] for key, count in counts.items() if count > 2), None)
    together = several is not None and np.mean(np.diff(codes[names == several]) == 0) > 0.45
    second, once = [], ""
    for key, code in zip(keys, codes[rows], strict=True):
        if counts[key] == 1 and times.stamps[code].flag is None and not once:
            once = (
                f"{times.file}, row {times.rows[code]}: {wall_text(key[0])} happens twice in "
                f"{times.zone}, and the file has it once."
            )
            if not times.lenient:
                raise InputError(f"{once} {_advice(key[0], times.zone)}")
            warnings.append(f"{once} It is taken for the first, and the second stays missing.")
        second.append(2 * seen[key] >= counts[key] if together else seen[key] % 2 == 1)
        seen[key] += 1
    own = wall[codes[names == names[rows[0]]]]
    # The step back within the repeated hour says nothing about the order of the file.
    steps = np.diff(own[~np.isin(own, wall[codes[rows]])])
    forward, backward = (steps > 0).sum(), (steps < 0).sum()
    if min(forward, backward) > 0.1 * len(steps) and any(second):
        warnings.append(
            f"{times.file}: {wall_text(keys[0][0])} happens twice in {times.zone}, and the rows "
            "are in no order. The upper row is taken for the earlier; add UTC offsets to be sure."
        )
    elif backward > forward:
        second = [not late and counts[key] > 1 for late, key in zip(second, keys, strict=True)]
    return np.array(second)
