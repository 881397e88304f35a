"""The units' offers as segments, and the outputs with which they answer a price."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Floats
from opfcore.grid.costs import Costs
from opfcore.problem.conditions import Conditions

BISECTIONS = 20
NO_LIMIT = 1e3  # p.u.: stands in for an infinite limit


class Offers(NamedTuple):
    """Tables of (snapshots, segments, units). Along a segment the price rises linearly."""

    start: Tensor  # the output at which it begins, in p.u. The first is the unit's minimum.
    width: Tensor
    price: Tensor  # at its middle
    span: Tensor  # from the price at its start to that at its end

    @classmethod
    def of(cls, conditions: Conditions) -> "Offers":
        """Return the offers in float32. They are exact for quadratic and piecewise-linear costs."""
        costs, shape = conditions.costs, (len(conditions), 1, conditions.p_max.shape[-1])
        least, most = (
            np.broadcast_to(limit.clip(-NO_LIMIT, NO_LIMIT)[..., None, :], shape)
            for limit in (conditions.p_min, conditions.p_max)
        )
        slopes, breakpoints = _segments(costs)
        edges = np.concatenate([least, np.clip(breakpoints, least, most), most], axis=1)
        rising = np.zeros_like(edges)
        for power, term in reversed(list(enumerate(costs.terms()))[1:]):
            rising = rising * edges + power * term[..., None, :]
        price = slopes + (rising[:, 1:] + rising[:, :-1]) / 2
        tables = edges[:, :-1], np.diff(edges, axis=1), price, np.diff(rising, axis=1)
        return cls(*(torch.from_numpy(table.astype(np.float32)) for table in tables))

    def softened(self, least_span: Tensor | float) -> "Offers":
        """Tilt flat segments about their middles, so that outputs do not jump with the price."""
        return self._replace(span=self.span.clamp_min(least_span))

    def filled(self, p: Tensor) -> Tensor:
        """Return how much of each segment an output uses."""
        return torch.minimum((p[:, None] - self.start).clamp_min(0), self.width)

    def cost(self, p: Tensor) -> Tensor:
        """Return each snapshot's cost above that of the minimum outputs."""
        with torch.no_grad():
            used = self.filled(p)
            rise = self.span * used / self.width.clamp_min(1e-9)
            first = self.price - self.span / 2
            cost = (used * (first + rise / 2)).sum(dim=(1, 2))
            # At a breakpoint, the segment that comes next gives the gradient.
            marginal = (first + rise).where(self.start <= p[:, None], -torch.inf)
            marginal = torch.maximum(marginal.amax(dim=1), first[:, 0])
        return cost + ((p - p.detach()) * marginal).sum(dim=1)

    def price_for(self, p: Tensor, near: Tensor) -> Tensor:
        """Return the prices nearest to `near` at which the units give `p`."""
        share = self.filled(p) / self.width.clamp_min(1e-9)
        price, counts = self.price + self.span * (share - 0.5), self.width > 1e-6
        lowest = price.where(counts & (share > 0.01), -torch.inf).amax(dim=1)
        highest = price.where(counts & (share < 0.99), torch.inf).amin(dim=1)
        return torch.minimum(torch.maximum(near, lowest), highest)


@torch.no_grad()
def clear(offers: Offers, demand: Tensor, in_island: Tensor) -> tuple[Tensor, Tensor]:
    """Return the price that meets each island's demand, and the share taken of each segment.

    `in_island` is (units, islands). Every segment must have a span.
    """
    wanted, slope = demand - offers.start[:, 0] @ in_island, 1 / offers.span
    at_zero = 0.5 - offers.price * slope

    def shares(price: Tensor) -> Tensor:
        return torch.addcmul(at_zero, (price @ in_island.T)[:, None], slope).clamp_(0, 1)

    def surplus(price: Tensor) -> Tensor:
        return shares(price).mul_(offers.width).sum(dim=1) @ in_island - wanted

    offered = (offers.width > 0) * offers.price
    low = (offered - offers.span).amin(dim=(1, 2))[:, None].expand_as(demand)
    high = (offered + offers.span).amax(dim=(1, 2))[:, None].expand_as(demand)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        enough = surplus(middle) > 0
        low, high = low.where(enough, middle), middle.where(enough, high)
    short, over = surplus(low), surplus(high)
    price = low.lerp(high, (short / (short - over - 1e-12)).clamp(0, 1))
    return price, shares(price)


def respond(offers: Offers, premium: Tensor, demand: Tensor, in_island: Tensor) -> Tensor:
    """Return the outputs that meet demand if each unit is paid a premium on its island's price."""
    return _Response.apply(premium, offers, demand, in_island)  # type: ignore[no-untyped-call,no-any-return]


class _Response(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, premium: Tensor, offers: Offers, demand: Tensor, in_island: Tensor
    ) -> Tensor:
        _, share = clear(offers._replace(price=offers.price - premium[:, None]), demand, in_island)
        context.saved = offers, share, in_island
        return offers.start[:, 0] + (share * offers.width).sum(dim=1)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        offers, share, in_island = context.saved
        slope = (offers.width / offers.span * ((share > 0) & (share < 1))).sum(dim=1)
        # The island's price moves until the other units have made room.
        mean = ((slope * gradient) @ in_island) / (slope @ in_island + 1e-12)
        return slope * (gradient - mean @ in_island.T), None, None, None


def _segments(costs: Costs) -> tuple[Floats, Floats]:
    """Return the slopes in rising order and the outputs between them, with the units last."""
    slopes, intercepts = costs.slopes, costs.intercepts
    if slopes.shape[-1] > 1:
        order = slopes.argsort(axis=-1, kind="stable")
        slopes, intercepts = (np.take_along_axis(a, order, -1) for a in (slopes, intercepts))
    steeper = np.diff(slopes)
    crossing = np.full(steeper.shape, np.inf)
    np.divide(-np.diff(intercepts), steeper, out=crossing, where=steeper > 0)
    # Of segments with one slope, the first takes the whole stretch.
    breakpoints = np.minimum.accumulate(crossing[..., ::-1], axis=-1)[..., ::-1]
    return slopes.swapaxes(-1, -2), breakpoints.swapaxes(-1, -2)
