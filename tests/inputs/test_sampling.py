import tracemalloc
from datetime import date

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.inputs.loads.example import EXAMPLE_DAY, EXAMPLE_GRID, example_loads
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.window import day_bounds, history_bounds
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.problem.snapshots import Snapshots

DEFAULT = SamplingSettings()
QUIET = SamplingSettings(system_noise=0, zone_noise=0, bus_noise=0)


@pytest.fixture(scope="module")
def grid():
    return read_grid("case9")


def history(grid, levels):
    times = np.datetime64("2024-01-01", "ns") + np.arange(len(levels)) * np.timedelta64(1, "h")
    p, q = (np.outer(levels, load * 100) for load in (grid.buses.p_load, grid.buses.q_load))
    return Snapshots(p, q, times)


def test_uniform_draws_fill_the_papers_range_independently(grid):
    train = draw_samples(grid, None, None, DEFAULT, 0).train
    ratios = np.hstack([train.p_mw[:, [4, 6]] / [90, 100], train.q_mvar[:, [4, 6]] / [30, 35]])
    assert np.quantile(ratios, [0, 0.25, 0.75, 1]) == pytest.approx([0.8, 0.9, 1.1, 1.2], abs=0.005)
    assert np.corrcoef(ratios.T) == pytest.approx(np.eye(4), abs=0.06)
    assert not train.p_mw[:, 0].any()


@pytest.mark.parametrize("levels", [None, np.linspace(0.6, 1, 100)])
def test_seed_decides_and_held_out_draws_stand_apart(grid, levels):
    past = None if levels is None else history(grid, levels)
    one, again, other = (draw_samples(grid, past, None, DEFAULT, seed) for seed in (0, 0, 1))
    fewer = draw_samples(grid, past, None, SamplingSettings(samples=10), 0)
    assert (one.train.p_mw == again.train.p_mw).all()
    assert (one.train.p_mw != other.train.p_mw).any()
    assert (one.held_out.p_mw == fewer.held_out.p_mw).all()
    assert not {*map(bytes, one.train.p_mw)} & {*map(bytes, one.held_out.p_mw)}
    assert (len(one.held_out), one.train.p_mw.dtype) == (600, np.float32)


def test_training_never_draws_on_a_held_out_snapshot():
    grid = read_grid("case57")
    past = history(grid, np.linspace(0.6, 1, 57))
    # Each snapshot has Q at one bus of its own, which shows in any draw that blends it in.
    past = Snapshots(past.p_mw, np.eye(57), past.timestamps)
    samples = draw_samples(grid, past, None, QUIET, 0)
    trained, tested = (part.q_mvar.any(axis=0) for part in (samples.train, samples.held_out))
    assert tested.sum() == 5
    assert (trained == ~tested).all()


def test_draws_lie_between_neighbours_and_half_follow_the_forecast(grid):
    samples = draw_samples(grid, history(grid, [0.5, 0.6]), history(grid, [1.0]), QUIET, 0)
    levels = samples.train.p_mw[:, 4] / 90
    assert np.mean(levels > 0.9) == 0.5
    assert np.mean(levels[:100] > 0.9) == pytest.approx(0.5, abs=0.2)
    assert np.histogram(levels, 5, (0.5, 0.6))[0].all()


def test_noise_does_not_push_draws_beyond_the_units(grid):
    near_capacity = history(grid, [2.0, 2.59])  # 816 MW, of 820
    totals = draw_samples(grid, near_capacity, None, DEFAULT, 0).train.p_mw.sum(axis=1)
    assert 816 < np.quantile(totals, 0.99) <= 820


@pytest.mark.parametrize("level", [1000, 0.001])
def test_loads_that_cannot_be_this_grids_are_refused(grid, level):
    with pytest.raises(InputError, match=r"loads\.units"):
        draw_samples(grid, history(grid, [level]), None, DEFAULT, 0)


@pytest.mark.parametrize("day", [EXAMPLE_DAY, date(2016, 7, 6)])
def test_next_day_lies_inside_the_trained_range_at_little_more_memory(day):
    texas, table = read_grid(EXAMPLE_GRID), example_loads()
    placement = place(table, texas, LoadSettings())
    past = placement.snapshots(table.between(*history_bounds(day, "UTC", 14)))
    actual = placement.snapshots(table.between(*day_bounds(day, "UTC")))
    tracemalloc.start()
    train = draw_samples(texas, past, None, DEFAULT, 0).train
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.4 * (train.p_mw.nbytes + train.q_mvar.nbytes)
    assert (actual.p_mw <= train.p_mw.max(axis=0)).all()
    assert (actual.p_mw >= train.p_mw.min(axis=0)).all()
    assert np.mean(train.p_mw.sum(axis=1) > actual.p_mw.sum(axis=1).max()) > 0.01
