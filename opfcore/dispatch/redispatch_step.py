"""One step of redispatch: a quadratic programme in the segments of the offers and the set-points.

It lowers the cost, keeps each island balanced, and meets the watched limits, all linearised at the
snapshot's own state.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy import sparse

from opfcore.arrays import Bools, Floats, Ints, join, take
from opfcore.dispatch.linear_step import ACCURACY, OVERSHOOT, SNAPSHOTS_WORTH_A_THREAD
from opfcore.dispatch.offers import Offers
from opfcore.dispatch.outage_rows import OutageRows
from opfcore.dispatch.step_programme import LinearLimits, StepProblem, solve_steps
from opfcore.kernels.threads import run_on_cores
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.powerflow.controls import DROOP, ControlLayout
from opfcore.powerflow.monitored import Monitored, monitor, power_equivalent
from opfcore.powerflow.power_flow import PowerFlowSolution
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow

# The cost's second derivatives, over the price of energy and in p.u., as the step takes them:
LOSS_CURVATURE = 0.02  # what the losses add to that of an offer
MIN_SPAN = 0.05  # the least rise of price across a segment
VOLTAGE_CURVATURE = 10.0
# How far inside a limit a step aims: a share of a rating, and for the others p.u. of power.
RATING_MARGIN, MARGIN = 5e-4, 4e-3
VOLTAGE_OVERSHOOT = 0.5  # of a small violation: regulators at their least resist a fall
# Of the limits, for each p.u. of the worst violation. Flows answer the units as the step expects.
# Voltages whose margins conflict barely do, and held firmly they would buy them at any price.
CONGESTED_ELASTICITY, ELASTICITY = 1e-4, 0.3


@dataclass(frozen=True, eq=False)
class _Rows:
    """The limits of a step, in the order of their snapshots."""

    snapshot: Ints
    is_balance: Bools
    weights: Floats  # on the quantities that they are made of
    excess: Floats
    is_upper: Bools
    room: Floats


def redispatch_step(
    flow: RegulatedPowerFlow,
    now: PowerFlowSolution,
    bounds: Monitored,
    watched: Bools,
    cost_weight: float,
    after: OutageRows | None = None,
) -> Floats:
    """Return the change of the controls. `bounds` are the snapshots' own limits."""
    layout, count, slacks = flow.layout, len(watched), len(flow.layout.slack_buses)
    limits, wanted = _rows(now, bounds, watched, slacks)
    congested = np.asarray(watched[:, bounds.is_flow].any(axis=1))
    if after is not None:
        limits, wanted = _with_outages(limits, after), join([wanted, after.quantities])
        congested[after.snapshot] = True
    snapshot, is_balance, weights, excess, is_upper, room = vars(limits).values()
    starts = np.searchsorted(snapshot, np.arange(count + 1))
    gradients = flow.own_gradients(now, flow.regulators(now.conditions), wanted, weights, starts)

    delivery = -gradients[is_balance][:, layout.active].reshape(count, slacks, -1)
    size, slope, lower, upper = _variables(layout, now, delivery, congested)
    segments = (size.shape[1] - len(layout.pv_buses)) // len(layout.units)
    by_variable = [gradients[:, layout.active]] * (segments - 1) + [gradients]
    scaled = np.hstack(by_variable, dtype=np.float32) * size.astype(np.float32)[snapshot]
    lengths = np.einsum("ij,ij->i", scaled, scaled).astype(float)

    worst = np.maximum.reduceat(excess, starts[:-1]).clip(0)
    # A balance is two limits, one on either side.
    rows: Ints = np.repeat(np.arange(len(snapshot)), 1 + is_balance)
    is_upper = np.where(is_balance[rows], np.diff(rows, prepend=-1), is_upper[rows])
    room = np.where(is_balance, 0.0, room)[rows]
    starts = starts + slacks * np.arange(count + 1)
    linear = LinearLimits(scaled, lengths, starts, rows, np.where(is_upper, 1.0, -1.0), room)
    elasticity = np.where(congested, CONGESTED_ELASTICITY, ELASTICITY) * np.minimum(worst, 1)
    problem = StepProblem(elasticity, cost_weight * slope * size, lower / size, upper / size)
    found = np.empty_like(size)
    run_on_cores(solve_steps, count, SNAPSHOTS_WORTH_A_THREAD, linear, problem, ACCURACY, found)
    p, vm = np.hsplit(np.nan_to_num(found * size), [segments * len(layout.units)])
    return np.hstack([p.reshape(count, segments, -1).sum(axis=1), vm])


