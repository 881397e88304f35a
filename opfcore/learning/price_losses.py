"""The price network's losses: the default ones, with each sample's own offers."""

import torch
from torch import Tensor

from opfcore.dispatch.merit_order import MeritOrder
from opfcore.dispatch.networks import NeuralNetwork, PriceNetwork
from opfcore.dispatch.offers import Offers
from opfcore.learning.binding_limits import BindingLimits
from opfcore.learning.initialisation import output_scale
from opfcore.learning.losses import PenalisedCost
from opfcore.learning.plan import constant
from opfcore.learning.training_data import TrainingData
from opfcore.problem.conditions import chunks

PULL = 3.0  # towards the pseudo-labels, times the training data's `small_power`
OUTLIER = 3.0  # times the median length of a sample's gradient in its batch


class OfferedCost(PenalisedCost):
    """`controls` are all that the network returns: the controls, then its own outputs."""

    # Hundreds of voltages lie near their limit. Heavy penalties would buy a wide margin in the
    # hours that are hard to predict, where redispatch is cheaper. A wide band buys a little in all.
    _penalty_factor, _band_factor = 0.6, 4.0

    def __init__(
        self,
        data: TrainingData,
        binding: BindingLimits,
        unsolvable_share: float,
        reduced: bool,
        device: torch.device,
    ) -> None:
        super().__init__(data, binding, unsolvable_share, reduced, device)
        self._layout, self._pull = data.layout, PULL * data.small_power
        self._scale, unit = constant(output_scale(data), device), binding.marginal_cost
        merit_order, prices, offers = MeritOrder(data.layout, unit), [], []
        for part in chunks(len(data.train), data.grid.bus_count):
            market = merit_order(data.conditions(part))
            scale = (market.scale @ merit_order.in_island.T)[:, None] / unit
            start, width, price, span = market.offers
            offers.append(torch.stack([start, width, price * scale, span * scale]))
            prices.append(market.price / unit)
        self._offers, self._prices = torch.cat(offers, 1).to(device), torch.cat(prices).to(device)

    def warm_up(self, network: NeuralNetwork, encoded: Tensor, rows: Tensor) -> Tensor:
        """Return the mean squared distance from the pseudo-labels, in the outputs' own scales."""
        assert isinstance(network, PriceNetwork)
        return ((network.predict(encoded) - self._targets[rows]) / self._scale).square().mean(dim=1)

    def _cost(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Offers are measured from the merit order's price, which the slack buses are paid.

        The physics says nothing of a unit that is off or at a limit, or of a regulator at its
        limit. A weak pull to the pseudo-labels keeps those outputs from drifting. The predicted
        losses learn from what the slack buses had to supply.
        """
        layout, count = self._layout, self._layout.count
        if controls.requires_grad:
            controls.register_hook(self._without_outliers)  # type: ignore[no-untyped-call]
        imbalance = values[:, : len(layout.slack_buses)]
        cost = Offers(*self._offers[:, rows]).cost(controls[:, layout.active])
        cost = cost + (self._prices[rows] * imbalance).sum(dim=1)
        outputs, losses = controls[:, count : 2 * count], controls[:, 2 * count :]
        drift = (outputs - self._targets[rows, :count]) / self._scale[:count]
        missed = (losses - losses.detach() - imbalance.detach()) / self._scale[count:]
        return cost + self._pull * (drift.square().mean(dim=1) + missed.square().mean(dim=1))

    def _without_outliers(self, gradient: Tensor) -> Tensor:
        """Shorten the gradients of the few samples that would drown the others.

        With its regulators at their limits, a sample's Jacobian can be nearly singular.
        """
        layout, factor = self._layout, torch.ones_like(gradient[:, :1])
        active = gradient[:, layout.active]
        for part in (gradient[:, layout.voltage], active - active.mean(dim=1, keepdim=True)):
            length = part.norm(dim=1, keepdim=True) + 1e-30
            usual = length.kthvalue((len(length) + 1) // 2, dim=0).values
            factor = torch.minimum(factor, OUTLIER * usual / length)
        return torch.cat([gradient[:, : layout.count] * factor, gradient[:, layout.count :]], dim=1)
