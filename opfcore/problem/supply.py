"""Load against what the units can supply, which can be told before any solver runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from opfcore.arrays import Bools, Floats
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots

_BRANCHES_NAMED = 4


class Supply:
    """Judges snapshots of a live grid island by island, each on its own closed branches."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        buses, branches = grid.buses, grid.branches
        # Where a resistance or conductance is negative, losses may be too.
        self._has_losses = bool(min(branches.r.min(initial=0), branches.g.min(initial=0)) >= 0)
        self._has_losses &= bool(buses.g_shunt.min() >= 0)
        if (ends := branches.end_shunts) is not None:
            self._has_losses &= bool(min(ends.g_from.min(), ends.g_to.min()) >= 0)

    def falls_short(self, conditions: Conditions) -> Bools:
        """Say for each of many snapshots whether some island certainly cannot be supplied."""
        grid, (patterns, which) = self._grid, conditions.topologies
        short = np.zeros(len(conditions), bool)
        for number, closed in enumerate(patterns):
            island, rows = islands(grid, closed), which == number
            some = conditions if len(patterns) == 1 else conditions[rows]
            for part in range(island.max() + 1):
                load, _, capacity, stranded = self._totals(some, island == part)
                short[rows] |= stranded | (self._has_losses & (load > capacity))
        return short

    def oversupplied(self, conditions: Conditions) -> Bools:
        """Mark the buses of each island whose units' minimum output is above its load."""
        grid, (patterns, which) = self._grid, conditions.topologies
        marked = np.zeros(conditions.p_load.shape, bool)
        for number, closed in enumerate(patterns):
            island, rows = islands(grid, closed), np.flatnonzero(which == number)
            some = conditions[rows]
            for part in range(island.max() + 1):
                load, minimum, *_ = self._totals(some, island == part)
                marked[np.ix_(rows[load < minimum], island == part)] = True
        return marked

    def explain(self, snapshot: Conditions) -> str:
        """Return why the units cannot match one snapshot's load, or nothing if their range can."""
        grid, inside = self._grid, self.unmatched_island(snapshot)
        if not inside.any():
            return ""
        *totals, stranded = self._totals(snapshot, inside)
        load, minimum, maximum = np.multiply(totals, grid.base_mva)
        where = "" if inside.all() else f" in the island of bus {grid.buses.number[inside][0]}"
        form = ",.0f" if abs(load) >= 10 else ".2f"
        if stranded:
            fault = "has no unit that is on"
        elif load > maximum:
            fault = f"is above the units' capacity of {maximum:{form}} MW"
        else:
            fault = f"is below the units' minimum output of {minimum:{form}} MW"
        return f"load of {load:{form}} MW{where} {fault}{self._cut_by(inside)}"

    def unmatched_island(self, snapshot: Conditions) -> Bools:
        """Mark the buses of the island that `explain` speaks of: one that is short comes first."""
        island, found = islands(self._grid, snapshot.closed), -1
        for part in range(island.max() + 1):
            load, minimum, maximum, stranded = self._totals(snapshot, island == part)
            if stranded or load > maximum:
                return np.asarray(island == part)
            found = part if load < minimum and found < 0 else found
        return np.asarray(island == found)

    def _cut_by(self, inside: Bools) -> str:
        """Name the open branches around an island."""
        branches = self._grid.branches
        rows = np.flatnonzero(inside[branches.from_bus] != inside[branches.to_bus])
        named = [branch_label(self._grid, row) for row in rows[:_BRANCHES_NAMED]]
        named += [f"{len(rows) - len(named):,} more"] * (len(rows) > len(named))
        return f", and is cut off by the outage of {' and '.join(named)}" if named else ""

    def _totals(self, given: Conditions, inside: Bools) -> tuple[Floats, Floats, Floats, Bools]:
        """Return an island's net load, its units' range, and whether it has load and no unit."""
        units = inside[self._grid.generators.bus]
        load = (given.p_load - self._grid.buses.p_fixed).sum(axis=-1, where=inside)
        minimum, maximum = (p.sum(axis=-1, where=units) for p in (given.p_min, given.p_max))
        unitless = ~(units if given.on is None else units & given.on).any(axis=-1)
        if unitless.any():
            unitless = unitless & ((given.p_load != 0) | (given.q_load != 0))[..., inside].any(-1)
        return load, minimum, maximum, np.asarray(unitless)


def branch_label(grid: Grid, row: int) -> str:
    """Name a branch for a message."""
    branches = grid.branches
    start, end = grid.buses.number[[branches.from_bus[row], branches.to_bus[row]]]
    return f"branch {branches.number[row]} (bus {start} to {end})"


def short_by_outages(grid: Grid, snapshots: Snapshots, without: Snapshots) -> Bools:
    """Say which snapshots certainly cannot be supplied, though `without` their outages they may."""

    def short(some: Snapshots) -> Bools:
        conditions = Conditions.of(grid, replace(some, costs=None))
        return Supply(conditions.grid).falls_short(conditions)

    found = short(snapshots)
    found[found.copy()] = ~short(without[found])
    return found


def supply_range(grid: Grid, snapshots: Snapshots | None = None) -> tuple[Any, Any]:
    """Return the minimum and maximum load, in MW, that a whole grid can serve, losses aside.

    They are by snapshot if the snapshots have their own limits or commitment.
    """
    units, given = grid.generators, Snapshots.nominal(grid) if snapshots is None else snapshots
    on = units.in_service if given.status is None else given.status
    minimum, maximum = (
        np.where(on, usual * grid.base_mva if own is None else own, 0).sum(axis=-1)
        + grid.live.buses.p_fixed.sum() * grid.base_mva
        for own, usual in ((given.p_min_mw, units.p_min), (given.p_max_mw, units.p_max))
    )
    return minimum, maximum
