"""Several tables as one, in which a later table replaces an earlier one's values."""

import numpy as np

from opfcore.arrays import Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.tables import limits
from opfcore.formats.tables.clock_face import HOUR, usual_step
from opfcore.formats.tables.limits import check_limit
from opfcore.formats.tables.names import listing, series_key, series_keys
from opfcore.inputs.loads.collate import SheetLoads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import LoadTable
from opfcore.inputs.loads.totals import is_whole

_SYSTEM = ""  # the key of a lone series that says only "load" or "total"


def merge(parts: list[SheetLoads], source: str, settings: LoadSettings) -> LoadTable:
    """Return the parts as one table, which may still have NaN where a value is lacking."""
    if all(part.p_mw is None for part in parts):
        raise InputError(
            f"{source} holds only reactive power, by the names of its columns or its own. "
            "Give the file of active power with it."
        )
    keys = [_keys(part) for part in parts]
    names: dict[str, str] = {}
    for part, own in zip(parts, keys, strict=True):
        for key, name in zip(own, part.series, strict=True):
            names.setdefault(key, name)
    order = list(names)
    _check_series(parts, keys, names, source, settings)
    warnings = [warning for part in parts for warning in part.warnings]
    moments = np.unique(np.concatenate([part.moments for part in parts]))
    check_limit(source, len(moments) * len(order), limits.VALUES, "values")
    column = {key: index for index, key in enumerate(order)}
    columns = [np.array([column[key] for key in own], int) for own in keys]
    shape = (len(moments), len(order))
    p_mw, q_mvar = (
        _overlay(parts, kind, moments, columns, shape, warnings) for kind in ("p_mw", "q_mvar")
    )
    assert p_mw is not None
    steps = [part.step for part in parts if part.step and part.p_mw is not None]
    levels = {part.level for part in parts if part.level}
    return LoadTable(
        timestamps=moments.astype("datetime64[s]").astype("datetime64[ns]"),
        series=tuple(names[key] for key in order),
        p_mw=p_mw,
        q_mvar=q_mvar,
        timezone=_timezone(parts, source, warnings),
        interval=np.timedelta64(_step(steps, moments), "s"),
        level="system" if order == [_SYSTEM] else levels.pop() if len(levels) == 1 else None,
        source=source,
        warnings=_condensed(warnings, parts),
        readings=tuple(part.reading for part in parts),
    )


def _keys(part: SheetLoads) -> list[str]:
    lone = len(part.series) == 1 and part.level in (None, "system")
    if lone and (part.level or is_whole(part.series[0])):
        return [_SYSTEM]
    prefix = f"{part.level} "
    return [key.removeprefix(prefix) for key in series_keys(part.series)]


def _check_series(
    parts: list[SheetLoads],
    keys: list[list[str]],
    names: dict[str, str],
    source: str,
    settings: LoadSettings,
) -> None:
    found = {series_key(name) for part in parts if settings.series for name in part.series}
    if unknown := [name for name in settings.series or () if series_key(name) not in found]:
        others = [*names.values(), *parts[0].reading.left_out]
        raise InputError(
            f"{source} has no series {listing(unknown)}. Set loads.series from {listing(others)}."
        )
    if not names:
        raise InputError(f"{source} has no series left. Check loads.totals.")
    if (_SYSTEM in names and len(names) > 1) or len({part.level for part in parts} - {None}) > 1:
        raise InputError(
            f"{source}: the files give load at different levels, such as a total and its zones, "
            f"which must not be added: {listing(list(names.values()))}. Give one kind of file."
        )
    active = {
        key for part, own in zip(parts, keys, strict=True) if part.p_mw is not None for key in own
    }
    if lacking := [name for key, name in names.items() if key not in active]:
        raise InputError(f"{source} has Q but no P for {listing(lacking)}. Add their P.")


def _overlay(
    parts: list[SheetLoads],
    kind: str,
    moments: Ints,
    columns: list[Ints],
    shape: tuple[int, int],
    warnings: list[str],
) -> Floats | None:
    given = [
        (part, own)
        for part, own in zip(parts, columns, strict=True)
        if getattr(part, kind) is not None
    ]
    if len(parts) == 1 or not given:
        return getattr(parts[0], kind)  # type: ignore[no-any-return]
    merged = np.full(shape, np.nan)
    for part, own in given:
        cells = np.ix_(np.searchsorted(moments, part.moments), own)
        old, new = merged[cells], getattr(part, kind)
        if replaced := int((np.abs(old - new) > 1e-9 * np.abs(new)).sum()):
            warnings.append(
                f"{part.reading.file} is newer and replaces {replaced:,} earlier values."
            )
        merged[cells] = np.where(np.isnan(new), old, new)
    return merged


def _step(steps: list[int], moments: Ints) -> int:
    usual = [step for step in steps if step <= HOUR]
    return max(usual) if usual else usual_step(moments)[0] or max(steps, default=HOUR)


def _timezone(parts: list[SheetLoads], source: str, warnings: list[str]) -> str:
    zones = sorted({part.timezone for part in parts if part.timezone})
    if len(zones) > 1:
        warnings.append(
            f"{source}: the files are in {listing(zones)}, so days run from midnight UTC. "
            "Give one zone with --timezone."
        )
    return zones[0] if len(zones) == 1 else "UTC"


def _condensed(warnings: list[str], parts: list[SheetLoads]) -> tuple[str, ...]:
    """Say once what a folder's files all have to say."""
    files = {warning: part.reading.file for part in parts for warning in part.warnings}
    alike: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        alike.setdefault(warning.removeprefix(files.get(warning, "")), []).append(warning)
    return tuple(
        first + (f" The same goes for {len(rest):,} more." if rest else "")
        for first, *rest in alike.values()
    )
