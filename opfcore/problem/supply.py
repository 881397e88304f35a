"""Load against what the units can supply, which can be told before any solver runs."""

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions


class Supply:
    """Judges single snapshots of a live grid, such as `conditions[0]`, island by island."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._island = grid, islands(grid)
        buses, branches = grid.buses, grid.branches
        # Where a resistance or conductance is negative, losses may be too.
        self._has_losses = bool(min(branches.r.min(initial=0), branches.g.min(initial=0)) >= 0)
        self._has_losses &= bool(buses.g_shunt.min() >= 0)

    def output_range(self, snapshot: Conditions) -> tuple[Floats, Floats]:
        """Return the minimum and the maximum output of each island's units, in p.u."""
        island = self._island[self._grid.generators.bus]
        minimum, maximum = (
            np.bincount(island, p).astype(float) for p in (snapshot.p_min, snapshot.p_max)
        )
        return minimum, maximum

    def falls_short(self, conditions: Conditions) -> Bools:
        """Say for each of many snapshots whether the load certainly exceeds the capacity."""
        grid, members = self._grid, self._island[:, None] == np.arange(self._island.max() + 1)
        shortfall = [
            (conditions.p_load - grid.buses.p_fixed).sum(axis=1, where=inside)
            - conditions.p_max.sum(axis=-1, where=inside[grid.generators.bus])
            for inside in members.T
        ]
        return np.asarray(self._has_losses & (np.max(shortfall, axis=0) > 0))

    def explain(self, snapshot: Conditions) -> str:
        """Return why the units cannot match the load, or nothing if their range allows it."""
        by_island = np.transpose([self._net_load(snapshot), *self.output_range(snapshot)])
        for island, (load, minimum, maximum) in enumerate(by_island * self._grid.base_mva):
            opening = f"load of {load:,.0f} MW{self._where(island)} is"
            if load > maximum:
                return f"{opening} above the units' capacity of {maximum:,.0f} MW"
            if load < minimum:
                return f"{opening} below the units' minimum output of {minimum:,.0f} MW"
        return ""

    def _net_load(self, snapshot: Conditions) -> Floats:
        return np.bincount(self._island, snapshot.p_load - self._grid.buses.p_fixed).astype(float)

    def _where(self, island: int) -> str:
        if not self._island.any():
            return ""
        return f" in the island of bus {self._grid.buses.number[self._island == island][0]}"


def supply_range(grid: Grid) -> tuple[float, float]:
    """Return the minimum and maximum load, in MW, that a whole grid can serve, losses aside."""
    live = grid.live
    by_island = Supply(live).output_range(Conditions.nominal(live)[0])
    minimum, maximum = (np.sum(by_island, axis=1) + live.buses.p_fixed.sum()) * grid.base_mva
    return float(minimum), float(maximum)
