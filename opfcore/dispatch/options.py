"""How snapshots are to be answered."""

import logging
from dataclasses import dataclass, field

from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import ContingencyChoice, rating_warnings, read_security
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
