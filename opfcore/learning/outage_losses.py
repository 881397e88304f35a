"""The loss of a secure run: that of the price network, and a penalty on flows after outages."""

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Bools, Floats, join, take
from opfcore.grid.admittance import branch_admittance
from opfcore.learning.binding_limits import BindingLimits
from opfcore.learning.plan import constant
from opfcore.learning.price_losses import OfferedCost
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.monitored import ANGLE_DIFFERENCE, VOLTAGE, monitor
from opfcore.problem.outage_limits import OutageLimits
from opfcore.problem.solution import Securing
from opfcore.security.analysis import Analysis
from opfcore.security.linearisation import side_by_side
from opfcore.security.outage_list import OutageList
from opfcore.security.pairs import Pairs, WatchedPairs
from opfcore.security.watch import Watch

LABELS_A_GROUP = 3  # whose limits are averaged
BAND = 0.02  # of a rating: about what the averaged limits miss in a sample
# In marginal costs of energy. A dear pair is one that the units barely move, and repair's affair.
MIN_WEIGHT, MAX_WEIGHT, TIMES_THE_MEAN = 0.15, 3.0, 1.5


class SecureCost(OfferedCost):
    """A batch has one topology, and each topology has its own limits after outages."""

    def __init__(
        self,
        data: TrainingData,
        binding: BindingLimits,
        unsolvable_share: float,
        reduced: bool,
        device: torch.device,
    ) -> None:
        securing, grid = data.labels.optima.securing, data.layout.grid
        assert data.watched is not None
        assert securing is not None
        limits = _by_group(data, data.watched, securing)
        branches, terms = np.unique(limits.branches, return_inverse=True)
        ends = np.array([grid.branches.from_bus, grid.branches.to_bus])[:, branches]
        buses, places = np.unique(ends, return_inverse=True)
        self._state = join([monitor(ANGLE_DIFFERENCE, branches), monitor(VOLTAGE, buses)])
        super().__init__(data, binding, unsolvable_share, reduced, device)
        self._terms = torch.from_numpy(terms.reshape(limits.branches.shape)).to(device)
        self._ends = torch.from_numpy(len(branches) + places.reshape(ends.shape)).to(device)
        y = np.array(branch_admittance(grid))[:, branches]
        self._g, self._b = constant(y.real, device), constant(y.imag, device)
        rating = limits.rating.clip(max=1e6)
        weight = _weights(data.watched.pairs, securing, binding.marginal_cost)
        self._factors, self._offset = (
            constant(limits.factors, device),
            constant(limits.offset, device),
        )
        self._rating = constant(rating[..., None], device)
        self._pair_weight = constant(np.isfinite(limits.rating) * weight * BAND * rating, device)

    def watch(self, near: Bools) -> None:
        """The angles and voltages that the pairs' flows need come after the limits."""
        super().watch(near)
        self.monitored = join([self.monitored, self._state])

    def full(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return cost plus penalties, with a smoothed l1 penalty on each pair's fuller end."""
        values, state = values[:, : -len(self._state)], values[:, -len(self._state) :]
        group = self._group[rows[:1]]
        intact = self._flows(state)[:, self._terms].flatten(2)
        after = self._offset[group] + (self._factors[group] * intact[:, :, None]).sum(dim=3)
        size = (after[..., ::2].square() + after[..., 1::2].square() + 1e-9).sqrt()
        beyond = ((size / self._rating[group] - 1).amax(dim=2) / BAND + 0.5).clamp_min(0)
        penalty = torch.nn.functional.huber_loss(beyond, torch.zeros_like(beyond), reduction="none")
        return super().full(controls, values, rows) + (penalty * self._pair_weight[group]).sum(
            dim=1
        )

    def _flows(self, state: Tensor) -> Tensor:
        """Return the four flows of each branch that some pair needs."""
        (g, b), angle = (self._g, self._b), state[:, : self._ends.shape[1]]
        v_from, v_to = state[:, self._ends[0]], state[:, self._ends[1]]
        cosine, sine = v_from * v_to * angle.cos(), v_from * v_to * angle.sin()
        flows = (
            g[0] * v_from**2 + g[1] * cosine + b[1] * sine,
            -b[0] * v_from**2 + g[1] * sine - b[1] * cosine,
            g[3] * v_to**2 + g[2] * cosine - b[2] * sine,
            -b[3] * v_to**2 - g[2] * sine - b[2] * cosine,
        )
        return torch.stack(flows, dim=2)


def _by_group(data: TrainingData, watched: WatchedPairs, securing: Securing) -> OutageLimits:
    """Return a row for each group, from its most loaded labels. One with no label has no limits."""
    listed, labels, pairs = (
        OutageList(data.layout.grid, watched.security),
        data.labels,
        watched.pairs,
    )
    terms, count = listed.terms(pairs)[0], len(data.groups.flows)
    factors = np.zeros((count, len(pairs), 4, 4 * terms.shape[1]))
    offset, rating = np.zeros((count, len(pairs), 4)), np.full((count, len(pairs)), np.inf)
    order = np.argsort(-securing.loading.sum(axis=1), kind="stable")
    for group in np.unique(data.groups.of_sample[labels.rows]):
        own, places = [], []
        for label in order[data.groups.of_sample[labels.rows[order]] == group][:LABELS_A_GROUP]:
            snapshot, watch = data.conditions(labels.rows[[label]])[0], Watch(pairs, 1.0)
            watch.solve(Analysis(listed, snapshot, take(labels.optima.point, label)))
            watch.measure(grow=False)
            own.append(watch.renew())
            places.append(watch.pairs.places_in(pairs))
        limits = side_by_side(own, places, terms)
        share = 1 / np.isfinite(limits.rating).sum(axis=0).clip(1)
        factors[group] = limits.factors.sum(axis=0) * share[:, None, None]
        offset[group] = limits.offset.sum(axis=0) * share[:, None]
        rating[group] = limits.rating.min(axis=0)
    return OutageLimits(terms, factors, offset, rating, np.empty((count, 0)), np.zeros(count), 1.0)


def _weights(pairs: Pairs, labels: Securing, marginal_cost: float) -> Floats:
    """Return each pair's, from its multipliers in the labels where it binds."""
    binds = labels.price > 1e-3 * marginal_cost
    binding = Pairs(labels.outage[binds], labels.branch[binds])
    places = take(binding, binding.is_in(pairs)).places_in(pairs)
    total = np.bincount(places, labels.price[binds][binding.is_in(pairs)], len(pairs))
    mean = total / np.bincount(places, minlength=len(pairs)).clip(1) / marginal_cost
    return np.asarray(np.minimum(MIN_WEIGHT + TIMES_THE_MEAN * mean, MAX_WEIGHT))
