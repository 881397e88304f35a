"""The training loop that all rivals share."""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor, nn

from benchmarks.rivals.interface import BATCH
from opfcore import OpfError

RISING_SHARE = 0.05
PATIENCE = 20  # batches in a row with no power flow


def descend(
    network: nn.Module,
    losses: Callable[[Tensor], Tensor],
    samples: int,
    steps: int,
    rate: float,
    decay: float = 0.0,
) -> None:
    """Run AdamW at a rate that rises to `rate` and then falls to zero.

    `losses` takes rows of the samples, and leaves out those that have no power flow.
    """
    weights = list(network.parameters())
    groups = [
        {"params": [weight for weight in weights if weight.ndim > 1], "weight_decay": decay},
        {"params": [weight for weight in weights if weight.ndim <= 1], "weight_decay": 0.0},
    ]
    optimiser = torch.optim.AdamW(groups, rate, betas=(0.9, 0.99), fused=True)
    idle = 0
    for step, rows in zip(range(steps), _batches(samples), strict=False):
        found = losses(rows)
        idle = 0 if len(found) else idle + 1
        if idle == min(PATIENCE, steps):
            raise OpfError(f"no power flow converged in the {idle} batches up to step {step + 1}")
        if idle:
            continue
        optimiser.zero_grad()
        found.mean().backward()  # type: ignore[no-untyped-call]
        if not nn.utils.clip_grad_norm_(weights, 1.0, foreach=True).isfinite():
            raise OpfError(f"the gradient was not finite in step {step + 1}")
        done = (step + 0.5) / steps
        for group in optimiser.param_groups:
            group["lr"] = rate * min(done / RISING_SHARE, (1 - done) / (1 - RISING_SHARE))
        optimiser.step()


def _batches(samples: int) -> Iterator[Tensor]:
    while True:
        yield from torch.randperm(samples).tensor_split(max(samples // BATCH, 1))
