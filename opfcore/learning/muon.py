"""The optimiser for the default network's weight matrices."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from opfcore.kernels.threads import run_on_cores

STEPS = 5


class Muon(torch.optim.Optimizer):
    """Momentum whose singular values are all made about 1 (Jordan et al., 2024).

    A few binding limits dominate the gradient, and this lets the cost's small part be heard.
    torch's own Muon always works in bfloat16, which many CPUs emulate at a hundredth of the speed.
    """

    def __init__(self, matrices: Iterable[nn.Parameter], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay, "momentum": 0.95})

    def step(self) -> None:  # type: ignore[override]
        """Take one step. On a large grid the last matrix is half the work, and gets a core."""
        for group in self.param_groups:
            *others, last = group["params"]
            worth_a_thread = last.is_cpu and len(last) >= last.shape[1]
            shares = [others, [last]] if worth_a_thread else [group["params"]]
            run_on_cores(self._move, len(shares), 1, shares, group)

    @torch.no_grad()
    def _move(
        self, first: int, last: int, shares: list[list[Tensor]], group: dict[str, Any]
    ) -> None:
        for matrix in chain(*shares[first:last]):
            assert matrix.grad is not None
            if not self.state[matrix]:
                self.state[matrix]["velocity"] = torch.zeros_like(matrix)
            velocity = self.state[matrix]["velocity"].lerp_(matrix.grad, 1 - group["momentum"])
            direction = _orthogonalised(matrix.grad.lerp(velocity, group["momentum"]))
            rate = group["lr"] * max(1, matrix.shape[0] / matrix.shape[1]) ** 0.5
            matrix.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=rate)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Run five Newton-Schulz steps, in bfloat16 where the hardware has it."""
    tall = matrix.shape[0] > matrix.shape[1]
    x: Tensor = (matrix.T if tall else matrix) / (torch.linalg.matrix_norm(matrix) + 1e-12)
    if matrix.is_cuda or torch.cpu._is_avx512_bf16_supported():
        x = x.bfloat16()
    if x.dtype == torch.float32 and x.shape[1] > 2 * x.shape[0]:
        # The same steps on the small matrix x xᵀ, which bfloat16 would be too coarse for.
        gram = x @ x.T
        product = factor = _factor(gram)
        for _ in range(STEPS - 1):
            gram = factor @ gram @ factor
            factor = _factor(gram)
            product = factor @ product
        x = product @ x
    else:
        for _ in range(STEPS):
            x = _factor(x @ x.T) @ x
    return (x.T if tall else x).float()


def _factor(gram: Tensor) -> Tensor:
    factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
    factor.diagonal().add_(3.4445)
    return factor
