"""The Texas example as a dataset: trained on the two weeks before a day, and tested on that day."""

from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.data import Dataset, cached_labels
from opfcore.formats.grids import read_grid
from opfcore.inputs.loads.example import EXAMPLE_DAY, EXAMPLE_GRID, example_loads
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.window import day_bounds, history_bounds
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.problem.snapshots import Snapshots

STEPS_AN_HOUR = 12


def texas_dataset(out: Path, day: date = EXAMPLE_DAY, steps: int = STEPS_AN_HOUR) -> Dataset:
    """Return the data, with the day's hourly loads interpolated to `steps` snapshots an hour."""
    grid, table, sampling = read_grid(EXAMPLE_GRID), example_loads(), SamplingSettings()
    start, end = day_bounds(day, table.timezone)
    placement = place(table.between(None, start), grid, LoadSettings())
    window = table.between(*history_bounds(day, table.timezone, sampling.history_days))
    train = draw_samples(grid, placement.snapshots(window), None, sampling, 0).train
    hours = placement.snapshots(table.between(start, end + np.timedelta64(1, "h")))
    share = np.arange(steps)[:, None] / steps
    p_mw, q_mvar = (
        (load[:-1, None] + share * np.diff(load, axis=0)[:, None]).reshape(-1, grid.bus_count)
        for load in (hours.p_mw, hours.q_mvar)
    )
    labels, seconds = cached_labels(grid, train, 100, out)
    test = cached_labels(grid, Snapshots.untimed(p_mw, q_mvar), len(p_mw), out)[0]
    return Dataset(grid, train, labels, test, seconds)
