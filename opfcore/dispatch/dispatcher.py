"""The ladder: network, power flow, check, repair, IPOPT from that point, failure with a reason."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch

from opfcore.arrays import Floats, Ints, take
from opfcore.cores import limit_thread_pools
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.exact import ExactSolver
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.dispatch.repair import FLOW_TOLERANCE, Iterate, Repairer
from opfcore.dispatch.result import Dispatch
from opfcore.dispatch.trained_range import TrainedRange
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.controls import BusTypes, ControlLayout
from opfcore.powerflow.monitored import Monitored, limits, outputs
from opfcore.powerflow.power_flow import PowerFlow, PowerFlowSolution
from opfcore.problem.conditions import chunks, per_unit_loads
from opfcore.problem.snapshots import Snapshots
from opfcore.solvers.ipopt.solver import Start

NO_FLOW = "the power flow does not converge for the network's controls"


@dataclass(frozen=True, eq=False)
class InferenceState:
    """What the ladder keeps from training, beside the network."""

    roles: BusTypes
    envelope: TrainedRange
    typical: Start  # the mean of the labels
    control_scale: Floats


class Dispatcher:
    """Answers snapshots of one grid. Several threads may use it at once."""

    @interruptible()
    def __init__(self, grid: Grid, network: NeuralNetwork, inference_state: InferenceState) -> None:
        limit_thread_pools()
        self._grid, self._network, self._bearings = grid, network, inference_state
        self._layout = ControlLayout(grid.live, inference_state.roles)
        self._flow = PowerFlow(self._layout)
        self._linearisation = self._flow.linearise(
            np.concatenate([inference_state.typical.va, inference_state.typical.vm])
        )
        self._outputs, self._limits = outputs(self._layout), limits(self._layout)
        self._complete = Completion(self._layout)
        self._repairer = Repairer(
            self._flow, self._linearisation, self._limits, inference_state.control_scale
        )

    @cached_property
    def _exact(self) -> ExactSolver:
        return ExactSolver(self._grid)

    @interruptible()
    def raw(self, snapshots: Snapshots) -> Dispatch:
        """Stop after the power flow."""
        answers = DispatchBuilder(self._grid, snapshots)
        for part in chunks(len(snapshots), self._grid.bus_count):
            rows = np.arange(part.start, part.stop)
            points, found = self._predict(snapshots[part], self._outputs)
            good = found.converged
            answers.reason[rows[~good]] = NO_FLOW
            points = points if good.all() else take(points, good)
            answers.keep_unchecked(rows[good], found.mismatch[good], *self._dispatch(points))
        return answers.finish()

    @interruptible()
    def certified(self, snapshots: Snapshots, fallback: bool = True) -> Dispatch:
        """Climb until each snapshot is certified. Without `fallback`, stop short of the solver."""
        answers = DispatchBuilder(self._grid, snapshots)
        for part in chunks(len(snapshots), self._grid.bus_count):
            self._climb(answers, np.arange(part.start, part.stop), snapshots[part], fallback)
        return answers.finish()

    def _climb(
        self, answers: DispatchBuilder, rows: Ints, snapshots: Snapshots, fallback: bool
    ) -> None:
        points, found = self._predict(snapshots, self._limits)
        reasons = dict.fromkeys(np.flatnonzero(~found.converged).tolist(), NO_FLOW)
        reasons |= self._bearings.envelope.outside(self._grid, snapshots)
        usable = np.setdiff1d(np.arange(len(rows)), list(reasons))

        mended = take(points, usable)
        feasible, moved = self._repairer.repair(mended)
        for status, chosen in (("network", feasible & ~moved), ("repaired", feasible & moved)):
            if chosen.any():
                offered = self._dispatch(take(mended, chosen))
                feasible[chosen] = answers.offer(status, rows[usable[chosen]], *offered)
        starts = dict(zip(usable[~feasible].tolist(), np.flatnonzero(~feasible), strict=True))
        reasons |= dict.fromkeys(starts, "repair left a limit violated")

        for row, reason in reasons.items():
            answers.reason[rows[row]] = reason
            if fallback:
                start = self._bearings.typical
                if row in starts:
                    p, q, vm, va = (a[0] for a in self._dispatch(take(mended, [starts[row]])))
                    start = replace(start, p=p, q=q, vm=vm, va=va)
                loads = points.p_load[row], points.q_load[row]
                self._exact.settle(answers, rows[row], *loads, start)

    def _predict(
        self, snapshots: Snapshots, monitored: Monitored
    ) -> tuple[Iterate, PowerFlowSolution]:
        p_load, q_load = per_unit_loads(self._grid, snapshots)
        with np.errstate(over="ignore"):
            loads = torch.from_numpy(np.concatenate([p_load, q_load], axis=1, dtype=np.float32))
        with torch.inference_mode(), one_torch_thread():
            guess = self._network(self._network.encode(loads)).numpy()
        # Again in float64: a bound that was rounded to float32 can lie outside the true one.
        controls = np.clip(guess, self._layout.lower, self._layout.upper)
        found = self._flow.solve(
            controls, p_load, q_load, self._linearisation, monitored, FLOW_TOLERANCE
        )
        return Iterate(controls, p_load, q_load, found.state, found.values), found

    def _dispatch(self, points: Iterate) -> tuple[Floats, Floats, Floats, Floats]:
        return self._complete(points.controls, points.state, points.values)
