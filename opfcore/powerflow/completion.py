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
        unit_buses = np.concatenate([layout.pv_buses, layout.pq_unit_buses])
        self._column = np.argsort(unit_buses)[np.searchsorted(np.sort(unit_buses), units.bus)]
        self._usual_shares = self._reactive_shares(Conditions.nominal(grid))

    def __call__(self, solved: PowerFlowSolution) -> OperatingPoint:
        """Return the dispatch. The monitored quantities must begin with the units' outputs."""
        layout, grid, controls, values = (
            self._layout,
            self._layout.grid,
            solved.controls,
            solved.values,
        )
        own = solved.conditions.has_own_limits
        q_base, q_base_by_bus, up, down = (
            self._reactive_shares(solved.conditions) if own else self._usual_shares
        )
        slacks, pv = len(layout.slack_buses), len(layout.pv_buses)
        q_by_bus = np.hstack([values[:, slacks : slacks + pv], controls[:, layout.reactive]])
        rest = q_by_bus[:, self._column] - q_base_by_bus
        q = q_base + rest * np.where(rest > 0, up, down)
        va, vm = solved.state[:, : grid.bus_count], solved.state[:, grid.bus_count :]
        # The power flow fixes the slack bus's angle, and the answer the reference bus's.
        shift = grid.buses.va[self._references] - va[:, self._references]
        va = va + (shift if slacks == 1 else shift[:, self._island])
        return OperatingPoint(layout.unit_output(controls, values[:, :slacks]), q, vm, va)

    def _reactive_shares(self, conditions: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
        """Say how the units of a bus share its reactive output, so that all reach a limit together.

        Each starts at its output nearest zero, and takes a share of the rest in proportion to its
        room on that side. Return that output, its bus's total of them, and the shares up and down.
        """

        def at_its_bus(by_unit: Floats) -> Floats:
            return self._layout.by_bus(by_unit)[..., self._layout.grid.generators.bus]

        q_base = np.clip(0, conditions.q_min, conditions.q_max)
        up, down = (
            np.minimum(room, _NO_LIMIT) + 1e-12
            for room in (conditions.q_max - q_base, q_base - conditions.q_min)
        )
        return q_base, at_its_bus(q_base), up / at_its_bus(up), down / at_its_bus(down)
