"""Answering with a model. Each snapshot takes the first step whose answer passes the check:

    network and power flow → repair → solver → least violation, if asked → failed, with the reason

An answer that has to be secure must pass the check of every outage too, or the solver takes over.
Only an optimum has prices. So if they are wanted, the solver comes before repair.
"""

import numpy as np

from opfcore.arrays import Floats, Ints, join, take
from opfcore.cores import limit_thread_pools
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.inference_state import InferenceState
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.dispatch.options import Options
from opfcore.dispatch.predictors import Prediction, predictor_for
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.problem.conditions import chunks
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import OperatingPoint, Start
from opfcore.problem.status import Status
from opfcore.solvers.catalog import solver_kind

NOT_CONVERGED = "the power flow does not converge for the network's controls"
NOT_REPAIRED = "repair left a limit violated"
NOT_SECURE = "the model's answer did not withstand every outage"
OTHER_OUTAGES = "the model was trained for other outages or another emergency factor"
NO_PRICES = "the solver found no optimum, so there are no prices"


class Dispatcher:
    """Answers snapshots of one grid. Several threads may use it at once."""

    @interruptible()
    def __init__(self, grid: Grid, network: NeuralNetwork, state: InferenceState) -> None:
        limit_thread_pools()
        self._grid, self._mean, self._watched = grid, state.mean_optimum, state.watched
        self._predictor = predictor_for(grid, network, state)

    @interruptible()
    def raw(self, snapshots: Snapshots, options: Options) -> Dispatch:
        """Stop after the power flow."""
        predictor, snapshots = self._predictor, self._predictor.posed(snapshots)
        builder = DispatchBuilder(self._grid, snapshots, options)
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
    def certified(self, snapshots: Snapshots, options: Options, fallback: bool) -> Dispatch:
        """Go on until each snapshot is certified. Without `fallback`, stop short of the solver."""
        snapshots = self._predictor.posed(snapshots)
        builder, rows = DispatchBuilder(self._grid, snapshots, options), np.arange(len(snapshots))
        watched, security = self._watched, options.security
        if watched and security and builder.outages and watched.are_for(security):
            builder.outages.known = watched.pairs
        elif watched and options.secure and fallback and not options.prices:
            # Its answers would pay for outages that nobody has asked about.
            builder.reason[:], rows = OTHER_OUTAGES, rows[:0]
        if not fallback:
            self._keep_predicted(builder, snapshots, rows, patient=True)
            return builder.finish()
        exact = ExactDispatcher(self._grid, options)
        if options.prices:
            for part in exact.batches(rows):
                self._keep_finished(builder, exact, snapshots, part)
            if options.hurried:
                return builder.finish()
            unpriced = builder.unanswered()
            self._keep_predicted(builder, snapshots, unpriced, patient=False)
            builder.reason[unpriced] = NO_PRICES  # or what the least violation finds
        else:
            patient = not options.secure if watched else not solver_kind(options.solver).batched
            unrepaired = self._keep_predicted(builder, snapshots, rows, patient)
            if options.hurried:
                return builder.finish()
            insecure = builder.insecure() if options.secure else rows[:0]
            builder.reason[insecure] = NOT_SECURE
            warm = self._predictor.starts_warm(snapshots)
            # All together, so that they fill the solver's lanes.
            for part in exact.batches(np.union1d(builder.unanswered(), insecure)):
                exact.keep_optima(builder, part, self._start(part, unrepaired) if warm else None)
        exact.relax_the_rest(builder)
        return builder.finish()

    def predicted_prices(self, snapshots: Snapshots) -> Floats | None:
        """Return the network's own price a MWh at each unit in play, if it predicts prices."""
        prices = self._predictor.prices(self._predictor.posed(snapshots))
        return None if prices is None else prices / self._grid.base_mva

    def _keep_finished(
        self, builder: DispatchBuilder, exact: ExactDispatcher, snapshots: Snapshots, rows: Ints
    ) -> None:
        """Solve from the network's answer, and cold where it has none."""
        snapshots = snapshots[rows]
        places, start = self._predictor.start(snapshots)
        if start:
            exact.keep_optima(builder, rows[places], start)
        if len(places) < len(rows):
            exact.keep_optima(builder, np.delete(rows, places), None)

    def _keep_predicted(
        self, builder: DispatchBuilder, snapshots: Snapshots, rows: Ints, patient: bool
    ) -> dict[int, OperatingPoint]:
        """Run the network and repair. Return the solver's start for the rows that were given up."""
        builder.reason[rows] = self._predictor.refusal
        snapshots = snapshots if len(rows) == len(snapshots) else snapshots[rows]
        unrepaired: dict[int, OperatingPoint] = {}
        for part in chunks(len(rows), self._grid.bus_count):
            for found in self._predictor.predict(snapshots[part], raw=False):
                found = found._replace(rows=rows[part][found.rows])
                unrepaired |= self._keep_repaired(builder, snapshots, found, patient)
        return unrepaired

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
