"""Units, unserved load and switched shunts as sources: variables with two bounds and a cost.

A piecewise-linear cost makes a source of each segment. The first runs from the unit's minimum,
and each later one from zero to its width, so that together they add up to the unit's output.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.costs import Costs
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

SAME_SLOPE = 1e-9  # points in a straight line give slopes that differ by rounding


def side_by_side(*tables: Floats | Bools) -> Floats:
    """Join the columns of tables that have a row a snapshot, or one row or a vector for all."""
    rows = max(len(table) if table.ndim == 2 else 1 for table in tables)
    joined, first = np.empty((rows, sum(table.shape[-1] for table in tables))), 0
    for table in tables:
        joined[:, first : first + table.shape[-1]] = table
        first += table.shape[-1]
    return joined


@dataclass(frozen=True, eq=False)
class Sources:
    """In this order: the units' first segments, the later ones, their Q, unserved load, shunts."""

    conditions: Conditions

    @cached_property
    def kinks(self) -> Floats:
        """The output at which each segment but the first begins.

        One that only goes on as the last did begins where the next does, or else at infinity.
        """
        costs = self.conditions.costs
        rise, drop = _rises(costs), -np.diff(costs.intercepts)
        kinks = np.divide(drop, rise, out=np.full(rise.shape, np.inf), where=rise > 0)
        return np.minimum.accumulate(kinks[..., ::-1], axis=-1)[..., ::-1]

    @cached_property
    def later(self) -> tuple[Ints, Ints]:
        """The unit of each later segment, and which of its kinks that begins at."""
        finite = np.isfinite(self.kinks)
        units, kinks = np.nonzero(finite.any(axis=0) if finite.ndim == 3 else finite)
        return units, kinks

    @cached_property
    def shunt_buses(self) -> Ints:
        """The buses whose susceptance may differ from the grid's. A source holds the difference."""
        fixed, (lower, upper) = self.conditions.grid.buses.b_shunt, self.conditions.shunt_range
        return np.flatnonzero(np.atleast_2d((lower != fixed) | (upper != fixed)).any(axis=0))

    @cached_property
    def unserved(self) -> tuple[Ints, Floats]:
        """Under penalties, the balance of each source of unserved load, and its bound beside zero.

        Shortages come first, then surpluses. Balances are numbered as `Conditions.loads` is.
        """
        if self.conditions.penalties is None:
            return np.empty(0, int), np.empty(0)
        reach = np.hstack(self.conditions.unserved_range()[::-1])
        places = np.flatnonzero(reach.any(axis=0))
        return places, reach[:, places]

    @property
    def unserved_span(self) -> slice:
        """Where those sources are."""
        first = self.active_count + len(self.conditions.grid.generators.bus)
        return slice(first, first + len(self.unserved[0]))

    @cached_property
    def active_count(self) -> int:
        """How many are the units' active power."""
        return len(self.conditions.grid.generators.bus) + len(self.later[0])

    @property
    def bus(self) -> Ints:
        """The bus of each."""
        grid = self.conditions.grid
        at, unserved = grid.generators.bus, self.unserved[0] % grid.bus_count
        return np.concatenate([at, at[self.later[0]], at, unserved, self.shunt_buses])

    @property
    def is_active(self) -> Bools:
        """Which inject active power."""
        active = np.arange(len(self.bus)) < self.active_count
        active[self.unserved_span] = self.unserved[0] // self.conditions.grid.bus_count % 2 == 0
        return active

    def bounds(self) -> tuple[Floats, Floats]:
        """Return the lower and the upper bounds."""
        given = self.conditions
        (b_min, b_max), reach = given.shunt_range, self.unserved[1]
        return (
            self._values(given.p_min, given.q_min, reach.clip(max=0), b_min),
            self._values(given.p_max, given.q_max, reach.clip(0), b_max),
        )

    def at(self, point: OperatingPoint) -> Floats:
        """Return the values that come nearest to an operating point."""
        given = self.conditions
        b_shunt = given.grid.buses.b_shunt if point.b_shunt is None else point.b_shunt
        p, served = np.clip(point.p, given.p_min, given.p_max), np.zeros(len(self.unserved[0]))
        return self._values(p, point.q, served, b_shunt)

    def marginal_cost(self) -> Floats:
        """Return the terms of each one's marginal cost, highest first: (rows, sources, terms)."""
        costs, (units, kinks) = self.conditions.costs, self.later
        polynomial, slopes = (
            a if a.ndim == 3 else a[None] for a in (costs.polynomial, costs.slopes)
        )
        _, count, powers = polynomial.shape
        loss_price = self.conditions.loss_price
        rows = max(len(polynomial), len(slopes)) if loss_price is None else len(loss_price)
        terms = np.zeros((rows, len(self.bus), powers - 1))
        terms[:, :count] = polynomial[..., :0:-1] * np.arange(powers - 1, 0, -1)
        terms[:, :count, -1] += slopes[..., 0]
        terms[:, count : self.active_count, -1] = (
            polynomial[:, units, 1] + slopes[:, units, kinks + 1]
        )
        if penalties := self.conditions.penalties:
            grid = self.conditions.grid
            sign = np.where(self.unserved[0] < 2 * grid.bus_count, 1, -1)
            terms[:, self.unserved_span, -1] = sign * penalties.per_unit(grid)[-1]
        if loss_price is not None:  # the losses are what the sources give, less the load
            terms[..., -1] += loss_price[:, self.bus] * self.is_active
        return terms

    def read(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the first segments plus the later ones, the Q, and the shunts' values by bus."""
        grid = self.conditions.grid
        count = len(grid.generators.bus)
        p, shunts = values[:, :count].copy(), np.zeros((len(values), grid.bus_count))
        np.add.at(p.T, self.later[0], values[:, count : self.active_count].T)
        shunts[:, self.shunt_buses] = values[:, self.unserved_span.stop :]
        return p, values[:, self.active_count : self.active_count + count], shunts

    def _values(self, p: Floats, q: Floats, unserved: Floats, b_shunt: Floats) -> Floats:
        given, (units, kinks) = self.conditions, self.later
        switched = (b_shunt - given.grid.buses.b_shunt)[..., self.shunt_buses]
        if not len(units):
            return side_by_side(p, q, unserved, switched)
        # Where each segment ends within the unit's limits, and how far towards that `p` gets.
        ends = np.concatenate([self.kinks, np.full((*self.kinks.shape[:-1], 1), np.inf)], axis=-1)
        reached = np.minimum(np.maximum(ends, given.p_min[..., None]), p[..., None])
        with np.errstate(invalid="ignore"):  # a segment that begins at infinity has no width
            widths = reached[..., units, kinks + 1] - reached[..., units, kinks]
        widths = np.where(np.isnan(widths), 0, widths)
        return side_by_side(reached[..., 0], widths, q, unserved, switched)


def segment_multipliers(costs: Costs, marginal: Floats) -> Floats:
    """Return `Multipliers.cost_segments`: the mix of each unit's slopes that is its `marginal`."""
    rise = _rises(costs)
    passed = marginal[..., None] - costs.slopes[..., :-1]
    beyond = np.divide(passed, rise, out=np.zeros(passed.shape), where=rise > 0).clip(0, 1)
    beyond = np.maximum.accumulate(beyond[..., ::-1], axis=-1)[..., ::-1]
    total = np.reshape(costs.steepest_slope, (-1, 1, 1)) * costs.slopes.any(axis=-1, keepdims=True)
    return np.asarray(total * np.diff(beyond, prepend=1, append=0))


def _rises(costs: Costs) -> Floats:
    rise = np.diff(costs.slopes)
    return np.where(rise > SAME_SLOPE * np.abs(costs.slopes[..., 1:]), rise, 0)
