"""Single readings that leap away from both neighbours and straight back."""

from dataclasses import replace

import numpy as np

from opfcore.arrays import Ints
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import LoadTable

_SHORTEST = 12  # fewer snapshots do not show what is usual
_OF_USUAL_SIZE, _OF_USUAL_STEP = 0.5, 8.0
_BLOCK = 1 << 20  # cells at a time, which bounds the scratch memory


def find_spikes(table: LoadTable) -> tuple[Ints, Ints]:
    """Return the rows and series of the spikes.

    A spike lies above or below both of its neighbours by more than half the series' median size,
    and by more than eight times the step that three quarters of the series' steps stay within.
    """
    rows, series = [np.arange(0)], [np.arange(0)]
    if len(table) < _SHORTEST:
        return rows[0], series[0]
    close = np.diff(table.timestamps) <= 2 * table.interval
    width = max(1, _BLOCK // len(table))
    for start in range(0, len(table.series), width):
        values = np.ascontiguousarray(table.p_mw[:, start : start + width].T)
        steps = np.diff(values, axis=1)
        thinned = slice(None, None, len(table) // 5000 + 1)
        size = np.median(np.abs(values[:, thinned]), axis=1, keepdims=True)
        step = np.quantile(np.abs(steps[:, thinned]), 0.75, axis=1, keepdims=True)
        # A series that is mostly zero, such as a pump, has no usual size to be far from.
        limit = np.where(size > 0, np.maximum(_OF_USUAL_SIZE * size, _OF_USUAL_STEP * step), np.inf)
        up, down = (steps > limit) & close, (steps < -limit) & close
        column, row = np.nonzero((up[:, :-1] & down[:, 1:]) | (down[:, :-1] & up[:, 1:]))
        rows.append(row + 1)
        series.append(column + start)
    return np.concatenate(rows), np.concatenate(series)


def without_spikes(table: LoadTable, settings: LoadSettings) -> LoadTable:
    """Return the table to learn from: each spike becomes the mean of its neighbours."""
    if settings.spikes == "keep":
        return table
    rows, series = find_spikes(table)
    if not len(rows):
        return table
    p_mw, q_mvar = table.p_mw.copy(), None if table.q_mvar is None else table.q_mvar.copy()
    for values in (p_mw, q_mvar):
        if values is not None:
            values[rows, series] = (values[rows - 1, series] + values[rows + 1, series]) / 2
    return replace(table, p_mw=p_mw, q_mvar=q_mvar)
