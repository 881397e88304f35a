"""What the solvers are called. Settings and the command line import this, and no solver."""

from collections.abc import Mapping
from typing import Literal

SolverName = Literal["auto", "native", "ipopt"]

# In words. `auto` is the first with the second behind it.
TITLES = {"native": "the native solver", "ipopt": "IPOPT"}


def speedup_baseline(metrics: Mapping[str, float]) -> str:
    """Return the solver that a model's `speedup` is over. Earlier releases had only IPOPT."""
    return "native" if "speedup_over_native" in metrics else "ipopt"
