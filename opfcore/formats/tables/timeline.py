"""Time: from stamps as written to interval starts in UTC."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.clock_changes import WallTimes, only_ends_fit, to_utc
from opfcore.formats.tables.clock_face import HOUR, ClockFace, read_clock, usual_step
from opfcore.formats.tables.dates import resolve_days
from opfcore.formats.tables.layout import Layout
from opfcore.formats.tables.names import fold
from opfcore.formats.tables.records import Records
from opfcore.formats.tables.settings import TableSettings
from opfcore.formats.tables.stamps import Day
from opfcore.formats.tables.time_columns import Stamp
from opfcore.formats.tables.zones import candidates, fixed_zone, offset_seconds, zone_in_header


@dataclass(frozen=True)
class Timeline:
    """The distinct moments of a table, and the one that each row belongs to."""

    moments: Ints  # sorted, in seconds since 1970
    slots: Ints  # by row
    step: int | None  # None if one stamp alone cannot show it
    step_changes: bool
    timezone: str | None  # None if nothing names one
    assumed_utc: bool
    words: str
    warnings: list[str]


def build_timeline(
    records: Records, names: Ints, layout: Layout, settings: TableSettings, default_zone: str | None
) -> Timeline:
    """Resolve the rows' stamps. `names` gives each row's series."""
    codes = np.concatenate(records.stamp_codes)
    used = np.zeros(len(records.stamps), bool)
    used[codes] = True
    if not used.all():
        codes = (np.cumsum(used, dtype=np.int32) - 1)[codes]
    stamps = [stamp for stamp, wanted in zip(records.stamps, used, strict=True) if wanted]
    rows, file = np.array(records.stamp_rows)[used], layout.file

    first_rows: dict[Day, int] = {}
    for stamp, row in zip(stamps, rows.tolist(), strict=True):
        first_rows.setdefault(stamp.day, row)
    days, order, warnings = resolve_days(
        first_rows, settings.date_order, layout.operator.date_order, file
    )
    in_header, certain = zone_in_header(layout.time.label)
    in_column = _zone_in_column(stamps, file)
    if layout.operator.clock:
        in_header, certain = layout.operator.clock, True
    beside, sure = zone_in_header(layout.time.others)
    local = beside if sure and in_header == "UTC" and beside != "UTC" else None
    timezone = settings.timezone or layout.operator.timezone or in_column or local
    if not timezone and not default_zone and in_header == "UTC" and _has_local_day(layout):
        warnings.append(
            f"{file}: its stamps are in UTC and name no local zone, so days run from midnight UTC. "
            "Give the zone with --timezone."
        )
    timezone = timezone or (
        in_header if certain and in_header != "UTC" else default_zone or in_header
    )
    clock_zone = in_column or (in_header if certain else timezone)
    offsets, stated = _offsets(stamps, rows, clock_zone, file)
    day_numbers = np.array([days[stamp.day] for stamp in stamps])
    face = read_clock(
        stamps, rows, day_numbers, (codes, names), clock_zone or "UTC", layout, settings
    )
    wall = face.midnight + face.seconds
    step, changes = _step(face, wall - offsets, layout)
    if face.elapsed.any():
        ahead = face.midnight - candidates(face.midnight, clock_zone or "UTC")[0]
        offsets, stated = np.where(stated, offsets, ahead), stated | face.elapsed
    always_24 = bool(settings.clock_changes or layout.operator.clock_changes)
    times = WallTimes(wall, offsets, stated, stamps, rows, clock_zone or "UTC", file, always_24)
    if face.unsaid and step and step <= HOUR and only_ends_fit(times, step, codes, names):
        face.ending, face.words = True, "interval ending"
        face.warnings = [
            f"{file}: the stamps are read as the ends of intervals, since only those fit the "
            f"change of the clocks in {clock_zone}; loads.stamps decides."
        ]
    moments, slots = to_utc(times, (step or 0) if face.ending else 0, codes, names, warnings)

    if stated.all() and not timezone:
        timezone = fixed_zone(int(offsets[0])) if np.ptp(offsets) == 0 else None
        if not timezone:
            warnings.append(
                f"{file}: its offsets name no one time zone, so days run from midnight UTC. "
                "Give the zone with --timezone."
            )
    elif not stated.all():
        warnings += _zone_doubts(times, clock_zone, certain or bool(in_column), layout, settings)
    read_as = "with offsets" if stated.all() else f"on the clock of {clock_zone or 'UTC (assumed)'}"
    return Timeline(
        moments=moments,
        slots=slots,
        step=step,
        step_changes=changes,
        timezone=timezone,
        assumed_utc=not clock_zone and not stated.all(),
        words=f"{layout.time.label or 'first column'}: {order}, {face.words}, {read_as}",
        warnings=warnings + face.warnings,
    )


def _has_local_day(layout: Layout) -> bool:
    return (
        bool(layout.operator.clock or layout.time.others)
        and not zone_in_header(layout.time.others)[0]
    )


def _step(face: ClockFace, moments: Ints, layout: Layout) -> tuple[int | None, bool]:
    if face.step:
        return face.step, False
    step, changes = usual_step(np.unique(moments))
    if {"hour", "hourending", "he"}.intersection(fold(layout.time.label).split()):
        step = min(step or HOUR, HOUR)
    if not step and layout.operator.minutes:
        step = 60 * layout.operator.minutes
    if face.ending and (changes or not step or step > HOUR):
        raise InputError(
            f"{layout.file}: the stamps mark the ends of intervals, but show no one step of an "
            f"hour or less. {step_advice(changes)}"
        )
    return step, changes


def step_advice(changes: bool) -> str:
    """Say how to give the step. One setting would be wrong for a file whose step changes."""
    return "Give each step its own file." if changes else "Set loads.interval_minutes."


def _zone_in_column(stamps: list[Stamp], file: str) -> str | None:
    names = {stamp.clock.zone for stamp in stamps if stamp.clock and "/" in stamp.clock.zone}
    try:
        (zone,) = [TableSettings(timezone=name).timezone for name in names] or [None]
    except ValueError:
        raise InputError(
            f"{file}: {', '.join(sorted(names)[:5])} is not one known time zone. Give each zone "
            "its own file, or write offsets such as -05:00."
        ) from None
    return zone


def _offsets(stamps: list[Stamp], rows: Ints, zone: str | None, file: str) -> tuple[Ints, Bools]:
    """Return the offset from UTC that each stamp states, and which stamps state one."""
    texts = [s.clock.zone if s.clock and "/" not in s.clock.zone else "" for s in stamps]
    known = {text: offset_seconds(text, zone) if text else 0 for text in dict.fromkeys(texts)}
    for text, offset in known.items():
        # Many different offsets are the ends of ranges such as 01:00-02:00.
        if offset is None or len(set(known.values())) > 5:
            raise InputError(
                f"{file}, row {rows[texts.index(text)]}: {text!r} is not a usable time zone. Write "
                "an offset such as -05:00, and a range with spaces, as 01:00 - 02:00."
            )
    return np.array([known[text] for text in texts]), np.array([bool(text) for text in texts])


def _zone_doubts(
    times: WallTimes, zone: str | None, certain: bool, layout: Layout, settings: TableSettings
) -> list[str]:
    usual = layout.operator.timezone
    if not zone and times.stated.any():
        raise InputError(
            f"{layout.file}, row {times.rows[times.stated.argmin()]}: this stamp has no offset, "
            "and others have one. Add it, or give the zone with --timezone."
        )
    if not zone:
        return [f"{layout.file} names no time zone and is read as UTC. Give one with --timezone."]
    if certain:
        return []
    if not settings.timezone and not usual and zone == zone_in_header(layout.time.label)[0]:
        return [
            f"{layout.file} is read with its header's offset all year ({zone}). If it follows "
            "summer time, give its zone with --timezone."
        ]
    if usual and (candidates(times.wall, usual)[0] != candidates(times.wall, zone)[0]).any():
        return [
            f"{layout.file} is read in {zone}, as set, but {layout.operator.name} files are in "
            f"{usual}. Leave out --timezone (loads.timezone) to use that."
        ]
    return []
