"""Pseudo-labels where units come and go: ridge regression predicts prices, and the units answer."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch

from opfcore.arrays import Bools, Floats, Ints
from opfcore.cores import limit_thread_pools
from opfcore.dispatch.merit_order import Market, MeritOrder
from opfcore.dispatch.offers import respond
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.learning.bus_types import regulated_bus_types
from opfcore.learning.labels import Labels, typical_price
from opfcore.learning.pseudo_labels import FlowTally, PseudoLabels, validation_split
from opfcore.learning.ridge import choose_strengths, fit_ridge
from opfcore.powerflow.controls import ControlLayout
from opfcore.powerflow.monitored import Monitored
from opfcore.powerflow.power_flow import PowerFlowSolution
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.problem.conditions import Conditions, chunks
from opfcore.problem.snapshots import Snapshots

# A segment of an offer spans at least this share of the price, plus a multiple of ridge's error in
# its unit's price. So an error does not throw the unit from one end of the segment to the other.
MIN_SOFTNESS, TIMES_THE_ERROR = 0.003, 2.0
TOLERANCE = 1e-3  # of the power flows, which only have to show the heavily loaded branches
OUTLIER, MIN_OUTLIER = (
    3.0,
    0.03,
)  # a label's mean distance from the usual premiums: relative, absolute


@dataclass(frozen=True, eq=False)
class PricedFlow:
    """The way from outputs like the price network's to solved power flows."""

    flow: RegulatedPowerFlow
    merit_order: MeritOrder
    softness: Floats
    start: Floats

    def __call__(
        self,
        conditions: Conditions,
        market: Market,
        outputs: Floats,
        monitored: Monitored,
        tolerance: float,
    ) -> Iterator[tuple[Ints, PowerFlowSolution]]:
        """Yield the rows of each topology, with their solution. Those of a split grid have none."""
        layout = self.flow.layout
        premium, vm, losses = np.hsplit(
            outputs.astype(np.float32), [len(layout.units), layout.count]
        )
        offers = market.offers.softened(torch.from_numpy(self.softness))
        demand = market.load + torch.from_numpy(losses)
        p = respond(offers, torch.from_numpy(premium), demand, self.merit_order.in_island)
        controls = np.clip(np.hstack([p.numpy(), vm]), *layout.bounds(conditions))
        for flow, rows in self.flow.by_topology(conditions):
            if flow:
                given = controls[rows], conditions[rows], monitored
                yield rows, flow.solve_from(*given, tolerance, self.start[None])


def priced_flow(grid: Grid, targets: PseudoLabels) -> PricedFlow:
    """Return the one that made the pseudo-labels."""
    assert targets.typical_price is not None
    assert targets.softness is not None
    layout = ControlLayout(grid.with_every_unit.live, targets.bus_types)
    merit_order = MeritOrder(layout, targets.typical_price)
    return PricedFlow(RegulatedPowerFlow(layout), merit_order, targets.softness, targets.mean_state)


