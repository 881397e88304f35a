"""How snapshots are to be answered."""

import logging
from dataclasses import dataclass, field

import numpy as np

from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import ContingencyChoice, read_security
from opfcore.inputs.labelled import columns_in_step
from opfcore.problem.contingencies import Security
from opfcore.problem.penalties import Penalties
from opfcore.solvers.catalog import solver_kind
from opfcore.solvers.names import SolverName

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Options:
    """Without `relax`, the least violation under `penalties` only gives a failure its reason."""

    solver: SolverName = "auto"
    prices: bool = False
    relax: bool = False
    penalties: Penalties = field(default_factory=Penalties)
    # Leave a snapshot `failed` before any step that can take long. A solver then runs
    # only where every snapshot needs it, and makes one attempt.
    hurried: bool = False
    security: Security | None = None

    @property
    def secure(self) -> bool:
        """Whether to dispatch so that no outage overloads a branch."""
        return self.security is not None and self.security.secure

    def __post_init__(self) -> None:
        solver_kind(self.solver)  # so that a wrong name is refused before a snapshot needs it


def security_of_call(
    grid: Grid, contingencies: ContingencyChoice | None, emergency_factor: float, secure: bool
) -> Security | None:
    """Return what a call's arguments ask. Unlike a setting, each is meant for this one call."""
    listed = columns_in_step("contingencies", contingencies)
    security = read_security(grid, listed, emergency_factor, secure)
    if security is None and emergency_factor != 1:
        raise InputError(
            "emergency_factor holds after an outage. Give contingencies or secure=True too."
        )
    for doubt in rating_warnings(security, grid) if security else ():
        logger.warning("%s", doubt)
    return security


def rating_warnings(security: Security, grid: Grid) -> list[str]:
    """Say so if no branch has a rating, or the emergency factor applies to none."""
    branches, factor = grid.branches, security.emergency_factor
    rated = branches.in_service & np.isfinite(branches.rating)
    own = np.zeros_like(rated)
    if branches.emergency_rating is not None:
        own = branches.in_service & np.isfinite(branches.emergency_rating)
    if not (rated | own).any():
        return [
            f"{grid.name}: no branch has a rating, so no overload can be found unless a snapshot "
            "brings ratings of its own. Give the branches ratings in the case."
        ]
    if factor == 1 or (rated & ~own).any():
        return []
    return [
        f"The emergency factor, {factor:g}, has no effect: {grid.name} gives every rated branch an "
        "emergency rating of its own. To use the factor, set those to 0 in the case."
    ]
