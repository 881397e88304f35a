"""Drawing the training and held-out snapshots."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Bools, Floats, Ints, Texts, flatten, restore
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.inputs.loads.nonconforming import nonconforming_load
from opfcore.inputs.loads.size import size_mismatch
from opfcore.inputs.settings import SamplingSettings
from opfcore.inputs.unit_errors import UnitErrors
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
# Of the draws, those around hours that have no dispatch. Some near them do have one.
_MAX_INFEASIBLE_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class Infeasible:
    """The snapshots of a forecast that have no dispatch."""

    rows: Ints
    reason: Texts


@dataclass(frozen=True, eq=False)
class Samples:
    """Shuffled float32 snapshots. The two sets come from separate random streams."""

    train: Snapshots
    held_out: Snapshots
    infeasible: Infeasible | None = None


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
    shunts: SwitchedShunts | None = None,
    infeasible: Infeasible | None = None,
    tests: int = HELD_OUT,
) -> Samples:
    """Widen history and forecast by noise. With neither, draw uniformly around nominal load.

    If both are given, they must have the same fields. `tests` is how many to hold out.
    """
    split, train, held_out = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(3))
    count = settings.samples or SAMPLES
    shunts = shunts if shunts is not None and len(shunts.bus) else None
    if history is None and forecast is None:
        return Samples(
            _with_shunts(grid, _uniform(grid, count, settings.uniform_range, train), shunts),
            _with_shunts(grid, _uniform(grid, tests, settings.uniform_range, held_out), shunts),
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
        if infeasible and loads is forecast:
            for origins in (for_training, for_testing):
                origins[-1] = _mostly_feasible(origins[-1], infeasible)
    if not for_training:
        raise InputError("There are no load snapshots to learn from. Give history or a forecast.")
    return Samples(
        _with_shunts(grid, _widen(grid, for_training, count, settings, train), shunts),
        _with_shunts(grid, _widen(grid, for_testing, tests, settings, held_out), shunts),
        infeasible,
    )


def _mostly_feasible(origins: _Origins, infeasible: Infeasible) -> _Origins:
    """Draw so seldom around the hours with no dispatch that enough samples can be labelled."""
    marked = np.isin(origins.rows, infeasible.rows)
    share = origins.chances[marked].sum()
    if marked.all() or share <= _MAX_INFEASIBLE_SHARE:
        return origins
    factor = np.where(
        marked, _MAX_INFEASIBLE_SHARE / share, (1 - _MAX_INFEASIBLE_SHARE) / (1 - share)
    )
    chances = origins.chances * factor
    return replace(origins, chances=chances / chances.sum())


def _with_shunts(grid: Grid, drawn: Snapshots, shunts: SwitchedShunts | None) -> Snapshots:
    """Samples with anything but loads all have a status, so that a model knows every unit."""
    return replace(drawn if shunts is None else with_status(grid, drawn), shunts=shunts)


def with_status(grid: Grid, drawn: Snapshots) -> Snapshots:
    """Return samples with the case's own commitment, if they have none."""
    if drawn.status is not None:
        return drawn
    return replace(drawn, status=np.tile(grid.generators.in_service, (len(drawn), 1)))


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
    tables: dict[str, NDArray[Any]] = {}
    shares = np.array_split(random.permutation(count), len(sources))
    regions = grid.buses.area if len(np.unique(grid.buses.area)) > 1 else grid.buses.zone
    region = np.unique(regions, return_inverse=True)[1]
    fixed = _fixed_load(grid, region)
    for source, places in zip(sources, shares, strict=True):
        given = replace(source.loads, shunts=None)
        errors = UnitErrors(grid, given, region, settings) if given.has_operations else None
        # If most real loads have no dispatch, that must show when they are labelled.
        usable = _suppliable(grid, given).mean() >= 0.5
        for start in range(0, len(places), _CHUNK):
            into = places[start : start + _CHUNK]
            for _ in range(_ATTEMPTS if usable else 1):
                drawn = _draw(source, errors, region, fixed, len(into), settings, random)
                for name, array in flatten(drawn).items():
                    if name not in tables:
                        kind = np.float32 if array.dtype == float else array.dtype
                        tables[name] = np.empty((count, *array.shape[1:]), kind)
                    tables[name][into] = array
                into = into[~_suppliable(grid, drawn)]
                if not len(into):
                    break
    return restore(Snapshots, tables)


def _fixed_load(grid: Grid, region: Ints) -> Floats | None:
    """Return the MW and MVAr that follow no region's level, as (2, buses)."""
    fixed = np.zeros((2, grid.bus_count))
    for number in range(region.max() + 1):
        rows = np.flatnonzero(region == number)
        if (own := nonconforming_load(grid, rows)) is not None:
            fixed[:, rows] = own * grid.base_mva
    return fixed if fixed.any() else None


def _draw(
    source: _Origins,
    errors: UnitErrors | None,
    region: Ints,
    fixed: Floats | None,
    size: int,
    settings: SamplingSettings,
    random: np.random.Generator,
) -> Snapshots:
    picks = random.choice(len(source.rows), size, p=source.chances)
    first, second = source.rows[picks], source.neighbours[picks]
    blend = random.random((size, 1), np.float32)
    p, q = (
        loads[first] + blend * (loads[second] - loads[first])
        for loads in (source.loads.p_mw, source.loads.q_mvar)
    )
    own = _factors(random, settings.bus_noise, size, len(region))
    factor = own * _factors(random, settings.system_noise, size, 1)
    factor *= _factors(random, settings.zone_noise, size, region.max() + 1)[:, region]
    p, q = (
        load * factor
        if fixed is None
        # Non-conforming load, as far as the bus has it then, takes only the bus's own noise.
        else load * factor + load.clip(fixed[n].clip(max=0), fixed[n].clip(min=0)) * (own - factor)
        for n, load in enumerate((p, q))
    )
    q = q * _factors(random, settings.bus_noise, size, len(region))
    loads = Snapshots.untimed(p.astype(np.float32), q.astype(np.float32))
    if errors is None:
        return loads
    units = errors(first, second, blend, random)
    return replace(units, p_mw=loads.p_mw, q_mvar=loads.q_mvar, timestamps=loads.timestamps)


def _suppliable(grid: Grid, snapshots: Snapshots) -> Bools:
    total = snapshots.p_mw.sum(axis=1, where=grid.buses.in_service)
    minimum, maximum = supply_range(grid, snapshots)
    return np.asarray((total * (1 + _LOSSES) >= minimum) & (total <= maximum))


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
