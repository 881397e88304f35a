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
        va, vm = solved.state[:, : grid.bus_count], solved.state[:, grid.bus_count :]
        b_shunt = None
        if solved.conditions.has_shunt_range:
            q_by_bus, b_shunt = self._with_shunts(solved.conditions, q_by_bus, vm)
        rest = q_by_bus[:, self._column] - q_base_by_bus
        q = q_base + rest * np.where(rest > 0, up, down)
        # The power flow fixes the slack bus's angle, and the answer the reference bus's.
        shift = grid.buses.va[self._references] - va[:, self._references]
        va = va + (shift if slacks == 1 else shift[:, self._island])
        return OperatingPoint(layout.unit_output(controls, values[:, :slacks]), q, vm, va, b_shunt)

    def _with_shunts(
        self, conditions: Conditions, needed: Floats, vm: Floats
    ) -> tuple[Floats, Floats]:
        """Return the units' part of what the regulated buses need, and every shunt's setting.

        The shunt goes first, which keeps the units' reserve.
        """
        layout, buses = self._layout, self._layout.pv_buses
        b_min, b_max = conditions.shunt_range
        b_shunt = np.clip(np.broadcast_to(layout.grid.buses.b_shunt, vm.shape), b_min, b_max)
        squared, b_min, b_max = vm[:, buses] ** 2, b_min[..., buses], b_max[..., buses]
        q_min, q_max = (layout.by_bus(q)[..., buses] for q in (conditions.q_min, conditions.q_max))
        total = needed + layout.grid.buses.b_shunt[buses] * squared
        of_shunt = np.clip(total - np.clip(0, q_min, q_max), b_min * squared, b_max * squared)
        of_units, switched = total - of_shunt, b_max > b_min
        # What rounding leaves beyond all the limits goes to the shunt, since the units may be off.
        of_units = np.where(switched, of_units.clip(q_min, q_max), of_units)
        b_shunt[:, buses] = np.where(switched, (total - of_units) / squared, b_min)
        return of_units, b_shunt

    def _reactive_shares(self, conditions: Conditions) -> tuple[Floats, Floats, Floats, Floats]:
        """Say how the units of a bus share its reactive output, so that all reach a limit together.

        Each starts at its output nearest zero, and takes a share of the rest in proportion to its
        room on that side. Return that output, its bus's total of them, and the shares up and down.
        """

        def at_its_bus(by_unit: Floats) -> Floats:
            return self._layout.by_bus(by_unit)[..., self._layout.grid.generators.bus]

        q_base = np.clip(0, conditions.q_min, conditions.q_max)
        floor = 1e-12 if conditions.on is None else np.where(conditions.on, 1e-12, 1e-30)
        up, down = (
            np.minimum(room, _NO_LIMIT) + floor
            for room in (conditions.q_max - q_base, q_base - conditions.q_min)
        )
        return q_base, at_its_bus(q_base), up / at_its_bus(up), down / at_its_bus(down)
