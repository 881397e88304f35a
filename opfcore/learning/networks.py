"""The networks from loads to controls. Both keep every control within its bounds."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

import torch
from torch import Tensor, nn


@dataclass(frozen=True)
class Shape:
    """All that is needed to build a network, before its numbers are loaded."""

    kind: Literal["paper", "balanced"]
    loads: int
    features: int
    hidden: tuple[int, ...]
    controls: int
    units: int  # how many of the controls are active outputs; they come first
    islands: int


class Network(nn.Module):
    """`encode` has no weights to learn, so training applies it once. `forward` takes its result."""

    lower: Tensor
    upper: Tensor

    def __init__(self, shape: Shape) -> None:
        super().__init__()
        self.shape = shape
        self._constants(lower=[shape.controls], upper=[shape.controls])

    def encode(self, loads: Tensor) -> Tensor:
        """Take rows of P then Q loads in p.u."""
        return loads

    def _constants(self, **sizes: list[int]) -> None:
        for name, size in sizes.items():
            self.register_buffer(name, torch.zeros(size))


class PaperNetwork(Network):
    """The paper's: ReLU layers on the raw loads, and a tanh stretched over each control's range."""

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        self.body = _layers((shape.loads, *shape.hidden), nn.ReLU)
        self.head = nn.Linear(shape.hidden[-1], shape.controls)

    def forward(self, loads: Tensor) -> Tensor:
        """Return the controls."""
        share = (1 + torch.tanh(self.head(self.body(loads)))) / 2
        return self.lower + share * (self.upper - self.lower)


class BalancedNetwork(Network):
    """The default. It sees a few projections of the loads, and makes generation match the load.

    Without that last step the slack unit would take up the sum of all the other units' errors.
    One more output for each island says what the slack unit is to supply.
    """

    load_mean: Tensor
    projection: Tensor  # the features, then each island's loss-weighted load
    output_mean: Tensor
    output_scale: Tensor
    delivery: Tensor  # (units, islands): how much of a unit's output reaches the slack bus

    def __init__(self, shape: Shape) -> None:
        super().__init__(shape)
        outputs = shape.controls + shape.islands
        self._constants(
            load_mean=[shape.loads],
            projection=[shape.loads, shape.features + shape.islands],
            output_mean=[outputs],
            output_scale=[outputs],
            delivery=[shape.units, shape.islands],
        )
        self.body = _layers((shape.features, *shape.hidden), nn.SiLU)
        self.head = nn.Linear(shape.hidden[-1], outputs)
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)

    def encode(self, loads: Tensor) -> Tensor:
        """Take rows of P then Q loads in p.u."""
        return (loads - self.load_mean) @ self.projection

    def outputs(self, encoded: Tensor) -> Tensor:
        """Return the controls and each island's surplus, before bounds and balance."""
        hidden = self.body(encoded[:, : self.shape.features])
        return torch.addcmul(self.output_mean, self.head(hidden), self.output_scale)

    def forward(self, encoded: Tensor) -> Tensor:
        """Return the controls."""
        shape = self.shape
        wanted, surplus = self.outputs(encoded).split([shape.controls, shape.islands], dim=1)
        p, others = _clip(wanted, self.lower, self.upper).split(
            [shape.units, shape.controls - shape.units], dim=1
        )
        short = encoded[:, shape.features :] + surplus - p @ self.delivery
        lower, upper = self.lower[: shape.units], self.upper[: shape.units]
        with torch.no_grad():
            scale = self.output_scale[: shape.units]
            inside = torch.minimum(p - lower, upper - p)
            ahead = torch.where(short @ self.delivery.T > 0, upper - p, p - lower)
            share = torch.minimum(inside, scale) + 0.02 * torch.minimum(ahead, scale)
            total = (share @ self.delivery).clamp_min(1e-6)
        p = torch.addcmul(p, share, (short / total) @ self.delivery.sign().T)
        return torch.cat([p.clamp(lower, upper), others], dim=1)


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


def build_network(shape: Shape) -> Network:
    """Return a network with fresh weights, and constants that are still to be filled in."""
    return PaperNetwork(shape) if shape.kind == "paper" else BalancedNetwork(shape)
