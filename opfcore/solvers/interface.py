"""What every conventional solver offers."""

from typing import ClassVar, Protocol

from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start


class Solver(Protocol):
    """Finds local optima of the AC optimal power flow. Several threads may share one."""

    name: ClassVar[str]  # for messages

    def __init__(self, grid: Grid) -> None:
        """Prepare for the snapshots of a live grid."""

    def solve(self, conditions: Conditions, start: Start | None = None) -> Solution:
        """Solve each snapshot: cold, or warm from `start`, which has one row or one a snapshot.

        A snapshot that does not solve is marked so, and raises nothing. A failure from a warm
        start proves little: try it cold before concluding that it has no dispatch.
        """
