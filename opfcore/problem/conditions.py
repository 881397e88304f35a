"""Snapshots as the power flow, the solvers and the check take them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Bools, Floats, Ints, distinct_rows, take
from opfcore.grid.costs import Costs
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid
from opfcore.problem.outage_limits import OutageLimits
from opfcore.problem.penalties import Penalties
from opfcore.problem.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that varies by snapshot, in p.u., over the part of a grid that is in service.

    Loads are (snapshots, buses). A limit is (snapshots, elements) if the snapshots have their own,
    and otherwise the grid's (elements,), which broadcasts. Costs follow the same rule.
    """

    grid: Grid  # the live part
    p_load: Floats
    q_load: Floats
    p_min: Floats  # by unit
    p_max: Floats
    q_min: Floats
    q_max: Floats
    rating: Floats  # by branch
    costs: Costs
    closed: Bools | None = None  # (snapshots, branches); None if every branch is
    # By bus, the range of the shunt's susceptance; None if each keeps the grid's.
    b_min: Floats | None = None
    b_max: Floats | None = None
    on: Bools | None = None  # (snapshots, units). The limits of a unit that is off are zero.
    energised: Bools | None = None  # (snapshots, buses); None if every bus is
    penalties: Penalties | None = None  # with them, the grid's limits and the loads may give way
    outage_limits: OutageLimits | None = None  # these always may, at their price
    # (snapshots, buses), and alike within an island: a further penalty on each p.u. of its losses.
    loss_price: Floats | None = None
    sheds_charging: bool = False  # under penalties, a bus may be rid of its capacitance's MVAr

    @classmethod
    def of(cls, grid: Grid, snapshots: Snapshots) -> "Conditions":
        """Convert the snapshots of a whole grid to float64, with the grid's values as defaults."""
        grid = snapshots.posed_on(grid)
        live, buses, units = grid.live, grid.buses.in_service, grid.generators.in_service

        def per_unit(given: Floats | None, kept: Bools, default: Floats) -> Floats:
            if given is None:
                return default
            given = given if kept.all() else given[:, kept]
            return np.divide(given, grid.base_mva, dtype=float, order="C")

        conditions = cls(
            live,
            per_unit(snapshots.p_mw, buses, live.buses.p_load),
            per_unit(snapshots.q_mvar, buses, live.buses.q_load),
            per_unit(snapshots.p_min_mw, units, live.generators.p_min),
            per_unit(snapshots.p_max_mw, units, live.generators.p_max),
            per_unit(snapshots.q_min_mvar, units, live.generators.q_min),
            per_unit(snapshots.q_max_mvar, units, live.generators.q_max),
            per_unit(snapshots.rating_mva, grid.branches.in_service, live.branches.rating),
            _in_float64(snapshots.costs, units) if snapshots.costs else live.costs,
        )
        if snapshots.shunts is not None and len(snapshots.shunts.bus):
            b_min, b_max = snapshots.shunts.by_bus(grid)
            conditions = replace(conditions, b_min=b_min[buses], b_max=b_max[buses])
        if snapshots.status is not None:
            conditions = conditions._with_units(snapshots.status[:, units])
        if snapshots.closed is not None:
            conditions = conditions._with_branches(snapshots.closed[:, grid.branches.in_service])
        return conditions

    @classmethod
    def with_loads(cls, live: Grid, p_load: Floats, q_load: Floats) -> "Conditions":
        """Return loads in p.u. on a live grid, with its own limits and costs."""
        units = live.generators
        limits = units.p_min, units.p_max, units.q_min, units.q_max, live.branches.rating
        return cls(live, p_load, q_load, *limits, live.costs)

    @classmethod
    def nominal(cls, live: Grid) -> "Conditions":
        """Return one snapshot: a live grid as it stands."""
        return cls.with_loads(live, live.buses.p_load[None], live.buses.q_load[None])

    def __len__(self) -> int:
        return len(self.p_load)

    def __getitem__(self, rows: Any) -> "Conditions":
        """Select by slice, mask or index array. An integer gives one snapshot's plain vectors."""
        own: dict[str, Any] = {
            name: value[rows]
            for name in self.__dataclass_fields__
            if isinstance(value := getattr(self, name), np.ndarray) and value.ndim == 2
        }
        costs = take(self.costs, rows) if self.costs.polynomial.ndim == 3 else self.costs
        limits = self.outage_limits and self.outage_limits[rows]
        return replace(self, **own, costs=costs, outage_limits=limits)

    def cost(self, p: Floats) -> Floats:
        """Return the cost an hour of each snapshot's dispatch."""
        return self.costs.total(p, self.on)

    def relaxed(self, penalties: Penalties) -> "Conditions":
        """Let limits and loads give way. An island with load and no supply goes dark.

        Its load then counts as unserved. One with no load would go dark unnoticed, pumps and all.
        """
        grid, (patterns, which) = self.grid, self.topologies
        supplies = self.p_load < grid.buses.p_fixed
        rows, units = np.nonzero(
            np.broadcast_to(self.p_max > 0, (len(self), len(grid.costs.slopes)))
        )
        supplies[rows, grid.generators.bus[units]] = True
        loaded = (self.p_load != grid.buses.p_fixed) | (self.q_load != grid.buses.q_fixed)
        by_pattern = [islands(grid, closed) for closed in patterns]
        energised = np.ones(supplies.shape, bool)
        for row, number in enumerate(which):
            island = by_pattern[number]
            energised[row] = ~np.isin(
                island, np.setdiff1d(island[loaded[row]], island[supplies[row]])
            )
        return replace(self._with_buses(energised), penalties=penalties)

    def unserved_range(self) -> tuple[Floats, Floats]:
        """Return the least and the most that each bus's P balance, then each Q balance, may lack.

        A bus can go without what it must take, and be rid of what it must give.
        """
        grid, buses = self.grid, self.grid.buses
        net = self.loads - np.r_[buses.p_fixed, buses.q_fixed]
        least, most = net.clip(max=0), net.clip(0)
        for first, lower, upper in ((0, self.p_min, self.p_max), (1, self.q_min, self.q_max)):
            columns: Any = ..., first * grid.bus_count + grid.generators.bus
            np.subtract.at(least, columns, lower.clip(0))
            np.subtract.at(most, columns, upper.clip(max=0))
        if self.sheds_charging:
            ends, charging = (grid.branches.from_bus, grid.branches.to_bus), grid.branches.b / 2
            b = sum(np.bincount(end, charging.clip(0), grid.bus_count) for end in ends)
            least[..., grid.bus_count :] -= b + self.shunt_range[0].clip(0)
        if self.energised is None:
            return least, most
        dark = np.tile(~self.energised, 2)  # the solvers leave a voltage on its conductance
        return np.where(dark, -np.inf, least), np.where(dark, np.inf, most)

    @cached_property
    def topologies(self) -> tuple[list[Bools | None], Ints]:
        """The different sets of closed branches, None for all, and which one each snapshot has."""
        if self.closed is None or not len(self):
            return [None], np.zeros(len(self), int)
        patterns, which = distinct_rows(self.closed)
        return [None if closed.all() else closed for closed in patterns], which

    def while_closed(self, values: NDArray[Any], otherwise: float) -> NDArray[Any]:
        """Return values by branch, with `otherwise` wherever the branch is open."""
        return values if self.closed is None else np.where(self.closed, values, otherwise)

    @property
    def has_shunt_range(self) -> bool:
        """Whether the shunts are controls."""
        return self.b_min is not None or self.b_max is not None

    @property
    def shunt_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest susceptance at each bus."""
        fixed = self.grid.buses.b_shunt
        return (
            fixed if self.b_min is None else self.b_min,
            fixed if self.b_max is None else self.b_max,
        )

    @property
    def has_own_limits(self) -> bool:
        """Whether any limit varies by snapshot."""
        return any(limit.ndim == 2 for limit in self._limits)

    @property
    def loads(self) -> Floats:
        """The input of ridge regression and the neural network: all P loads, then all Q."""
        return np.hstack([self.p_load, self.q_load])

    def _with_units(self, on: Bools) -> "Conditions":
        on = on if self.on is None else on & self.on
        names = "p_min", "p_max", "q_min", "q_max"
        limits: dict[str, Any] = {name: np.where(on, getattr(self, name), 0) for name in names}
        return replace(self, **limits, on=on)

    def _with_branches(self, closed: Bools) -> "Conditions":
        """Open branches. A part that this cuts off from all load is de-energised, units and all."""
        grid, (b_min, b_max) = self.grid, self.shunt_range
        opened = replace(self, closed=closed, b_min=b_min, b_max=b_max)
        buses, units, (patterns, which) = grid.buses, grid.generators, opened.topologies
        energised, whole = np.ones(self.p_load.shape, bool), islands(grid)
        always = np.any([buses.p_fixed, buses.q_fixed, buses.g_shunt], axis=0)
        always[units.bus[units.p_min < 0]] = True
        for number, pattern in enumerate(patterns):
            island = whole if pattern is None else islands(grid, pattern)
            for row in np.flatnonzero(which == number) if island.max() > whole.max() else ():
                loaded = always | (self.p_load[row] != 0) | (self.q_load[row] != 0)
                energised[row] = np.isin(island, island[loaded])
        return opened._with_buses(energised)

    def _with_buses(self, energised: Bools) -> "Conditions":
        """De-energise whole islands."""
        energised = energised if self.energised is None else energised & self.energised
        if energised.all():
            return self
        grid, (b_min, b_max) = self.grid, self.shunt_range
        return replace(
            self._with_units(energised[:, grid.generators.bus]),
            closed=self.while_closed(energised[:, grid.branches.from_bus], False),
            b_min=b_min * energised,
            b_max=b_max * energised,
            energised=energised,
        )

    @property
    def _limits(self) -> tuple[Floats, ...]:
        return self.p_min, self.p_max, self.q_min, self.q_max, self.rating


def _in_float64(costs: Costs, units: Bools) -> Costs:
    kept = costs if units.all() else costs.of_units(np.flatnonzero(units))
    return Costs(*(np.asarray(table, float) for table in vars(kept).values()))


def chunks(snapshots: int, buses: int, at_least: int = 32) -> list[slice]:
    """Cut a run of snapshots into pieces whose working arrays stay small on any grid."""
    size = max(min(2**18 // buses // 16, 64) * 16, at_least)
    return [slice(first, min(first + size, snapshots)) for first in range(0, snapshots, size)]
