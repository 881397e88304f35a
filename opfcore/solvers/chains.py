"""Runs of solves, as jobs that any process or machine can take."""

from dataclasses import dataclass

from opfcore.arrays import join
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start
from opfcore.solvers.catalog import solver_for
from opfcore.solvers.names import SolverName


@dataclass(frozen=True)
class Chain:
    """Snapshots in an order. A batched solver starts them all from `start`.

    Another starts each from the one before if that solved, and else from `start`.
    """

    solver: SolverName
    conditions: Conditions
    start: Start | None
    retry_cold: bool = False  # where a warm start fails


def solve_chain(chain: Chain) -> Solution:
    """Solve a chain. The result depends on nothing else, so not on who does the work."""
    solver, start = solver_for(chain.solver, chain.conditions.grid), chain.start
    if solver.batched:
        return solver.solve(chain.conditions, start)
    solutions: list[Solution] = []
    for row in range(len(chain.conditions)):
        snapshot = chain.conditions[[row]]
        found = solver.solve(snapshot, start)
        if start and chain.retry_cold and not found.solved[0]:
            found = solver.solve(snapshot)
        solutions.append(found)
        start = found if found.solved[0] else chain.start
    return join(solutions)
