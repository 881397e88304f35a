"""Answering with a model. Each snapshot takes the first step whose answer passes the check:

neural network and power flow → repair, if a limit is violated → solver → failed, with the reason
"""

import numpy as np

from opfcore.arrays import Ints, join, take
from opfcore.cores import limit_thread_pools
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.inference_state import InferenceState
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.dispatch.predictors import Prediction, predictor_for
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.problem.conditions import chunks
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import OperatingPoint, Start
from opfcore.problem.status import Status
from opfcore.solvers.catalog import solver_kind
from opfcore.solvers.names import SolverName

NOT_CONVERGED = "the power flow does not converge for the network's controls"
NOT_REPAIRED = "repair left a limit violated"


class Dispatcher:
    """Answers snapshots of one grid. Several threads may use it at once."""

    @interruptible()
    def __init__(self, grid: Grid, network: NeuralNetwork, state: InferenceState) -> None:
        limit_thread_pools()
        self._grid, self._mean = grid, state.mean_optimum
        self._predictor = predictor_for(grid, network, state)

    @interruptible()
    def raw(self, snapshots: Snapshots) -> Dispatch:
        """Stop after the power flow."""
        predictor, snapshots = self._predictor, self._predictor.posed(snapshots)
        builder = DispatchBuilder(self._grid, snapshots)
        builder.reason[:] = predictor.refusal
        for part in chunks(len(snapshots), self._grid.bus_count):
            for rows, solved, *_ in predictor.predict(snapshots[part], raw=True):
                good, rows = solved.converged, part.start + rows
                builder.reason[rows] = np.where(good, "", NOT_CONVERGED)
                solved, rows = (solved, rows) if good.all() else (take(solved, good), rows[good])
                asked = builder.conditions(rows) if snapshots.has_operations else solved.conditions
                point = predictor.complete(solved, snapshots)
                builder.keep_unchecked(rows, asked, point, solved.mismatch)
        return builder.finish()

    @interruptible()
    def certified(self, snapshots: Snapshots, solver: SolverName | None) -> Dispatch:
        """Go on until each snapshot is certified. With no `solver`, stop short of that step."""
        predictor, snapshots = self._predictor, self._predictor.posed(snapshots)
        builder = DispatchBuilder(self._grid, snapshots)
        builder.reason[:] = predictor.refusal
        patient = not (solver and solver_kind(solver).batched)
        unrepaired: dict[int, OperatingPoint] = {}
        for part in chunks(len(snapshots), self._grid.bus_count):
            for found in predictor.predict(snapshots[part], raw=False):
                found = found._replace(rows=part.start + found.rows)
                unrepaired |= self._keep_repaired(builder, snapshots, found, patient)
        waiting = np.flatnonzero(builder.reason != "")
        if solver and len(waiting):
            # All together, so that they fill the solver's lanes.
            exact, warm = ExactDispatcher(self._grid, solver), predictor.starts_warm(snapshots)
            for part in chunks(len(waiting), self._grid.bus_count, at_least=64):
                start = self._start(waiting[part], unrepaired) if warm else None
                exact.answer_rows(builder, waiting[part], start)
        return builder.finish()

    def _keep_repaired(
        self, builder: DispatchBuilder, snapshots: Snapshots, found: Prediction, patient: bool
    ) -> dict[int, OperatingPoint]:
        """Repair what needs it, and keep what passes. Give the others a reason.

        Return the solver's start for those that repair gave up.
        """
        lost = np.flatnonzero(~found.solved.converged).tolist()
        reasons = dict.fromkeys(lost, NOT_CONVERGED) | found.doubts
        builder.reason[found.rows[list(reasons)]] = list(reasons.values())
        usable = np.setdiff1d(np.arange(len(found.rows)), list(reasons))
        rows, solved = found.rows[usable], take(found.solved, usable) if reasons else found.solved
        feasible, moved = found.repairer.repair(solved, patient)
        for status, chosen in (
            (Status.NETWORK, feasible & ~moved),
            (Status.REPAIRED, feasible & moved),
        ):
            if chosen.any():
                point = self._predictor.complete(take(solved, chosen), snapshots)
                feasible[chosen] = builder.keep_if_certified(status, rows[chosen], point)
        builder.reason[rows] = np.where(feasible, "", NOT_REPAIRED)
        return {
            int(rows[left]): self._predictor.complete(take(solved, [left]), snapshots)
            for left in np.flatnonzero(~feasible)
        }

    def _start(self, rows: Ints, unrepaired: dict[int, OperatingPoint]) -> Start:
        points = join([unrepaired.get(row, self._mean.point) for row in rows.tolist()])
        return Start(points, take(self._mean.multipliers, np.zeros(len(rows), int)))
