"""What every conventional solver offers."""

from typing import ClassVar, Protocol

from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start


class Solver(Protocol):
    """Finds local optima of the AC optimal power flow. Several threads may share one."""

    name: ClassVar[str]  # as in `Solution.solver`
    # Whether it is best given many snapshots at once. It then uses every core, and goes on cold
    # by itself where a warm start fails.
    batched: ClassVar[bool]

    def __init__(self, grid: Grid) -> None:
        """Prepare for the snapshots of a live grid."""

    def solve(
        self, conditions: Conditions, start: Start | None = None, hurried: bool = False
    ) -> Solution:
        """Solve each snapshot: cold, or warm from `start`, which has one row or one a snapshot.

        A snapshot that does not solve is marked so, and raises nothing. Unless the solver is
        `batched`, a failure from a warm start proves little: try it cold. Conditions with
        penalties take no start. If `hurried`, it makes only its first attempt.
        """
