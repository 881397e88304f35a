"""Runs of solves, as jobs that any process or machine can take."""

import threading
from dataclasses import dataclass

from opfcore.arrays import join
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start
from opfcore.solvers.catalog import DEFAULT_SOLVER

_built = threading.local()


@dataclass(frozen=True)
class Chain:
    """Snapshots in an order. Each starts from the one before if that solved, else from `start`."""

    conditions: Conditions
    start: Start | None
    retry_cold: bool = False  # where a warm start fails


def solve_chain(chain: Chain) -> Solution:
    """Solve a chain. The result depends on nothing else, so not on who does the work."""
    grid = chain.conditions.grid
    if getattr(_built, "fingerprint", None) != grid.fingerprint:
        _built.solver, _built.fingerprint = DEFAULT_SOLVER(grid), grid.fingerprint
    start = chain.start
    solutions: list[Solution] = []
    for row in range(len(chain.conditions)):
        snapshot = chain.conditions[[row]]
        found = _built.solver.solve(snapshot, start)
        if start and chain.retry_cold and not found.solved[0]:
            found = _built.solver.solve(snapshot)
        solutions.append(found)
        start = found if found.solved[0] else chain.start
    return join(solutions)
