"""Violations of all kinds on one scale."""

import numpy as np
import torch
from torch import Tensor

from opfcore.parts import Problem

# A voltage or an angle moves about this many times less than the power that causes it.
STIFFNESS = 20.0


def limit_weights(problem: Problem) -> Tensor:
    """Return the factors that turn `Outcome.excess` into p.u. of power."""
    return torch.from_numpy(np.where(np.isin(problem.limit_kinds, ("vm", "angle")), STIFFNESS, 1.0))


def length(values: Tensor) -> Tensor:
    """Return each snapshot's l2 norm, with a finite gradient at zero."""
    return (values.flatten(1).square().sum(dim=1) + 1e-12).sqrt()
