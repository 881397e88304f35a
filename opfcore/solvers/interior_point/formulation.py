"""Between conditions and solutions, and the tables that the kernels work on."""

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.islands import islands, reference_of
from opfcore.problem.conditions import Conditions
from opfcore.problem.outage_limits import OutageLimits
from opfcore.problem.solution import Multipliers, OperatingPoint, Start
from opfcore.solvers.interior_point import outage_layout
from opfcore.solvers.interior_point.sources import Sources, segment_multipliers, side_by_side
from opfcore.solvers.interior_point.structure import P_BALANCE, Q_BALANCE, VOLTAGE, Structure
from opfcore.solvers.interior_point.variables import PENALTY, SOURCE_PENALTY, Layout, Problem

AT_KINK = 1e-4  # p.u.: a unit this near to a kink of its cost is taken to be on it
MIN_RANGE = 1e-7  # p.u.: a source with less is fixed
# Of a range that has no end, this much in p.u. counts for the start and for the scale of the costs.
TYPICAL_RANGE = 100.0
# Of the objective. Penalties swell that, and the gap leaves a trace of unserved load at every bus.
MAX_GAP, MAX_RELAXED_GAP = 1e-6, 1e-10
LOAD_PENALTY = 500.0  # what the price of unserved load is scaled to


