"""From controls and a solved power flow to every unit's output and every bus's voltage."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.grid.islands import islands
from opfcore.powerflow.controls import ControlLayout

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
        # Each unit starts at the output nearest zero, and takes a share of the rest in
        # proportion to its room on that side. So all reach their limits together.
        self._idle = np.clip(0, units.q_min, units.q_max)
        self._idle_by_bus = layout.by_bus(self._idle)[units.bus]
        rooms = np.minimum([units.q_max - self._idle, self._idle - units.q_min], _NO_LIMIT) + 1e-12
        self._up, self._down = rooms / layout.by_bus(rooms)[:, units.bus]

    def __call__(
        self, controls: Floats, state: Floats, values: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return P and Q by unit and vm and va by bus. `values` begins with the units' outputs."""
        layout, grid = self._layout, self._layout.grid
        slacks, held = len(layout.slack_buses), len(layout.voltage_buses)
        by_place = np.hstack([values[:, slacks : slacks + held], controls[:, layout.reactive]])
        rest = by_place[:, self._place] - self._idle_by_bus
        q = self._idle + rest * np.where(rest > 0, self._up, self._down)
        va, vm = state[:, : grid.bus_count], state[:, grid.bus_count :]
        turn = grid.buses.va[self._references] - va[:, self._references]
        va = va + (turn if slacks == 1 else turn[:, self._island])
        return layout.unit_output(controls, values[:, :slacks]), q, vm, va
