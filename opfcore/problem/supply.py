"""What can be said about a load before any solver runs."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid


class Supply:
    """The least and the most that the units of each island of a live grid can give."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        buses, units, branches = grid.buses, grid.generators, grid.branches
        island = islands(grid)
        self._members = (island[:, None] == np.arange(island.max() + 1)).astype(float)
        self._fixed = buses.p_fixed @ self._members
        self._least = np.bincount(island[units.bus], units.p_min)
        self._most = np.bincount(island[units.bus], units.p_max)
        # Where a resistance or conductance is negative, losses may be too.
        self._lossy = bool(min(branches.r.min(initial=0), branches.g.min(initial=0)) >= 0)
        self._lossy &= bool(buses.g_shunt.min() >= 0)

    def hopeless(self, p_load: Floats) -> bool:
        """Say whether one snapshot's load, in p.u. by bus, certainly exceeds the capacity."""
        return self._lossy and bool(np.any(self._net(p_load) > self._most))

    def explain(self, p_load: Floats) -> str:
        """Return why the units cannot match this load, or nothing if their range allows it."""
        base = self._grid.base_mva
        for island, load in enumerate(self._net(p_load)):
            opening = f"load of {load * base:,.0f} MW{self._where(island)} is"
            if load > self._most[island]:
                return f"{opening} above the units' capacity of {self._most[island] * base:,.0f} MW"
            if load < self._least[island]:
                least = self._least[island] * base
                return f"{opening} below the units' minimum output of {least:,.0f} MW"
        return ""

    def _net(self, p_load: Floats) -> Floats:
        return np.asarray(p_load @ self._members - self._fixed)

    def _where(self, island: int) -> str:
        if len(self._most) == 1:
            return ""
        return f" in the island of bus {self._grid.buses.number[self._members[:, island].argmax()]}"
