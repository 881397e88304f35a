"""From controls and a solved power flow to every unit's output and every bus's voltage."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.grid.islands import islands
from opfcore.powerflow.controls import ControlLayout
from opfcore.powerflow.power_flow import PowerFlowSolution
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

# Stands in for an infinite reactive limit when a bus's output is shared out, in p.u.
_NO_LIMIT = 1e4


class Completion:
    """Works on a live grid, in p.u. and radians."""

    def __init__(self, layout: ControlLayout) -> None:
        self._layout = layout
        grid = layout.grid
        units, island = grid.generators, islands(grid)
        references = np.flatnonzero(grid.buses.is_reference)
        self._island, self._references = island, references[np.argsort(island[references])]
        unit_buses = np.concatenate([layout.voltage_buses, layout.reactive_buses])
        self._place = np.argsort(unit_buses)[np.searchsorted(np.sort(unit_buses), units.bus)]
        self._usual_shares = self._reactive_shares(Conditions.nominal(grid))

    def __call__(self, flow: PowerFlowSolution) -> OperatingPoint:
        """Return the dispatch. The monitored quantities must begin with the units' outputs."""
        layout, grid, controls, values = self._layout, self._layout.grid, flow.controls, flow.values
        own = flow.conditions.has_own_limits
        idle, idle_by_bus, up, down = (
            self._reactive_shares(flow.conditions) if own else self._usual_shares
        )
        slacks, held = len(layout.slack_buses), len(layout.voltage_buses)
        by_place = np.hstack([values[:, slacks : slacks + held], controls[:, layout.reactive]])
        rest = by_place[:, self._place] - idle_by_bus
        q = idle + rest * np.where(rest > 0, up, down)
        va, vm = flow.state[:, : grid.bus_count], flow.state[:, grid.bus_count :]
        turn = grid.buses.va[self._references] - va[:, self._references]
        va = va + (turn if slacks == 1 else turn[:, self._island])
        return OperatingPoint(layout.unit_output(controls, values[:, :slacks]), q, vm, va)

    def _reactive_shares(self, conditions: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
        """Say how the units of a bus share its reactive output, so that all reach a limit together.

        Each starts at its output nearest zero, and takes a share of the rest in proportion to its
        room on that side. Return that output, its bus's total of them, and the shares up and down.
        """

        def at_its_bus(by_unit: Floats) -> Floats:
            return self._layout.by_bus(by_unit)[..., self._layout.grid.generators.bus]

        idle = np.clip(0, conditions.q_min, conditions.q_max)
        up, down = (
            np.minimum(room, _NO_LIMIT) + 1e-12
            for room in (conditions.q_max - idle, idle - conditions.q_min)
        )
        return idle, at_its_bus(idle), up / at_its_bus(up), down / at_its_bus(down)