class Formulation:
    """A batch of snapshots as the kernels see it. Costs are divided by the mean marginal cost.

    Under penalties, which all the snapshots share, they are divided by a part of that on load.
    """

    def __init__(self, structure: Structure, conditions: Conditions) -> None:
        self._structure, self._conditions = structure, conditions
        grid, order = conditions.grid, structure.branches
        self._sources = sources = Sources(conditions)
        self._lower, self._upper = sources.bounds()
        prices = np.array(conditions.penalties.per_unit(grid)) if conditions.penalties else None
        self._scale = (
            _mean_marginal_cost(conditions) if prices is None else prices[None, -1:] / LOAD_PENALTY
        )
        rating = conditions.while_closed(conditions.rating, np.inf)
        angle_max = conditions.while_closed(grid.branches.angle_max, np.inf)
        angle_min = conditions.while_closed(grid.branches.angle_min, -np.inf)
        angled = np.flatnonzero(_anywhere(np.isfinite(angle_max) | np.isfinite(angle_min))[order])
        rated = np.flatnonzero(_anywhere(np.isfinite(rating))[order])
        self._angled, self._rated = order[angled], order[rated]
        self._rating = rating[..., self._rated]
        self._after = after = conditions.outage_limits or outage_layout.NO_LIMITS
        self.layout = _layout(structure, sources, angled, rated, after)
        if prices is not None:
            self.layout = _with_prices(self.layout, *prices[:-1] / self._scale[0])
        # The snapshots share each ρ but not their scales, so those limits are scaled to suit.
        typical = float(np.median(self._scale)) if self._scale.size else 1.0
        self._gain = typical / self._scale
        self.layout = _with_outage_price(self.layout, after.price / 2 / typical)
        emergency = after.rating * self._gain

        # NaN counts as movable, so that it reaches the solver and ends that snapshot.
        movable = ~(np.abs(self._upper - self._lower) <= MIN_RANGE)
        buses = structure.buses
        upper = np.where(movable, self._upper, np.inf), grid.buses.vm_max[buses]
        lower = np.where(movable, self._lower, -np.inf), grid.buses.vm_min[buses]
        anchored, self._reference = _anchors(structure, conditions)
        closed = np.ones(len(order)) if conditions.closed is None else conditions.closed[:, order]
        marginal_cost = sources.marginal_cost() / self._scale[..., None]
        factors, offset, tilt, damping = outage_layout.tables(
            structure, after, self._gain, self._scale
        )
        self.problem = Problem(
            load=_in_pairs(
                (conditions.p_load - grid.buses.p_fixed)[:, buses],
                (conditions.q_load - grid.buses.q_fixed)[:, buses],
            ),
            marginal_cost=marginal_cost.reshape(len(marginal_cost), -1),
            bound=_in_pairs(
                side_by_side(*upper, angle_max[..., self._angled], self._rating, emergency),
                side_by_side(*lower, angle_min[..., self._angled], self._rating, emergency),
            ),
            movable=side_by_side(movable),
            closed=side_by_side(closed),
            anchored=anchored,
            factors=factors,
            offset=offset,
            tilt=tilt,
            damping=damping,
        )

    def cold_start(self, vm: Floats, va: Floats) -> tuple[Floats, Floats]:
        """Return x and z: given voltages, each source in the middle of its range, and one price."""
        near_zero = np.clip(0, self._lower, self._upper)
        middle = (
            np.maximum(self._lower, near_zero - TYPICAL_RANGE)
            + np.minimum(self._upper, near_zero + TYPICAL_RANGE)
        ) / 2
        by_bus = np.column_stack([va, vm, np.ones(len(vm)), np.zeros(len(vm))])
        middle[..., self._sources.unserved_span] = 0
        x = side_by_side(by_bus[self._structure.buses].ravel(), middle)
        return x, np.zeros((1, self.problem.bound.shape[1]))

    def warm_start(self, start: Start) -> tuple[Floats, Floats]:
        """Return x and z from an earlier answer, which may be to other limits and costs."""
        point, known, buses = start.point, start.multipliers, self._structure.buses
        values = np.clip(self._sources.at(point), self._lower, self._upper)
        prices = known.p_balance / self._scale, known.q_balance / self._scale
        by_bus = np.stack(np.broadcast_arrays(point.va, point.vm, *prices), axis=-1)[:, buses]
        x = side_by_side(by_bus.reshape(len(by_bus), -1), values)
        per_square = 2 * np.where(np.isfinite(self._rating), self._rating, 0) / self._scale
        signed = side_by_side(
            self._bound_multipliers(x),
            known.vm[:, buses] / self._scale,
            known.angle[:, self._angled] / self._scale,
        )
        after, pairs = known.outage_flow, len(self._after.branches)
        after = after if after is not None and after.shape[1] == pairs else np.zeros((1, pairs, 2))
        after = after / (self._scale * self._gain)[..., None]
        upper = side_by_side(signed, known.from_flow[:, self._rated] * per_square, after[..., 0])
        lower = side_by_side(-signed, known.to_flow[:, self._rated] * per_square, after[..., 1])
        return x, _in_pairs(upper, lower).clip(0)

    def read(self, x: Floats, z: Floats) -> Start:
        """Return the point and the multipliers that rows of x and z stand for."""
        given, place = self._conditions, self._structure.place
        va, vm, p_balance, q_balance = (x.take(4 * place + row, axis=1) for row in range(4))
        va += given.grid.buses.va[self._reference] - np.take_along_axis(va, self._reference, axis=1)
        p_balance, q_balance = p_balance * self._scale, q_balance * self._scale
        if given.loss_price is not None:  # the sources paid it on all their power, the load's too
            p_balance -= given.loss_price
        p, q, switched = self._sources.read(x[:, 4 * len(place) :])
        b_shunt = given.grid.buses.b_shunt + switched if given.has_shunt_range else None

        # What a unit earns above its marginal cost is the multiplier of its bound, even if it is
        # fixed. At a kink, its marginal cost is anything between the two slopes.
        at, costs = given.grid.generators.bus, given.costs
        price, marginal = p_balance.take(at, axis=1), costs.marginal(p)
        if len(self._sources.later[0]):
            marginal = np.clip(price, costs.marginal(p - AT_KINK), costs.marginal(p + AT_KINK))
        multipliers = Multipliers(
            p_balance,
            q_balance,
            price - marginal,
            q_balance.take(at, axis=1),
            *self._limit_multipliers(z),
            segment_multipliers(costs, marginal),
            None if b_shunt is None else q_balance * vm**2,
            self._outage_multipliers(z),
        )
        return Start(OperatingPoint(p, q, vm, va, b_shunt), multipliers)

    def _limit_multipliers(self, z: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return those of the voltages, the flows at the from and the to end, and the angles."""
        place, first = self._structure.place, 2 * len(self.layout.source_row)
        upper, lower = z[:, first::2] * self._scale, z[:, first + 1 :: 2] * self._scale
        flows = len(place) + len(self._angled)
        last = flows + len(self._rated)
        signed = upper[:, :flows] - lower[:, :flows]
        angle, from_flow, to_flow = np.zeros((3, len(z), len(self._structure.branches)))
        angle[:, self._angled] = signed[:, len(place) :]
        from_flow[:, self._rated] = upper[:, flows:last] / (2 * self._rating)
        to_flow[:, self._rated] = lower[:, flows:last] / (2 * self._rating)
        return signed.take(place, axis=1), from_flow, to_flow, angle

    def _outage_multipliers(self, z: Floats) -> Floats | None:
        if not (pairs := len(self._after.branches)):
            return None
        return np.reshape(z[:, -2 * pairs :] * self._scale * self._gain, (len(z), pairs, 2))

    def _bound_multipliers(self, x: Floats) -> Floats:
        """Return what each source earns above its marginal cost."""
        layout, first = self.layout, 4 * len(self._structure.buses)
        earned = x[:, layout.source_row]
        shunts = layout.source_row[layout.first_shunt :]
        earned[:, layout.first_shunt :] *= x[:, shunts - Q_BALANCE + VOLTAGE] ** 2
        terms = self.problem.marginal_cost.reshape(
            len(self.problem.marginal_cost), len(layout.source_row), -1
        )
        marginal = terms[..., 0]
        for term in range(1, terms.shape[-1]):
            marginal = marginal * x[:, first:] + terms[..., term]
        return np.asarray(earned - marginal)


def _anywhere(marked: Bools) -> Bools:
    return np.asarray(marked.any(axis=0)) if marked.ndim == 2 else marked


def _in_pairs(first: Floats, second: Floats) -> Floats:
    paired = np.empty((max(len(first), len(second)), 2 * first.shape[1]))
    paired[:, ::2], paired[:, 1::2] = first, second
    return paired


def _layout(
    structure: Structure, sources: Sources, angled: Ints, rated: Ints, after: OutageLimits
) -> Layout:
    bus, buses = structure.place[sources.bus], len(structure.buses)
    source_row = 4 * bus + np.where(sources.is_active, P_BALANCE, Q_BALANCE)
    bounded = np.concatenate([4 * buses + np.arange(len(bus)), 4 * np.arange(buses) + VOLTAGE])
    flow_limit = np.zeros(len(structure.branches), np.uint32)
    flow_limit[rated] = 2 * (len(bounded) + len(angled) + np.arange(len(rated)))
    bounded, angled, rated = (a.astype(np.uint32) for a in (bounded, angled, rated))
    penalty = np.full(2 * (len(bounded) + len(angled) + len(rated)), PENALTY)
    penalty[: 2 * len(bus)] = SOURCE_PENALTY
    return Layout(
        source_row.astype(np.uint32),
        len(bus) - len(sources.shunt_buses),
        bounded,
        angled,
        rated,
        flow_limit,
        *outage_layout.places(structure, after),
        penalty,
        len(penalty),
        MAX_GAP,
    )


def _with_prices(layout: Layout, flow: float, voltage: float, angle: float) -> Layout:
    sources = len(layout.source_row)
    pairs = sources, len(layout.bounded) - sources, len(layout.angled), len(layout.rated)
    penalty = np.repeat([SOURCE_PENALTY, voltage, angle, flow], 2 * np.array(pairs))
    return layout._replace(penalty=penalty, first_priced=2 * sources, max_gap=MAX_RELAXED_GAP)


def _with_outage_price(layout: Layout, price: float) -> Layout:
    """Add the ρ of the limits after outages, which come last, and so count as priced."""
    return layout._replace(penalty=np.append(layout.penalty, np.full(2 * len(layout.slots), price)))


def _mean_marginal_cost(conditions: Conditions) -> Floats:
    """Return a column: the mean of the units' marginal costs at mid-range, weighted by range."""
    lower, upper = (
        np.atleast_2d(p).clip(-TYPICAL_RANGE, TYPICAL_RANGE)
        for p in (conditions.p_min, conditions.p_max)
    )
    weights = upper - lower + MIN_RANGE
    weighted = np.abs(conditions.costs.marginal((lower + upper) / 2)) * weights
    mean = weighted.sum(axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True)
    return np.where(mean > 0, mean, 1.0)


def _anchors(structure: Structure, conditions: Conditions) -> tuple[Floats, Ints]:
    """Return which buses are the last of their island, and the reference bus of each bus."""
    grid = conditions.grid
    statuses, which = conditions.topologies
    patterns = [
        structure.island if closed is None else islands(grid, closed) for closed in statuses
    ]
    which = which if len(patterns) > 1 else np.zeros(1, int)
    anchored = np.zeros((len(patterns), grid.bus_count))
    for marks, island in zip(anchored, patterns, strict=True):
        marks[-1 - np.unique(island[structure.buses[::-1]], return_index=True)[1]] = 1
    return anchored[which], np.array([reference_of(grid, island) for island in patterns])[which]
