"""A grid's optimal power flow as torch tensors, for trying other ways of learning it.

The names in `__all__` are public. Everything is in p.u. and radians, on the CPU, over the buses and
units in service, with one row a snapshot. Loads are (snapshots, 2, buses): P, then Q.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from opfcore.arrays import Floats, Texts
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.generators.rules import require_costs
from opfcore.powerflow import monitored
from opfcore.powerflow.backend import (
    CompiledBackend,
    FlowSettings,
    TorchConditions,
    through_physics,
)
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.controls import ControlLayout, conventional_bus_types
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.explicit import ExplicitEquations
from opfcore.powerflow.power_flow import PowerFlow, PowerFlowSolution
from opfcore.powerflow.torch_cost import VariableCost
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots

__all__ = ["Outcome", "Problem"]

_KINDS = {
    monitored.SLACK_P: "p",
    monitored.PV_Q: "q",
    monitored.VOLTAGE: "vm",
    monitored.FROM_FLOW: "flow",
    monitored.TO_FLOW: "flow",
    monitored.ANGLE_DIFFERENCE: "angle",
}


@dataclass(frozen=True, eq=False)
class Outcome:
    """Operating points, in float64. Only `cost`, `excess` and `mismatch` carry gradients.

    A row whose power flow has not `converged` is finite, but means nothing.
    """

    cost: Tensor  # an hour
    excess: Tensor  # (snapshots, limits): how far beyond each limit; negative inside
    mismatch: Tensor  # (snapshots, 2, buses): the load that is served, less the load asked for
    converged: Tensor
    p: Tensor  # by unit
    q: Tensor
    vm: Tensor  # by bus
    va: Tensor


class Problem:
    """The controls, physics, limits and cost of one grid. Use it from one thread at a time.

    The controls are the paper's y: the output of each unit that can move, but for one slack unit
    an island, then the voltage of each bus with a unit.
    """

    grid: Grid  # the part in service
    lower: Tensor  # of the controls
    upper: Tensor
    control_kinds: Texts  # "p" or "vm"
    limit_kinds: Texts  # "p", "q", "vm", "flow" or "angle", for each column of `excess`

    def __init__(self, grid: Grid) -> None:
        require_costs(grid, Snapshots.nominal(grid))
        self.grid = live = grid.live
        self._layout = layout = ControlLayout(live, conventional_bus_types(live))
        self._limits = limits = monitored.limits(layout)
        state = np.concatenate([live.buses.va, live.buses.vm])
        settings = FlowSettings(ESTIMATORS["exact"], state, live.buses.vm, tolerance=1e-8)
        self._backend = CompiledBackend(PowerFlow(layout), settings)
        self._nominal, self._complete = Conditions.nominal(live), Completion(layout)
        self._cost = VariableCost(layout, 1.0, torch.device("cpu"), torch.float64)
        self._explicit = ExplicitEquations(layout, limits)
        self.lower, self.upper = torch.tensor(layout.lower), torch.tensor(layout.upper)
        self.control_kinds = np.where(np.arange(layout.count) < len(layout.units), "p", "vm")
        self.limit_kinds = np.append(self.control_kinds, [_KINDS[kind] for kind in limits.kind])
        self._limit_lower = torch.cat([self.lower, torch.tensor(limits.lower)])
        self._limit_upper = torch.cat([self.upper, torch.tensor(limits.upper)])

    def controls(self, p: Tensor, vm: Tensor) -> Tensor:
        """Pick the controls out of dispatches: `p` by unit and `vm` by bus."""
        _require("p", p, len(p), len(self.grid.generators.bus))
        _require("vm", vm, len(p), self.grid.bus_count)
        return torch.cat([p[:, self._layout.units], vm[:, self._layout.pv_buses]], dim=1)

    def from_controls(self, controls: Tensor, loads: Tensor, *, tolerance: float = 1e-8) -> Outcome:
        """Solve the power flow. The gradient is the exact implicit one, in `controls` alone.

        Each call starts from the last one's mean state, which moves results within `tolerance`.
        """
        _require("controls", controls, len(controls), self._layout.count)
        _require("loads", loads, len(controls), 2, self.grid.bus_count)
        backend, controls = self._backend, controls.double()
        backend.settings = replace(backend.settings, tolerance=tolerance)
        batch = TorchConditions(loads[:, 0].detach(), loads[:, 1].detach())
        values, converged = through_physics(backend, controls, batch, self._limits)
        if not converged.all():
            controls = torch.where(converged[:, None], controls, 0.0)
        mismatch = torch.zeros((), dtype=torch.float64).expand(loads.shape)
        return self._outcome(controls, values, backend.last.state, mismatch, converged)

    def from_voltages(self, vm: Tensor, va: Tensor, loads: Tensor) -> Outcome:
        """Take all voltages as given. Units supply what their bus needs; the rest is `mismatch`.

        The units of one bus share its active output in proportion to their ranges.
        """
        _require("vm", vm, len(vm), self.grid.bus_count)
        _require("va", va, len(vm), self.grid.bus_count)
        _require("loads", loads, len(vm), 2, self.grid.bus_count)
        vm, va = vm.double(), va.double()
        p, values, mismatch = self._explicit(vm, va, loads.double())
        state = torch.cat([va, vm], dim=1).detach().numpy()
        converged = torch.ones(len(vm), dtype=torch.bool)
        return self._outcome(self.controls(p, vm), values, state, mismatch, converged)

    def _outcome(
        self, controls: Tensor, values: Tensor, state: Floats, mismatch: Tensor, converged: Tensor
    ) -> Outcome:
        limited = torch.cat([controls, values], dim=1)
        with torch.no_grad():
            above, below = limited - self._limit_upper, self._limit_lower - limited
            side = torch.where(above > below, 1.0, -1.0)
            excess = torch.maximum(above, below)
        # Only the limits of its conditions count here, and those are the grid's.
        known = controls.detach().numpy(), state, values.detach().numpy(), np.zeros(len(state))
        point = self._complete(PowerFlowSolution(self._nominal, *known, converged.numpy()))
        cost = torch.from_numpy(self.grid.costs.total(point.p))
        if limited.requires_grad:
            # Each gains a term that is zero, and whose gradient is the right one.
            variable = self._cost(controls, values)
            cost = cost + (variable - variable.detach())
            excess = torch.addcmul(excess, side, limited - limited.detach())
        dispatch = map(torch.from_numpy, (point.p, point.q, point.vm, point.va))
        return Outcome(cost, excess, mismatch, converged, *dispatch)


def _require(name: str, tensor: Tensor, *shape: int) -> None:
    """Check a shape here, because the compiled kernels trust theirs."""
    if tensor.shape != shape or tensor.device.type != "cpu":
        raise InputError(
            f"{name} has the shape {tuple(tensor.shape)} on {tensor.device}. Give {shape} on the"
            " CPU: a row for each snapshot, and only the buses and units in service."
        )
