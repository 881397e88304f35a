"""What each stamp reads on the file's clock, the step, and which end of it is stamped."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.clock_changes import NoSuchTime
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.midnight import closing_midnights
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.stamps import Clock
from opfcore.formats.tables.time_columns import Stamp
from opfcore.formats.tables.zones import candidates

HOUR, DAY = 3600, 86400
_SUSTAINED = 12  # equal steps in a row that show a change of resolution, not a gap


@dataclass
class ClockFace:
    """By stamp, in seconds."""

    midnight: Ints
    seconds: Ints  # after it
    elapsed: Bools  # they count real time since midnight, not what a clock shows
    ending: bool
    step: int | None  # where the stamps' form or a setting gives it
    words: str
    warnings: list[str]
    unsaid: bool = False  # nothing tells which end is stamped, and the beginning is assumed


def read_clock(
    stamps: list[Stamp],
    rows: Ints,
    days: Ints,
    order: tuple[Ints, Ints],
    zone: str,
    layout: Layout,
    settings: TableSettings,
) -> ClockFace:
    """Turn times of day, hour numbers or period numbers into seconds after midnight.

    `order` has the stamp and the series of each of the file's rows.
    """
    clocks = [stamp.clock or Clock(0) for stamp in stamps]
    counted = np.array([clock.number is not None for clock in clocks])
    values = np.array([clock.seconds or clock.number or 0 for clock in clocks])
    stated = None if any(clock.ranged for clock in clocks) else layout.time.said
    said = settings.stamps or stated or layout.operator.stamps
    step = round(60 * settings.interval_minutes) or 1 if settings.interval_minutes else None
    face = ClockFace(days * DAY, values, np.zeros(len(days), bool), False, step, "", [])
    numbered = bool(counted.all())
    if numbered and not layout.time.periods and values.max() >= 100 and (values % 100 < 60).all():
        face.seconds, numbered = values // 100 * HOUR + values % 100 * 60, False
    elif not numbered:  # Excel writes midnight as 0 and 24:00 as 1 among its shares of a day
        face.seconds = np.where(counted, values * DAY, values)
    span = max(24, int(values.max()) + 1) if numbered else DAY
    closing = closing_midnights(days, face.seconds, span, *order, rows, layout.file)
    if closing.any():
        face.seconds = np.where(closing, span, face.seconds)
        face.warnings.append(
            f"{layout.file}, row {rows[closing.argmax()]}: midnight comes last in its date, and is "
            "read as that date's 24:00."
        )
    if numbered:
        _count(face, stamps, rows, said, zone, layout)
        return face
    for stamp in np.flatnonzero(face.seconds > DAY)[:1]:
        raise InputError(
            f"{layout.file}, row {rows[stamp]}: this is no time of day. Write it like the others."
        )
    closes, opens = (face.seconds == DAY).any(), (face.seconds == 0).any()
    ranged = any(clock.ranged for clock in clocks)
    face.ending = said == "ending" or (not said and not ranged and bool(closes and not opens))
    face.words = "interval ending" if face.ending else "interval beginning"
    face.unsaid = not (said or face.ending or ranged)
    if not said and not face.ending and _looks_ending(face):
        face.warnings.append(
            f"{layout.file}: the stamps run from just after midnight to midnight, so they may mark "
            'the ends of intervals. They are read as beginnings; loads.stamps = "ending" decides.'
        )
    return face


def usual_step(moments: Ints) -> tuple[int | None, bool]:
    """Return the step between sorted moments, and whether it changes part-way.

    After such a change it is the longer one, so that the coarser part does not look like gaps.
    """
    steps = np.diff(moments)
    if not len(steps):
        return None, False
    rounded = np.where(steps >= 55, (steps + 30) // 60 * 60, steps)
    sizes, counts = np.unique(rounded, return_counts=True)
    starts = np.flatnonzero(np.diff(rounded, prepend=-1))
    lasting = set(rounded[starts[np.diff(starts, append=len(steps)) >= _SUSTAINED]].tolist())
    lasting = {size for size in lasting if size <= HOUR}
    if len(lasting) > 1:
        return max(lasting), True
    return int(sizes[counts.argmax()]), False


def _looks_ending(face: ClockFace) -> bool:
    wall = np.unique(face.midnight + face.seconds)
    return len(wall) > 20 and wall[-1] % DAY == 0 and wall[0] % DAY == wall[1] - wall[0]


def _count(
    face: ClockFace, stamps: list[Stamp], rows: Ints, said: str | None, zone: str, layout: Layout
) -> None:
    """Read hours 1 to 24 or 0 to 23, or a day's numbered periods."""
    numbers, parts = face.seconds, np.array([stamp.part or 1 for stamp in stamps])
    first = 0 if numbers.min() == 0 else 1
    if not layout.time.periods:
        if said == "beginning" and numbers.max() < 24:
            first = 0
        elif said == "ending":
            first = 1
        elif first and numbers.max() < 24:
            face.warnings.append(
                f"{layout.file} has neither hour 0 nor hour 24. Hour 1 is taken to end at 01:00; "
                "loads.stamps decides."
            )
    length = _period(face, int(numbers.max()) + 1 - first, layout) if layout.time.periods else HOUR
    face.step = length // int(parts.max())
    face.seconds = (numbers - first) * length + (parts - 1) * face.step
    face.words = f"{'hours' if length == HOUR else 'periods'} numbered from {first}"
    day_length = candidates(face.midnight + DAY, zone)[0] - candidates(face.midnight, zone)[0]
    # Some files number a changing day's hours straight through; others follow the clock.
    for midnight in np.unique(face.midnight[day_length != DAY]):
        own = face.midnight == midnight
        whole = len(np.unique(face.seconds[own])) * face.step == day_length[own][0]
        straight = whole and face.seconds[own].max() + face.step == day_length[own][0]
        face.elapsed[own] = straight or length != HOUR or face.seconds[own].max() >= DAY
    beyond = np.flatnonzero(face.seconds >= np.where(face.elapsed, day_length, DAY))
    for stamp in beyond[:1]:
        raise NoSuchTime(
            f"{layout.file}, row {rows[stamp]}: that day has no hour or period {numbers[stamp]} in "
            f"{zone}. Correct it, or give the file's zone with --timezone.",
            {stamps[n] for n in beyond},
        )
    face.ending = first == 1  # hour 1 ends at 01:00
    face.seconds = face.seconds + face.step * first


def _period(face: ClockFace, count: int, layout: Layout) -> int:
    if face.step:
        return face.step
    if layout.operator.minutes:
        return 60 * layout.operator.minutes
    for per_hour in (1, 2, 4, 6, 12):
        if count in (23 * per_hour, 24 * per_hour, 25 * per_hour):
            return HOUR // per_hour
    raise InputError(
        f"{layout.file}: its {count} periods do not fill a day, so their length is unknown. "
        "Set loads.interval_minutes."
    )
