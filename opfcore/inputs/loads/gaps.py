"""Gaps and spikes: what is done about them, and what is reported."""

from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.errors import InputError
from opfcore.formats.tables.names import listing
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.spikes import find_spikes
from opfcore.inputs.loads.strays import SHARE
from opfcore.inputs.loads.table import LoadTable
from opfcore.inputs.loads.window import clock, describe_span, missing_spans


def fill_gaps(table: LoadTable, settings: LoadSettings) -> LoadTable:
    """Interpolate short gaps in a series, in place, and drop the snapshots that still lack a P.

    No snapshot is ever invented: a time that no series has stays missing.
    """
    lacking = np.isnan(table.p_mw)
    if (void := lacking.all(axis=1)).any():
        table, lacking = table[~void], lacking[~void]
    warnings = list(table.warnings)
    if table.q_mvar is not None:
        warnings += _reactive_gaps(table, table.q_mvar)
    if not lacking.any():
        return replace(table, warnings=tuple(warnings))
    for column in np.flatnonzero(lacking.any(axis=0)):
        _interpolate(table, table.p_mw[:, column], settings)
        if table.q_mvar is not None:
            q_mvar = table.q_mvar[:, column].copy()
            _interpolate(table, q_mvar, settings)
            table.q_mvar[lacking[:, column], column] = q_mvar[lacking[:, column]]
    left = np.isnan(table.p_mw)
    dropped = np.asarray(left.any(axis=1))
    if dropped.mean() > 0.5:
        raise InputError(
            f"{table.source}: {dropped.sum():,} of {len(table):,} snapshots lack a value, for "
            f"{_where(table, left)}. Give every series at every time. Only if those are no part of "
            "the load, leave them out with loads.series."
        )
    if (filled := lacking & ~left & ~dropped[:, None]).any():
        warnings.append(
            f"{table.source}: interpolated {filled.sum():,} missing values in gaps of up to "
            f"{settings.max_gap_minutes:g} minutes, for {_where(table, filled)}."
        )
    if dropped.any():
        warnings.append(
            f"{table.source}: left out {dropped.sum():,} snapshots with a missing value that "
            f"cannot be interpolated (loads.max_gap_minutes), for {_where(table, left)}."
        )
    table = replace(table, warnings=tuple(warnings), filled=np.asarray(filled.any(axis=1)))
    return table[~dropped] if dropped.any() else table


def report_oddities(table: LoadTable) -> LoadTable:
    """Return the table with warnings for its missing intervals, stray stamps, spikes and shares."""
    times, zone, warnings = table.timestamps, table.timezone, list(table.warnings)
    if spans := missing_spans(table, times[0], times[-1]):
        shown = listing([describe_span(span, zone) for span in spans[:3]])
        warnings.append(
            f"{table.source} has {len(spans):,} gap{'s, such as' if len(spans) > 1 else ':'} "
            f"{shown}. Missing intervals stay missing."
        )
    phase = (times - times[0]) % table.interval
    phases, counts = np.unique(phase, return_counts=True)
    stray = phase != phases[counts.argmax()]
    if stray.any() and table.interval <= np.timedelta64(1, "h"):
        warnings.append(
            f"{table.source}: {stray.sum():,} stamps lie between the regular steps, the first in "
            f"the minute {clock(times[stray][0], zone)}. They are kept as they are."
        )
    unstated = any("MW (assumed)" in reading.units for reading in table.readings)
    if unstated and table.p_mw.min() >= 0 and 0.5 < table.p_mw.max() <= SHARE:
        warnings.append(
            f"{table.source} names no unit, and its values look like shares of 1. They are read as "
            "MW. If they are shares, multiply each by the MW that 1 stands for."
        )
    rows, columns = find_spikes(table)
    if len(rows):
        row, column = rows.min(), columns[rows.argmin()]
        before, spike, after = table.p_mw[row - 1 : row + 2, column]
        warnings.append(
            f"{table.source} has {len(rows):,} spike{'s' * (len(rows) > 1)}: "
            f"{table.series[column]} goes {before:,.1f}, {spike:,.1f}, {after:,.1f} MW around "
            f"{clock(times[row], zone)}. Spikes are solved as given, but smoothed for training "
            "(loads.spikes)."
        )
    return replace(table, warnings=tuple(warnings))


def _interpolate(table: LoadTable, values: Floats, settings: LoadSettings) -> None:
    seconds = (table.timestamps - table.timestamps[0]) / np.timedelta64(1, "s")
    known, holes = np.flatnonzero(~np.isnan(values)), np.flatnonzero(np.isnan(values))
    after = np.searchsorted(known, holes)
    inner = (after > 0) & (after < len(known))
    holes, after = holes[inner], after[inner]
    width = seconds[known[after]] - seconds[known[after - 1]]
    holes = holes[width - table.interval / np.timedelta64(1, "s") <= 60 * settings.max_gap_minutes]
    if len(holes):
        values[holes] = np.interp(seconds[holes], seconds[known], values[known])


def _reactive_gaps(table: LoadTable, q_mvar: Floats) -> list[str]:
    lacking = np.isnan(q_mvar) & ~np.isnan(table.p_mw)
    if not lacking.any():
        return []
    return [
        f"{table.source}: {lacking.sum():,} values have P but no Q and keep the nominal power "
        f"factor, for {_where(table, lacking)}."
    ]


def _where(table: LoadTable, cells: Bools) -> str:
    names = [table.series[column] for column in np.flatnonzero(cells.any(axis=0))]
    first = table.timestamps[cells.any(axis=1).argmax()]
    return f"{listing(names, 5)}, first at {clock(first, table.timezone)}"
