"""The Texas example as a dataset: trained on the two weeks before a day, and tested on that day."""

from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.data import Dataset, cached_labels
from opfcore.formats.grids import read_grid
from opfcore.grid.model import Grid
from opfcore.inputs.loads.example import EXAMPLE_DAY, EXAMPLE_GRID, example_loads
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.window import day_bounds, history_bounds
from opfcore.inputs.sampling import Samples, draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.labels import Labels
from opfcore.problem.snapshots import Snapshots

STEPS_AN_HOUR = 12


def texas_samples(seed: int) -> tuple[Grid, Samples]:
    """Return the grid, and the samples that the example draws."""
    grid, history, _ = _loads(EXAMPLE_DAY, None)
    return grid, draw_samples(grid, history, None, SamplingSettings(), seed)


def texas_optima(out: Path) -> tuple[Grid, Labels]:
    """Return the grid, and the optimum of every five minutes of the example's day."""
    grid, _, hours = _loads(EXAMPLE_DAY, None)
    return grid, _interpolated(grid, hours, STEPS_AN_HOUR, out)


def texas_dataset(
    out: Path, day: date = EXAMPLE_DAY, steps: int = STEPS_AN_HOUR, loads: Path | None = None
) -> Dataset:
    """Return the data, with the day's hourly loads interpolated to `steps` snapshots an hour.

    `loads` is a file of hourly loads in place of the example's, such as ERCOT's by weather zone.
    """
    grid, history, hours = _loads(day, loads)
    train = draw_samples(grid, history, None, SamplingSettings(), 0).train
    labels, seconds = cached_labels(grid, train, 100, out)
    test = _interpolated(grid, hours, steps, out)
    return Dataset(grid, train, labels, test, seconds, in_time=True)


def _interpolated(grid: Grid, hours: Snapshots, steps: int, out: Path) -> Labels:
    share = np.arange(steps)[:, None] / steps
    p_mw, q_mvar = (
        (load[:-1, None] + share * np.diff(load, axis=0)[:, None]).reshape(-1, grid.bus_count)
        for load in (hours.p_mw, hours.q_mvar)
    )
    return cached_labels(grid, Snapshots.untimed(p_mw, q_mvar), len(p_mw), out)[0]


def _loads(day: date, file: Path | None) -> tuple[Grid, Snapshots, Snapshots]:
    """Return the grid, the history before a day, and the day's hours with the next midnight."""
    grid, reading = read_grid(EXAMPLE_GRID), LoadSettings()
    table = read_loads([file], reading) if file else example_loads()
    start, end = day_bounds(day, table.timezone)
    placement = place(table.between(None, start), grid, reading)
    window = table.between(*history_bounds(day, table.timezone, SamplingSettings().history_days))
    hours = table.between(start, end + np.timedelta64(1, "h"))
    return grid, placement.snapshots(window), placement.snapshots(hours)