@interruptible()
@one_torch_thread()
def pseudo_label(grid: Grid, train: Snapshots, labels: Labels, seed: int) -> PseudoLabels:
    """Predict the price network's outputs for all of `train`, and solve their power flows."""
    limit_thread_pools()
    labelled, optima = Conditions.of(grid, labels.snapshots), labels.optima.point
    layout = ControlLayout(labelled.grid, regulated_bus_types(labelled))
    merit_order = MeritOrder(layout, typical_price(labels.optima))
    market, units = merit_order(labelled), len(layout.units)
    power_flow, inputs = RegulatedPowerFlow(layout), market.inputs.double().numpy()
    if not any(flow for flow, _ in power_flow.by_topology(labelled)):
        raise InputError(
            f"{grid.name}: an outage splits the grid in every sample that was labelled, and only"
            " the solver answers those. Take the branches out of service in the case instead."
        )
    set_points = power_flow.controls_at(labelled, optima)[:, layout.voltage]
    known = _outputs(merit_order, market, labels, set_points)
    kept = np.flatnonzero(_ordinary(known[:, :units]))
    checked, fitted = (kept[part] for part in validation_split(len(kept), seed))
    order = np.append(checked, fitted)
    strengths = choose_strengths(inputs[order], known[order], layout, len(checked))
    error = fit_ridge(inputs[fitted], known[fitted], units, strengths)(inputs[checked])
    error -= known[checked]
    softness = MIN_SOFTNESS + TIMES_THE_ERROR * np.median(np.abs(error[:, :units]), axis=0)
    softness = softness.astype(np.float32)
    known[:, :units] = _under_soft_offers(merit_order, market, labels, known[:, :units], softness)
    ridge = fit_ridge(inputs[kept], known[kept], units, strengths)

    mean_state, tally = optima.state.mean(axis=0), FlowTally(layout.grid)
    flow = PricedFlow(power_flow, merit_order, softness, mean_state)
    outputs = np.empty((len(train), known.shape[1]), np.float32)
    converged = np.zeros(len(train), bool)
    # Like loads take like numbers of steps.
    in_order = np.argsort(train.p_mw.sum(axis=1), kind="stable")
    for part in chunks(len(train), grid.bus_count):
        rows = in_order[part]
        market = merit_order(conditions := Conditions.of(grid, train[rows]))
        outputs[rows] = ridge(market.inputs.numpy())
        outputs[labels.rows[kept]] = known[kept]
        for places, found in flow(conditions, market, outputs[rows], tally.ends, TOLERANCE):
            converged[rows[places]] = found.converged
            tally.add(found)
    vm_error = np.linalg.norm(error[:, layout.voltage], axis=1).mean()
    return PseudoLabels(
        bus_types=layout.bus_types,
        controls=outputs,
        ridge=ridge,
        states=np.empty((0, len(mean_state)), np.float32),
        converged=converged,
        mean_state=mean_state,
        typical_vm=tally.typical_vm(),
        peak_loading=tally.peak_loading,
        errors=np.array([np.nan, np.nan, vm_error, np.nan]),
        typical_price=merit_order.typical_price,
        softness=softness,
    )


def _outputs(merit_order: MeritOrder, market: Market, labels: Labels, set_points: Floats) -> Floats:
    """Return the labels' nodal prices less their island's median, then set-points and losses."""
    in_island = merit_order.in_island.numpy()
    prices = _relative_prices(merit_order, market, labels)
    medians = np.stack([np.median(prices[:, inside > 0], axis=1) for inside in in_island.T], axis=1)
    premium = prices - medians @ in_island.T
    losses = labels.optima.point.p @ in_island - market.load.numpy()
    return np.hstack([premium, set_points, losses])


def _ordinary(premium: Floats) -> Bools:
    """Say which labels to fit. Congestion in just a few would spoil the fit to all the others."""
    distance = np.abs(premium - np.median(premium, axis=0)).mean(axis=1)
    return np.asarray(distance <= max(OUTLIER * np.median(distance), MIN_OUTLIER))


def _relative_prices(merit_order: MeritOrder, market: Market, labels: Labels) -> Floats:
    """Return the nodal price of each unit, as the market measures its offer."""
    nodal = labels.optima.multipliers.p_balance[:, merit_order.layout.grid.generators.bus]
    level, scale = ((a @ merit_order.in_island.T).numpy() for a in (market.price, market.scale))
    return np.asarray((nodal - level) / scale)


def _under_soft_offers(
    merit_order: MeritOrder, market: Market, labels: Labels, premium: Floats, softness: Floats
) -> Floats:
    """Move the premiums as little as gives the labels' outputs from the softened offers."""
    prices = _relative_prices(merit_order, market, labels)
    offers = market.offers.softened(torch.from_numpy(softness))
    needed = offers.price_for(torch.from_numpy(labels.optima.point.p), torch.from_numpy(prices))
    return np.asarray(premium + needed.numpy() - prices)
