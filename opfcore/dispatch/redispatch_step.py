"""One step of redispatch: a quadratic programme in the segments of the offers and the set-points.

It lowers the cost, keeps each island balanced, and meets the watched limits, all linearised at the
snapshot's own state.
"""

import numpy as np
import torch

from opfcore.arrays import Bools, Floats, Ints
from opfcore.dispatch.linear_step import ACCURACY, OVERSHOOT, SNAPSHOTS_WORTH_A_THREAD
from opfcore.dispatch.offers import Offers
from opfcore.dispatch.step_programme import LinearLimits, StepProblem, solve_steps
from opfcore.kernels.threads import run_on_cores
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.powerflow.controls import DROOP, ControlLayout
from opfcore.powerflow.monitored import Monitored, power_equivalent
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


def redispatch_step(
    flow: RegulatedPowerFlow,
    now: PowerFlowSolution,
    bounds: Monitored,
    watched: Bools,
    cost_weight: float,
) -> Floats:
    """Return the change of the controls. `bounds` are the snapshots' own limits."""
    layout, count, slacks = flow.layout, len(watched), len(flow.layout.slack_buses)
    # The first quantities are the islands' imbalances.
    snapshot, limit = np.nonzero(watched | (np.arange(len(bounds)) < slacks))
    starts, is_balance = np.searchsorted(snapshot, np.arange(count + 1)), limit < slacks
    distinct, column = np.unique(limit, return_inverse=True)
    weight, weights = power_equivalent(bounds)[limit], np.zeros((len(limit), len(distinct)))
    weights[np.arange(len(limit)), column] = weight
    wanted = Monitored(bounds.kind[distinct], bounds.index[distinct], *np.empty((2, 0)))
    gradients = flow.own_gradients(now, flow.regulators(now.conditions), wanted, weights, starts)

    delivery = -gradients[is_balance][:, layout.active].reshape(count, slacks, -1)
    congested = np.asarray(watched[:, bounds.is_flow].any(axis=1))
    size, slope, lower, upper = _variables(layout, now, delivery, congested)
    segments = (size.shape[1] - len(layout.pv_buses)) // len(layout.units)
    by_variable = [gradients[:, layout.active]] * (segments - 1) + [gradients]
    scaled = np.hstack(by_variable, dtype=np.float32) * size.astype(np.float32)[snapshot]
    lengths = np.einsum("ij,ij->i", scaled, scaled).astype(float)

    excess, is_upper, room = _nearer_sides(now.values, bounds, snapshot, limit)
    worst = np.maximum.reduceat(excess, starts[:-1]).clip(0)
    # A balance is two limits, one on either side.
    rows: Ints = np.repeat(np.arange(len(limit)), 1 + is_balance)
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
