"""The neural networks from a snapshot to its controls. All keep those within their bounds."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import torch
from torch import Tensor, nn

from opfcore.dispatch.merit_order import Market
from opfcore.dispatch.offers import Offers, clear, respond


@dataclass(frozen=True)
class Architecture:
    """All that is needed to build a network, before its numbers are loaded."""

    kind: Literal["paper", "balanced", "price"]
    loads: int  # the width of the input
    features: int
    hidden: tuple[int, ...]
    controls: int
    units: int  # how many of the controls are active outputs; they come first
    islands: int


class NeuralNetwork(nn.Module):
    """`encode` has no weights to learn, so training applies it once. `forward` takes its result."""

    lower: Tensor
    upper: Tensor
    load_mean: Tensor

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self._constants(
            lower=[architecture.controls],
            upper=[architecture.controls],
            load_mean=[architecture.loads],
        )

    def encode(self, loads: Tensor) -> Tensor:
        """Take rows of P then Q loads in p.u."""
        return loads - self.load_mean

    def _constants(self, **sizes: list[int]) -> None:
        for name, size in sizes.items():
            self.register_buffer(name, torch.zeros(size))


class PaperNetwork(NeuralNetwork):
    """The paper's: ReLU layers on all loads, and a tanh stretched over each control's range."""

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        self.body = _layers((architecture.loads, *architecture.hidden), nn.ReLU)
        self.head = nn.Linear(architecture.hidden[-1], architecture.controls)

    def forward(self, loads: Tensor) -> Tensor:
        """Return the controls."""
        share = (1 + torch.tanh(self.head(self.body(loads)))) / 2
        return self.lower + share * (self.upper - self.lower)


class BalancedNetwork(NeuralNetwork):
    """For loads alone. It sees a few projections of the loads, and makes generation match the load.

    Without that last step the slack unit would take up the sum of all the other units' errors.
    One more output for each island says what the slack unit is to supply.
    """

    projection: Tensor  # from the loads to the input features, then each island's load with losses
    output_mean: Tensor
    output_scale: Tensor
    delivery: Tensor  # (units, islands): delivery factors, the share of output that is not lost

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        outputs = architecture.controls + architecture.islands
        self._constants(
            projection=[architecture.loads, architecture.features + architecture.islands],
            output_mean=[outputs],
            output_scale=[outputs],
            delivery=[architecture.units, architecture.islands],
        )
        self.body = _layers((architecture.features, *architecture.hidden), nn.SiLU)
        self.head = nn.Linear(architecture.hidden[-1], outputs)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def encode(self, loads: Tensor) -> Tensor:
        """Take rows of P then Q loads in p.u."""
        return super().encode(loads) @ self.projection

    def unbalanced(self, encoded: Tensor) -> tuple[Tensor, Tensor]:
        """Return the controls before balancing, and the supply that each island needs of them."""
        architecture = self.architecture
        features, load = encoded.tensor_split([architecture.features], dim=1)
        outputs = torch.addcmul(self.output_mean, self.head(self.body(features)), self.output_scale)
        wanted, offset = outputs.tensor_split([architecture.controls], dim=1)
        return _clip(wanted, self.lower, self.upper), load + offset

    def forward(self, encoded: Tensor) -> Tensor:
        """Return the controls."""
        units = self.architecture.units
        controls, needed = self.unbalanced(encoded)
        p, others = controls.tensor_split([units], dim=1)
        lower, upper, scale = self.lower[:units], self.upper[:units], self.output_scale[:units]
        in_island = self.delivery.T.ne(0).to(p.dtype)
        # Twice, because some units reach a bound in the first pass.
        for _ in range(2):
            shortfall = needed - p @ self.delivery
            with torch.no_grad():
                up, down = torch.minimum(upper - p, scale), torch.minimum(p - lower, scale)
                headroom = torch.where(shortfall @ in_island > 0, up, down)
                # A unit at a bound is there for a reason, so it moves only if no other can.
                share = torch.minimum(up, down).add_(headroom, alpha=0.01)
                total = (share @ self.delivery).clamp_min(1e-6)
            p = torch.addcmul(p, share, (shortfall / total) @ in_island).clamp(lower, upper)
        return torch.cat([p, others], dim=1)


class PriceNetwork(NeuralNetwork):
    """For units that come and go. It predicts prices, and each unit answers by its own offer.

    Its outputs are each unit's premium on its island's price, the voltages to hold, and each
    island's losses. So commitment, wind and offers need not be learned.
    """

    projection: Tensor  # from a market's inputs to the features
    output_mean: Tensor
    output_scale: Tensor
    softness: Tensor  # by unit: the least span of a segment of its offer
    in_island: Tensor
    typical_price: Tensor

    def __init__(self, architecture: Architecture) -> None:
        super().__init__(architecture)
        outputs = architecture.controls + architecture.islands
        self._constants(
            projection=[architecture.loads, architecture.features],
            output_mean=[outputs],
            output_scale=[outputs],
            softness=[architecture.units],
            in_island=[architecture.units, architecture.islands],
            typical_price=[1],
        )
        self.body = _layers((architecture.features, *architecture.hidden), nn.SiLU)
        self.head = nn.Linear(architecture.hidden[-1], outputs)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def encode_market(self, market: Market) -> Tensor:
        """Return rows of the features, each island's load, and the offers."""
        features = self.encode(market.inputs.to(self.projection.device)) @ self.projection
        rest = torch.cat([market.load, *(table.flatten(1) for table in market.offers)], dim=1)
        return torch.cat([features, rest.to(features.device)], dim=1)

    def predict(self, encoded: Tensor) -> Tensor:
        """Return the outputs."""
        features = encoded[:, : self.architecture.features]
        return torch.addcmul(self.output_mean, self.head(self.body(features)), self.output_scale)

    def forward(self, encoded: Tensor) -> Tensor:
        """Return the controls, and after them the outputs that they come from."""
        shape, outputs = self.architecture, self.predict(encoded)
        premium, vm, losses = outputs.tensor_split([shape.units, shape.controls], dim=1)
        _, load, tables = encoded.tensor_split([shape.features, shape.features + shape.islands], 1)
        offers = Offers(*torch.unflatten(tables, 1, (4, -1, shape.units)).unbind(1))
        p = respond(offers.softened(self.softness), premium, load + losses.detach(), self.in_island)
        vm = _clip(vm, self.lower[shape.units :], self.upper[shape.units :])
        return torch.cat([p, vm, outputs], dim=1)

    def prices(self, market: Market) -> Tensor:
        """Return the cost an hour of one more p.u. at each unit: the price that it answers."""
        shape, outputs = self.architecture, self.predict(self.encode_market(market))
        premium, _, losses = outputs.tensor_split([shape.units, shape.controls], dim=1)
        offers = market.offers.softened(self.softness)
        offers = offers._replace(price=offers.price - premium[:, None])
        cleared, _ = clear(offers, market.load + losses, self.in_island)
        level = (market.price + market.scale * cleared) @ self.in_island.T
        return level + premium * (market.scale @ self.in_island.T)


class _Clip(torch.autograd.Function):
    """Clipping that still passes a gradient which would bring the value back inside."""

    @staticmethod
    def forward(context: Any, value: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
        clipped = value.clamp(lower, upper)
        context.beyond = value - clipped
        return clipped

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gradient * (gradient * context.beyond >= 0), None, None


def _clip(value: Tensor, lower: Tensor, upper: Tensor) -> Tensor:
    return _Clip.apply(value, lower, upper)  # type: ignore[no-untyped-call,no-any-return]


def _layers(widths: tuple[int, ...], activation: type[nn.Module]) -> nn.Sequential:
    return nn.Sequential(
        *(m for pair in pairwise(widths) for m in (nn.Linear(*pair), activation()))
    )


def build_network(architecture: Architecture) -> NeuralNetwork:
    """Return a network with fresh weights, and constants that are still to be filled in."""
    kinds = {"paper": PaperNetwork, "balanced": BalancedNetwork, "price": PriceNetwork}
    return kinds[architecture.kind](architecture)