def _rows(
    now: PowerFlowSolution, bounds: Monitored, watched: Bools, slacks: int
) -> tuple[_Rows, Monitored]:
    # The first quantities are the islands' imbalances.
    snapshot, limit = np.nonzero(watched | (np.arange(len(bounds)) < slacks))
    distinct, column = np.unique(limit, return_inverse=True)
    weights = np.zeros((len(limit), len(distinct)))
    weights[np.arange(len(limit)), column] = power_equivalent(bounds)[limit]
    sides = _nearer_sides(now.values, bounds, snapshot, limit)
    wanted = monitor(bounds.kind[distinct], bounds.index[distinct])
    return _Rows(snapshot, limit < slacks, weights, *sides), wanted


def _with_outages(intact: _Rows, after: OutageRows) -> _Rows:
    weights = sparse.block_diag([intact.weights, after.gradient]).toarray()
    room = -(after.excess + RATING_MARGIN * after.rating + OVERSHOOT * after.excess.clip(0))
    every, count = np.ones(len(room), bool), len(intact.room)
    added = _Rows(after.snapshot, ~every, weights[count:], after.excess, every, room)
    both = join([replace(intact, weights=weights[:count]), added])
    return take(both, np.argsort(both.snapshot, kind="stable"))


def _nearer_sides(
    values: Floats, bounds: Monitored, snapshot: Ints, limit: Ints
) -> tuple[Floats, Bools, Floats]:
    """Return each limit's violation, if its upper bound is the nearer, and a step's room there."""
    values, least, most = (
        a[snapshot, limit] if a.ndim == 2 else a[limit]
        for a in (values, bounds.lower, bounds.upper)
    )
    weight = power_equivalent(bounds)[limit]
    excess = np.maximum(values - most, least - values) * weight
    of_flow = RATING_MARGIN * most + OVERSHOOT * excess.clip(0)
    of_others = MARGIN + VOLTAGE_OVERSHOOT * excess.clip(0, 0.1)
    margin = np.where(bounds.is_flow[limit], of_flow, of_others)
    margin = np.minimum(margin, (most - least) * weight / 2)
    return excess, values - most >= least - values, -(excess + margin)


def _variables(
    layout: ControlLayout, now: PowerFlowSolution, delivery: Floats, congested: Bools
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return each variable's 1/√curvature, its slope of cost, and how far it may fall and rise.

    `delivery` is (snapshots, islands, units): the share of each unit's output that is not lost.
    """
    with one_torch_thread():
        offers = Offers.of(now.conditions)
        used = offers.filled(torch.from_numpy(now.controls[:, layout.active])).numpy()
    _, width, middle, span = (table.numpy() for table in offers)
    marginal = middle + span * (used / width.clip(1e-6) - 0.5)
    # Each island's price, by least squares over the segments that are partly used.
    counts = ((used > 1e-5) & (used < width - 1e-5)) + 1e-6 * width
    price = np.einsum("sku,siu->si", counts * marginal, delivery)
    price /= np.einsum("su,siu->si", counts.sum(axis=1), delivery**2) + 1e-30
    worth = np.einsum("si,siu->su", price, delivery)
    typical = (np.abs(middle) * used).sum(axis=(1, 2)) / (used.sum(axis=(1, 2)) + 1e-30)
    unit = np.maximum(np.abs(price).max(axis=1), 0.25 * typical + 1e-9)[:, None, None]
    curvature = np.maximum(span / unit, MIN_SPAN) / width.clip(1e-6) + LOSS_CURVATURE

    def joined(of_segments: Floats, of_set_points: Floats | float) -> Floats:
        set_points = np.broadcast_to(of_set_points, (len(used), len(layout.pv_buses)))
        return np.hstack([of_segments.reshape(len(used), -1), set_points], dtype=float)

    # Beyond its band a set-point has no more effect, which the linear model would not know. But
    # a full branch may need a whole area's voltages to move together, and the bands with them.
    set_point, vm = now.controls[:, layout.voltage], now.state[:, layout.grid.bus_count :]
    above = (set_point - vm[:, layout.pv_buses]).clip(-DROOP / 2, DROOP / 2)
    reach = np.where(congested[:, None], np.inf, DROOP / 2)
    fall = np.maximum(layout.lower[layout.voltage] - set_point, -reach - above)
    rise = np.minimum(layout.upper[layout.voltage] - set_point, reach - above)
    return (
        joined(curvature, VOLTAGE_CURVATURE) ** -0.5,
        joined((marginal - worth[:, None]) / unit, 0.0),
        joined(-used, fall),
        joined(width - used, rise),
    )
