"""The interior-point method behind the interface that all solvers have."""

import math
import threading
import time
from functools import lru_cache
from typing import ClassVar

import numpy as np

from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.kernels.narrow_lanes import LANES
from opfcore.kernels.threads import run_on_cores, stop_if_abandoned
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start
from opfcore.solvers.interior_point.formulation import Formulation
from opfcore.solvers.interior_point.iteration import Attempt, Batch, iterate
from opfcore.solvers.interior_point.start import voltages_of_least_flow
from opfcore.solvers.interior_point.structure import Structure, analyse_grid, with_joined
from opfcore.solvers.interior_point.termination import Ending
from opfcore.solvers.interior_point.variables import PENALTY, Layout, new_workspace

# μ at the start, the most iterations, and the most short steps in a row. The first attempt is warm
# or cold, and is soon given up. The second begins with μ so large that limits are as easily broken
# as kept. That takes longer, but it does not jam, and it ends as quickly if there is no dispatch.
WARM = 1e-4, 40, 4
COLD = 0.1, 50, 4
CAUTIOUS = 0.03 * PENALTY, 150, 150
# Under penalties both are of the second kind, and cold.
RELAXED = (30.0, 100, 100), (1000.0, 200, 200)
# Buses times iterations between two returns to Python, which alone can notice an interrupt.
WORK_A_CALL = 100_000

_ENDINGS = np.array([ending.name.lower() for ending in Ending])
INFEASIBLE = _ENDINGS[Ending.INFEASIBLE]


class InteriorPoint:
    """The `Solver` that takes a batch at a time, on every core."""

    name: ClassVar[str] = "native"
    batched: ClassVar[bool] = True

    def __init__(self, grid: Grid) -> None:
        self._structure, self._voltages = analyse_grid(grid), voltages_of_least_flow(grid)
        self._joined = lru_cache(2)(self._join)  # a secure dispatch solves again and again

    @interruptible()
    @np.errstate(all="ignore")  # a snapshot that is not a number ends as such
    def solve(
        self, conditions: Conditions, start: Start | None = None, hurried: bool = False
    ) -> Solution:
        """Solve each snapshot. Its `seconds` are its share of the batch's, by its iterations."""
        structure, after = self._structure, conditions.outage_limits
        structure = (
            self._joined(*after.branches.shape, after.branches.tobytes()) if after else structure
        )
        count, posed = len(conditions), Formulation(structure, conditions)
        x, z = posed.cold_start(*self._voltages)
        if conditions.penalties:
            attempts = Attempt(x, z, *RELAXED[0]), Attempt(x, z, *RELAXED[1])
        else:
            first_x, first_z = posed.warm_start(start) if start else (x, z)
            first = Attempt(first_x, first_z, *(WARM if start else COLD))
            attempts = first, Attempt(x, z, *CAUTIOUS)
        if hurried:
            attempts = attempts[0], attempts[1]._replace(max_iterations=0)
        results = np.empty((count, x.shape[1])), np.empty((count, z.shape[1]))
        batch = Batch(
            posed.problem, attempts, np.zeros(1, int), *results, *np.zeros((2, count), int)
        )
        seconds = self._run(structure, posed.layout, batch)
        found, work = posed.read(batch.x, batch.z), batch.iterations + 1
        return Solution(
            found.point,
            found.multipliers,
            solved=batch.ending == Ending.OPTIMAL,
            return_status=_ENDINGS[batch.ending],
            cost=conditions.cost(found.point.p),
            seconds=seconds * work / work.sum(),
            iterations=batch.iterations,
            solver=np.full(count, self.name),
        )

    def _join(self, pairs: int, terms: int, branches: bytes) -> Structure:
        return with_joined(self._structure, np.frombuffer(branches, int).reshape(pairs, terms))

    def _run(self, structure: Structure, layout: Layout, batch: Batch) -> float:
        """Fill in the batch's results. Return how long that took, compiling aside."""
        network, pattern = structure.network, structure.pattern
        rounds, stop = math.ceil(WORK_A_CALL / len(network.shunt)), threading.Event()

        def work_through(*_: int) -> None:
            work = new_workspace(pattern, layout, batch.problem)
            while not stop.is_set() and iterate(network, pattern, layout, batch, work, rounds):
                stop_if_abandoned()

        if not iterate.signatures:  # type: ignore[attr-defined]
            iterate(
                network, pattern, layout, batch, new_workspace(pattern, layout, batch.problem), 0
            )
        began = time.perf_counter()
        try:
            run_on_cores(work_through, math.ceil(len(batch.x) / LANES), 1)
        finally:
            stop.set()
        return time.perf_counter() - began
