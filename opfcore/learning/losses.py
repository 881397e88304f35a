"""The default losses, whose weights all come from the labels."""

from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Bools, Floats, take
from opfcore.dispatch.networks import BalancedNetwork, NeuralNetwork
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.monitored import ACTIVE, Monitored, power_equivalent

# An exact penalty must outweigh its limit's multiplier, which varies from snapshot to snapshot.
TIMES_THE_PRICE = 3.0
TIMES_THE_HIGHEST = 2.0
# At the edge of what the grid can serve, multipliers grow without bound. Weights that followed them
# would drive the samples beyond that edge to collapse, so only modest or usual ones count in full.
MODEST_PRICE = 1.0
USUAL_PRICES = 0.9  # the quantile among the labels
MIN_WEIGHT = 0.15  # in energy prices for each p.u. of power
# The penalty grows quadratically over a band that straddles the limit, and linearly beyond it.
BAND = 1.0  # times the lesson's fine power
# The slack unit takes the error in the losses, and is near the margin, so room there is cheap.
SLACK_BAND = 20.0
MIN_SLACK_WEIGHT = 2.0


class Objective(Protocol):
    """A pair of losses. `rows` are training samples, and each loss has one value for each."""

    monitored: Monitored

    def warm_up(self, network: NeuralNetwork, encoded: Tensor, rows: Tensor) -> Tensor:
        """Return the distance from the pseudo-labels."""

    def full(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return the loss given the values of `readings`."""

    def watch(self, near: Bools) -> None:
        """Hear which of the lesson's limits the network has come close to."""


def constant(array: Floats, device: torch.device) -> Tensor:
    """Return an array as the losses use it."""
    return torch.tensor(np.ascontiguousarray(array), dtype=torch.float32, device=device)


class Cost:
    """The cost of the units that can move, over `unit`. The rest is the same for any controls."""

    def __init__(self, data: TrainingData, unit: float, device: torch.device) -> None:
        layout = data.layout
        costs = take(layout.grid.costs, np.concatenate([layout.units, layout.roles.slack_units]))
        self._units, self._slacks = layout.active, len(layout.slack_buses)
        self._polynomial = constant(costs.polynomial.T[:0:-1] / unit, device)
        self._piecewise = bool(costs.slopes.any())
        self._slopes = constant(costs.slopes / unit, device)
        self._intercepts = constant(costs.intercepts / unit, device)

    def __call__(self, controls: Tensor, values: Tensor) -> Tensor:
        """Return each snapshot's cost. The slack units' outputs are the first of `values`."""
        p = torch.cat([controls[:, self._units], values[:, : self._slacks]], dim=1)
        cost = self._polynomial[0] * p
        for coefficient in self._polynomial[1:]:
            cost = (cost + coefficient) * p
        if self._piecewise:
            cost = cost + (p[..., None] * self._slopes + self._intercepts).amax(dim=-1)
        return cost.sum(dim=1)


class PenalisedCost:
    """Cost plus a smoothed l1 penalty on each watched limit, in p.u. of energy."""

    def __init__(self, data: TrainingData, reduced: bool, device: torch.device) -> None:
        self._limits, self._device = data.limits, device
        self._cost = Cost(data, data.energy_price, device)
        self._targets = constant(data.pseudo_controls, device)
        scale = power_equivalent(data.limits)
        binding = data.prices > 1e-3 * scale
        usual = np.quantile(data.prices, USUAL_PRICES, axis=0)
        prices = np.minimum(data.prices, np.maximum(usual, MODEST_PRICE * scale))
        price = (prices * binding).sum(axis=0) / np.maximum(binding.sum(axis=0), 1)
        outweighing = np.maximum(TIMES_THE_PRICE * price, TIMES_THE_HIGHEST * prices.max(axis=0))
        self._unsolvable_share = data.unsolvable_share
        is_slack = self._limits.kind == ACTIVE
        self._weights = outweighing + np.where(is_slack, MIN_SLACK_WEIGHT, MIN_WEIGHT) * scale
        bands = np.where(is_slack, SLACK_BAND, BAND) * data.fine / scale
        self._bands = np.minimum(bands, (self._limits.upper - self._limits.lower) / 4 + 1e-6)
        flows = data.in_reduced_set if reduced else True
        self._watched = data.close | (self._limits.is_flow & flows)
        self.watch(self._watched)

    def watch(self, near: Bools) -> None:
        """Add to the watched limits, so that the network cannot overload those left out."""
        self._watched = self._watched | near
        self.monitored = take(self._limits, self._watched)
        band = self._bands[self._watched]
        self._lower = constant(self.monitored.lower + band / 2, self._device)
        self._upper = constant(self.monitored.upper - band / 2, self._device)
        self._by_band = constant(1 / band, self._device)
        self._weight = constant(self._weights[self._watched] * band, self._device)

    def warm_up(self, network: NeuralNetwork, encoded: Tensor, rows: Tensor) -> Tensor:
        """Return the mean squared distance from the pseudo-labels, in the outputs' own scales."""
        assert isinstance(network, BalancedNetwork)
        error = network.unbalanced(encoded)[0] - self._targets[rows]
        return (error / network.output_scale[: error.shape[1]]).square().mean(dim=1)

    def full(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return cost plus penalties. The pseudo-labels are too rough to help at this stage."""
        beyond = (values - values.detach().clamp(self._lower, self._upper)) * self._by_band
        penalty = torch.nn.functional.huber_loss(beyond, torch.zeros_like(beyond), reduction="none")
        penalty = penalty @ self._weight
        # Some samples have no dispatch. As many of the worst count for less, the worse they are.
        size = penalty.detach() + 1e-9
        usual = size.kthvalue(len(size) - int(self._unsolvable_share * len(size))).values
        return (self._cost(controls, values) + penalty) * (usual / size).clamp_max(1)
