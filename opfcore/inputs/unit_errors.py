"""The ways in which the units' day departs from its plan: weather, offers and trips."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.costs import Costs
from opfcore.grid.model import Grid
from opfcore.inputs.settings import SamplingSettings
from opfcore.problem.snapshots import Snapshots

# Of `generation_noise`, which all the plants share, what an area and a plant add of their own.
AREA_SHARE, PLANT_SHARE = 0.6, 0.4
MAX_SIZE = 1e4  # MW: a unit with no limit trips as one of this size does


class UnitErrors:
    """Widens rows of one plan or history. A unit whose maximum varies there follows the weather."""

    def __init__(
        self, grid: Grid, source: Snapshots, region: Ints, settings: SamplingSettings
    ) -> None:
        units, base = grid.generators, grid.base_mva

        def rows(given: NDArray[Any] | None, usual: NDArray[Any]) -> NDArray[Any]:
            return np.broadcast_to(usual, (len(source), *usual.shape)) if given is None else given

        self._source, self._settings, self._region = source, settings, region[units.bus]
        self._on = on = rows(source.status, units.in_service)
        self._p_min = rows(source.p_min_mw, units.p_min * base)
        self._p_max = p_max = rows(source.p_max_mw, units.p_max * base)
        self._costs = source.costs or Costs(*(rows(None, a) for a in vars(grid.costs).values()))
        highest = p_max.max(axis=0, where=on, initial=-np.inf)
        self._weather: Bools = highest > p_max.min(axis=0, where=on, initial=np.inf)
        self._ceiling = np.maximum(highest, units.p_max * base)

    def __call__(
        self, first: Ints, second: Ints, blend: Floats, random: np.random.Generator
    ) -> Snapshots:
        """Return the `first` rows, with the weather part of the way to that of the `second`."""
        settings, weather = self._settings, self._weather
        on, p_min, p_max = self._on[first], self._p_min[first], self._p_max[first]

        def errors(*widths: float) -> Floats:
            """Return a factor on each unit, of a part for all, one by area and one of its own."""
            columns = 1, self._region.max() + 1, on.shape[1]
            shared, area, own = (
                1 + width * random.uniform(-1, 1, (len(first), count))
                for width, count in zip(widths, columns, strict=True)
            )
            return np.asarray(shared * area[:, self._region] * own)

        noise, now = settings.generation_noise, p_max[:, weather]
        then = np.where(self._on[second], self._p_max[second], p_max)[:, weather]
        error = errors(noise, AREA_SHARE * noise, PLANT_SHARE * noise)[:, weather]
        moved = np.nan_to_num((now + blend * (then - now)) * error, nan=np.inf)
        moved, least = np.minimum(moved, self._ceiling[weather]), p_min[:, weather]
        p_min[:, weather] = np.where((least == now) & (now != 0), moved, least.clip(max=moved))
        p_max[:, weather] = moved

        # Offers mostly stay as planned, so small moves are the common ones.
        noise = settings.offer_noise
        factor = 1 + (errors(0, noise / 2, noise) - 1) * random.random((len(first), 1)) ** 2
        costs = Costs(*(part[first] * factor[..., None] for part in vars(self._costs).values()))

        size = p_max.clip(0, MAX_SIZE) * on
        mean = size.sum(axis=1, keepdims=True) / on.sum(axis=1, keepdims=True).clip(1)
        on &= random.random(on.shape) * mean >= settings.trip_chance * size
        return replace(self._source[first], status=on, p_min_mw=p_min, p_max_mw=p_max, costs=costs)
