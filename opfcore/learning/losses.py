"""The default losses, whose weights all come from the labels."""

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Bools, take
from opfcore.dispatch.networks import BalancedNetwork, NeuralNetwork
from opfcore.learning.binding_limits import BindingLimits
from opfcore.learning.plan import constant
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.monitored import SLACK_P, power_equivalent
from opfcore.powerflow.torch_cost import VariableCost

# An exact penalty must outweigh its limit's multiplier, which varies from snapshot to snapshot.
TIMES_THE_MEAN = 3.0
TIMES_THE_HIGHEST = 2.0
# At the edge of what the grid can serve, multipliers grow without bound. Weights that followed them
# would drive the samples beyond that edge to collapse, so only modest or usual ones count in full.
MODEST_MULTIPLIER = 1.0
USUAL_QUANTILE = 0.9  # among the labels
MIN_WEIGHT = 0.15  # in marginal costs of energy, for each p.u. of power
# The penalty grows quadratically over a band that straddles the limit, and linearly beyond it.
BAND = 1.0  # times the training data's `small_power`
# The slack unit takes the error in the losses, and is near the margin, so room there is cheap.
SLACK_BAND = 20.0
MIN_SLACK_WEIGHT = 2.0


class PenalisedCost:
    """Cost plus a smoothed l1 penalty on each watched limit, in p.u. of energy."""

    _penalty_factor = _band_factor = 1.0

    def __init__(
        self,
        data: TrainingData,
        binding: BindingLimits,
        unsolvable_share: float,
        reduced: bool,
        device: torch.device,
    ) -> None:
        self._limits, self._device, self._unsolvable_share = data.limits, device, unsolvable_share
        self._variable_cost = VariableCost(data.layout, binding.marginal_cost, device)
        self._bounds = data.groups.limits
        self._group = torch.from_numpy(data.groups.of_sample).to(device)
        self._targets = constant(data.targets.controls, device)
        scale = power_equivalent(data.limits)
        binds = binding.multipliers > 1e-3 * scale
        usual = np.quantile(binding.multipliers, USUAL_QUANTILE, axis=0)
        capped = np.minimum(binding.multipliers, np.maximum(usual, MODEST_MULTIPLIER * scale))
        mean = (capped * binds).sum(axis=0) / np.maximum(binds.sum(axis=0), 1)
        outweighing = np.maximum(TIMES_THE_MEAN * mean, TIMES_THE_HIGHEST * capped.max(axis=0))
        is_slack = self._limits.kind == SLACK_P
        self._weights = outweighing + np.where(is_slack, MIN_SLACK_WEIGHT, MIN_WEIGHT) * scale
        bands = np.where(is_slack, SLACK_BAND, BAND * self._band_factor) * data.small_power / scale
        self._bands = np.minimum(bands, (self._limits.upper - self._limits.lower) / 4 + 1e-6)
        flows = data.in_reduced_set if reduced else True
        self._watched = binding.close | (self._limits.is_flow & flows)
        self.watch(self._watched)

    def watch(self, near: Bools) -> None:
        """Add to the watched limits, so that the network cannot overload those left out."""
        self._watched = self._watched | near
        self.monitored = take(self._limits, self._watched)
        band = self._bands[self._watched]
        self._lower = constant(self._bounds.lower[..., self._watched] + band / 2, self._device)
        self._upper = constant(self._bounds.upper[..., self._watched] - band / 2, self._device)
        self._by_band = constant(1 / band, self._device)
        self._weight = constant(
            self._penalty_factor * self._weights[self._watched] * band, self._device
        )

    def warm_up(self, network: NeuralNetwork, encoded: Tensor, rows: Tensor) -> Tensor:
        """Return the mean squared distance from the pseudo-labels, in the outputs' own scales."""
        assert isinstance(network, BalancedNetwork)
        error = network.unbalanced(encoded)[0] - self._targets[rows]
        return (error / network.output_scale[: error.shape[1]]).square().mean(dim=1)

    def full(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return cost plus penalties. The pseudo-labels are too rough to help at this stage."""
        lower, upper = self._lower, self._upper
        if lower.ndim == 2:
            lower, upper = lower[self._group[rows]], upper[self._group[rows]]
        beyond = (values - values.detach().clamp(lower, upper)) * self._by_band
        penalty = torch.nn.functional.huber_loss(beyond, torch.zeros_like(beyond), reduction="none")
        penalty = penalty @ self._weight
        # Some samples have no dispatch. As many of the worst count for less, the worse they are.
        size = penalty.detach() + 1e-9
        usual = size.kthvalue(len(size) - int(self._unsolvable_share * len(size))).values
        return (self._cost(controls, values, rows) + penalty) * (usual / size).clamp_max(1)

    def _cost(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        return self._variable_cost(controls, values)
