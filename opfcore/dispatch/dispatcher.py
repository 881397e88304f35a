"""Answering with a model. Each snapshot takes the first step whose answer passes the check:

neural network and power flow → repair, if a limit is violated → solver → failed, with the reason
"""

from dataclasses import dataclass

import numpy as np
import torch

from opfcore.arrays import Floats, Ints, join, take
from opfcore.cores import limit_thread_pools
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.dispatch.repair import POWER_FLOW_TOLERANCE, Repairer
from opfcore.dispatch.result import Dispatch
from opfcore.dispatch.trained_range import TrainedRange, unlike_the_grid
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.interrupts import interruptible
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.controls import BusTypes, ControlLayout
from opfcore.powerflow.monitored import Monitored, limits, outputs
from opfcore.powerflow.power_flow import PowerFlow, PowerFlowSolution
from opfcore.problem.conditions import Conditions, chunks
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import OperatingPoint, Start
from opfcore.problem.status import Status
from opfcore.solvers.catalog import solver_kind
from opfcore.solvers.names import SolverName

NOT_CONVERGED = "the power flow does not converge for the network's controls"
NOT_REPAIRED = "repair left a limit violated"


@dataclass(frozen=True, eq=False)
class InferenceState:
    """What answering needs from training, beside the neural network."""

    bus_types: BusTypes
    trained_range: TrainedRange
    mean_optimum: Start  # of the labels: where the power flow and the solver start
    control_scale: Floats  # each control's standard deviation among the labels
    shunts: SwitchedShunts | None = None


class Dispatcher:
    """Answers snapshots of one grid. Several threads may use it at once."""

    @interruptible()
    def __init__(self, grid: Grid, network: NeuralNetwork, state: InferenceState) -> None:
        limit_thread_pools()
        self._grid, self._network, self._state = grid, network, state
        self._layout = ControlLayout(grid.live, state.bus_types)
        self._power_flow = PowerFlow(self._layout)
        self._mean = self._power_flow.linearise(state.mean_optimum.point.state[0])
        self._outputs, self._limits = outputs(self._layout), limits(self._layout)
        self._complete = Completion(self._layout)
        self._repairer = Repairer(self._power_flow, self._mean, self._limits, state.control_scale)

    @interruptible()
    def raw(self, snapshots: Snapshots) -> Dispatch:
        """Stop after the power flow."""
        builder = DispatchBuilder(self._grid, snapshots)
        for part in chunks(len(snapshots), self._grid.bus_count):
            rows = np.arange(part.start, part.stop)
            solved = self._predict(builder.conditions(part), self._outputs)
            good = solved.converged
            builder.reason[rows[~good]] = NOT_CONVERGED
            solved = solved if good.all() else take(solved, good)
            point = self._complete(solved)
            builder.keep_unchecked(rows[good], solved.conditions, point, solved.mismatch)
        return builder.finish()

    @interruptible()
    def certified(self, snapshots: Snapshots, solver: SolverName | None) -> Dispatch:
        """Go on until each snapshot is certified. With no `solver`, stop short of that step."""
        builder, mean = DispatchBuilder(self._grid, snapshots), self._state.mean_optimum
        patient = not (solver and solver_kind(solver).batched)
        waiting: dict[int, OperatingPoint] = {}
        for part in chunks(len(snapshots), self._grid.bus_count):
            solved = self._predict(builder.conditions(part), self._limits)
            reasons = dict.fromkeys(np.flatnonzero(~solved.converged).tolist(), NOT_CONVERGED)
            reasons |= self._state.trained_range.outside(self._grid, snapshots[part])
            reasons |= unlike_the_grid(solved.conditions)
            usable = np.setdiff1d(np.arange(len(solved.state)), list(reasons))
            unrepaired = self._keep_repaired(
                builder, part.start + usable, take(solved, usable), patient
            )
            left = {part.start + row: reason for row, reason in reasons.items()}
            for row, reason in (left | dict.fromkeys(unrepaired, NOT_REPAIRED)).items():
                builder.reason[row], waiting[row] = reason, unrepaired.get(row, mean.point)
        if solver and waiting:
            # All together, so that they fill the solver's lanes.
            exact, rows = ExactDispatcher(self._grid, solver), np.array(list(waiting))
            for part in chunks(len(rows), self._grid.bus_count, at_least=64):
                points = join([waiting[row] for row in rows[part]])
                multipliers = take(mean.multipliers, np.zeros(len(points.p), int))
                exact.answer_rows(builder, rows[part], Start(points, multipliers))
        return builder.finish()

    def _predict(self, conditions: Conditions, monitored: Monitored) -> PowerFlowSolution:
        with np.errstate(over="ignore"):
            loads = np.concatenate([conditions.p_load, conditions.q_load], 1, dtype=np.float32)
        with torch.inference_mode(), one_torch_thread():
            guess = self._network(self._network.encode(torch.from_numpy(loads))).numpy()
        # The network knows only the grid's bounds, and those in float32, which can lie outside.
        controls = np.clip(guess, *self._layout.bounds(conditions))
        return self._power_flow.solve(
            controls, conditions, self._mean, monitored, POWER_FLOW_TOLERANCE
        )

    def _keep_repaired(
        self, builder: DispatchBuilder, rows: Ints, solved: PowerFlowSolution, patient: bool
    ) -> dict[int, OperatingPoint]:
        """Repair what needs it, and keep what passes. Return the solver's start for the others."""
        feasible, moved = self._repairer.repair(solved, patient)
        for status, chosen in (
            (Status.NETWORK, feasible & ~moved),
            (Status.REPAIRED, feasible & moved),
        ):
            if chosen.any():
                point = self._complete(take(solved, chosen))
                feasible[chosen] = builder.keep_if_certified(status, rows[chosen], point)
        return {
            int(rows[left]): self._complete(take(solved, [left]))
            for left in np.flatnonzero(~feasible)
        }
