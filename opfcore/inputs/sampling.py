"""Drawing the training and held-out snapshots."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.loads.size import size_mismatch
from opfcore.inputs.settings import SamplingSettings
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.supply import supply_range

SAMPLES = 4000
HELD_OUT = 600  # twice the labels wanted of them, because some have no dispatch
_CHUNK = 128
_ATTEMPTS = 6  # at a draw whose total the units can supply
_LOSSES = 0.02  # take up some of the units' minimum output
_RESERVE_FROM = 48  # a shorter history cannot spare snapshots
_RESERVED_SHARE = 0.1
_EDGE_SHARE, _EDGE_WEIGHT = 0.05, 3.0


@dataclass(frozen=True, eq=False)
class Samples:
    """Shuffled float32 snapshots. The two sets come from separate random streams."""

    train: Snapshots
    held_out: Snapshots


@dataclass(frozen=True, eq=False)
class _Origins:
    """Rows of real loads to draw from, each with the row it may be blended with."""

    loads: Snapshots
    rows: Ints
    neighbours: Ints
    chances: Floats


def draw_samples(
    grid: Grid,
    history: Snapshots | None,
    forecast: Snapshots | None,
    settings: SamplingSettings,
    seed: int,
) -> Samples:
    """Widen history and forecast by noise. With neither, draw uniformly around nominal load."""
    split, train, held_out = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
    count = settings.samples or SAMPLES
    if history is None and forecast is None:
        return Samples(
            _uniform(grid, count, settings.uniform_range, train),
            _uniform(grid, HELD_OUT, settings.uniform_range, held_out),
        )
    for_training, for_testing = [], []
    for loads in (history, forecast):
        if loads is None or not len(loads):
            continue
        total = loads.p_mw.sum(axis=1)
        if advice := size_mismatch(grid, total, min_share=0.02):
            raise InputError(advice)
        rows = np.arange(len(loads))
        reserved = _reserve(total, split) if loads is history else rows[:0]
        for_training.append(_training_origins(loads, np.setdiff1d(rows, reserved), total))
        tested = reserved if len(reserved) else rows
        for_testing.append(_Origins(loads, tested, tested, np.full(len(tested), 1 / len(tested))))
    if not for_training:
        raise InputError("There are no load snapshots to learn from. Give history or a forecast.")
    return Samples(
        _widen(grid, for_training, count, settings, train),
        _widen(grid, for_testing, HELD_OUT, settings, held_out),
    )


def _reserve(total: Floats, random: np.random.Generator) -> Ints:
    """Pick rows for testing alone: one from each band of total load, and never an extreme."""
    if len(total) < _RESERVE_FROM:
        return np.arange(0)
    bands = np.array_split(np.argsort(total)[1:-1], int(_RESERVED_SHARE * len(total)))
    return np.sort([random.choice(band) for band in bands])


def _training_origins(loads: Snapshots, rows: Ints, total: Floats) -> _Origins:
    neighbours = np.append(rows[1:], rows[-1])
    steps = loads.timestamps[neighbours] - loads.timestamps[rows]
    if len(rows) > 1 and not np.isnat(steps).any():
        neighbours = np.where(steps <= 3 * np.median(steps[:-1]), neighbours, rows)
    # Tomorrow's trouble lies at the ends of the range, where history has the fewest snapshots.
    low, high = np.quantile(total[rows], [_EDGE_SHARE, 1 - _EDGE_SHARE])
    weights = np.where((total[rows] <= low) | (total[rows] >= high), _EDGE_WEIGHT, 1.0)
    return _Origins(loads, rows, neighbours, weights / weights.sum())


def _widen(
    grid: Grid,
    sources: list[_Origins],
    count: int,
    settings: SamplingSettings,
    random: np.random.Generator,
) -> Snapshots:
    p_mw, q_mvar = (np.empty((count, grid.bus_count), np.float32) for _ in range(2))
    shares = np.array_split(random.permutation(count), len(sources))
    supply = supply_range(grid)
    for source, places in zip(sources, shares, strict=True):
        # If most real loads have no dispatch, that must show when they are labelled.
        usable = _suppliable(grid, supply, source.loads.p_mw).mean() >= 0.5
        for start in range(0, len(places), _CHUNK):
            into = places[start : start + _CHUNK]
            for _ in range(_ATTEMPTS if usable else 1):
                p_mw[into], q_mvar[into] = _draw(grid, source, len(into), settings, random)
                into = into[~_suppliable(grid, supply, p_mw[into])]
                if not len(into):
                    break
    return Snapshots.untimed(p_mw, q_mvar)


def _draw(
    grid: Grid, source: _Origins, size: int, settings: SamplingSettings, random: np.random.Generator
) -> tuple[Floats, Floats]:
    regions = grid.buses.area if len(np.unique(grid.buses.area)) > 1 else grid.buses.zone
    region = np.unique(regions, return_inverse=True)[1]
    picks = random.choice(len(source.rows), size, p=source.chances)
    first, second = source.rows[picks], source.neighbours[picks]
    blend = random.random((size, 1), np.float32)
    p, q = (
        loads[first] + blend * (loads[second] - loads[first])
        for loads in (source.loads.p_mw, source.loads.q_mvar)
    )
    factor = _factors(random, settings.bus_noise, size, grid.bus_count)
    factor *= _factors(random, settings.system_noise, size, 1)
    factor *= _factors(random, settings.zone_noise, size, region.max() + 1)[:, region]
    return p * factor, q * factor * _factors(random, settings.bus_noise, size, grid.bus_count)


def _suppliable(grid: Grid, supply: tuple[float, float], p_mw: Floats) -> Bools:
    total = p_mw.sum(axis=1, where=grid.buses.in_service)
    return np.asarray((total * (1 + _LOSSES) >= supply[0]) & (total <= supply[1]))


def _uniform(grid: Grid, count: int, width: float, random: np.random.Generator) -> Snapshots:
    p_mw, q_mvar = (_factors(random, width, count, grid.bus_count) for _ in range(2))
    p_mw *= (grid.buses.p_load * grid.base_mva).astype(np.float32)
    q_mvar *= (grid.buses.q_load * grid.base_mva).astype(np.float32)
    return Snapshots.untimed(p_mw, q_mvar)


def _factors(random: np.random.Generator, width: float, rows: int, columns: int) -> Floats:
    factors = random.random((rows, columns), np.float32)
    factors *= 2 * width
    factors += 1 - width
    return factors
