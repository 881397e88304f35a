"""The ways in which the units' day departs from its plan: weather, offers and trips."""

from collections.abc import Collection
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
_WIDENED = "status", "p_min_mw", "p_max_mw", "costs"


def with_tables(grid: Grid, snapshots: Snapshots, names: Collection[str]) -> Snapshots:
    """Return the snapshots with the grid's values in those of some fields that they leave open."""
    units, branches, base = grid.generators, grid.branches, grid.base_mva

    def rows(default: NDArray[Any]) -> NDArray[Any]:
        return np.broadcast_to(default, (len(snapshots), *default.shape))

    usual: dict[str, Any] = {
        "status": rows(units.in_service),
        "p_min_mw": rows(units.p_min * base),
        "p_max_mw": rows(units.p_max * base),
        "q_min_mvar": rows(units.q_min * base),
        "q_max_mvar": rows(units.q_max * base),
        "costs": Costs(*map(rows, vars(grid.costs).values())),
        "closed": rows(branches.in_service),
        "rating_mva": rows(branches.rating * base),
    }
    missing = [name for name in usual if name in names and getattr(snapshots, name) is None]
    return replace(snapshots, **{name: usual[name] for name in missing})


class UnitErrors:
    """Widens rows of one plan or history. A unit whose maximum varies there follows the weather."""

    def __init__(
        self, grid: Grid, source: Snapshots, region: Ints, settings: SamplingSettings
    ) -> None:
        self._source, self._settings = with_tables(grid, source, _WIDENED), settings
        self._region = region[grid.generators.bus]
        on, _, p_max, _ = _tables(self._source)
        highest = p_max.max(axis=0, where=on, initial=-np.inf)
        self._weather: Bools = highest > p_max.min(axis=0, where=on, initial=np.inf)
        self._ceiling = np.maximum(highest, grid.generators.p_max * grid.base_mva)

    def __call__(
        self, first: Ints, second: Ints, blend: Floats, random: np.random.Generator
    ) -> Snapshots:
        """Return the `first` rows, with the weather part of the way to that of the `second`."""
        settings, drawn = self._settings, self._source[first]
        on, p_min, p_max, costs = _tables(drawn)
        later_on, _, later, _ = _tables(self._source)

        def errors(*widths: float) -> Floats:
            """Return a factor on each unit, of a part for all, one by area and one of its own."""
            shared, area, own = (
                1 + width * random.uniform(-1, 1, (len(first), columns))
                for width, columns in zip(
                    widths, (1, self._region.max() + 1, on.shape[1]), strict=True
                )
            )
            return np.asarray(shared * area[:, self._region] * own)

        weather, noise = self._weather, settings.generation_noise
        now, then = p_max[:, weather], np.where(later_on[second], later[second], p_max)[:, weather]
        moved = (now + blend * (then - now)) * errors(
            noise, AREA_SHARE * noise, PLANT_SHARE * noise
        )[:, weather]
        moved = np.minimum(np.nan_to_num(moved, nan=np.inf), self._ceiling[weather])
        is_fixed = p_min[:, weather] == now
        p_min[:, weather] = np.where(
            is_fixed & (now != 0), moved, p_min[:, weather].clip(max=moved)
        )
        p_max[:, weather] = moved

        # Offers mostly stay as planned, so small moves are the common ones.
        noise = settings.offer_noise
        factor = 1 + (errors(0, noise / 2, noise) - 1) * random.random((len(first), 1)) ** 2
        costs = Costs(*(part * factor[..., None] for part in vars(costs).values()))

        size = p_max.clip(0, MAX_SIZE) * on
        mean = size.sum(axis=1, keepdims=True) / on.sum(axis=1, keepdims=True).clip(1)
        trips = random.random(on.shape) * mean < settings.trip_chance * size
        return replace(drawn, status=on & ~trips, costs=costs)


def _tables(snapshots: Snapshots) -> tuple[Bools, Floats, Floats, Costs]:
    on, p_min, p_max = snapshots.status, snapshots.p_min_mw, snapshots.p_max_mw
    assert on is not None
    assert p_min is not None
    assert p_max is not None
    assert snapshots.costs
    return on, p_min, p_max, snapshots.costs
