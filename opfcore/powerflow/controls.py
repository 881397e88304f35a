"""Which quantities are chosen, so that the power flow determines all the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Ints
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions


@dataclass(frozen=True, eq=False)
class BusTypes:
    """Which buses of a live grid are slack, PV and PQ, and so what its controls are.

    A bus with a unit is PV unless it is listed here. A bus with none is PQ.
    """

    slack_units: Ints  # one an island, in the islands' order: it takes up the balance
    pq_unit_buses: Ints  # PQ buses with units, whose reactive output is a control


def conventional_bus_types(grid: Grid) -> BusTypes:
    """Return the paper's choice: the slack at the reference bus, and every unit holds a voltage.

    Where a reference bus has no unit that can move, the slack is the unit with the largest P range.
    """
    units = grid.generators
    width = np.minimum(units.p_max - units.p_min, 1e9)
    at_reference = grid.buses.is_reference[units.bus] & (width > 0)
    return BusTypes(best_unit_by_island(grid, width + 2e9 * at_reference), np.empty(0, np.int64))


def best_unit_by_island(grid: Grid, score: Floats) -> Ints:
    """Return the unit with the highest score in each island."""
    island = islands(grid)[grid.generators.bus]
    order = np.lexsort((-score, island))
    return order[np.unique(island[order], return_index=True)[1]]


class ControlLayout:
    """The layout of the control vector (the paper's y; u in docs/problem.md), in p.u.

    First the active outputs of `units`, then the voltages of `pv_buses`, then the reactive
    outputs of `pq_unit_buses`. A unit with a fixed output is no control. `lower` and `upper` are
    the grid's own bounds.
    """

    def __init__(self, grid: Grid, bus_types: BusTypes) -> None:
        self.grid, self.bus_types = grid, bus_types
        units, buses = grid.generators, grid.buses
        self.slack_buses = units.bus[bus_types.slack_units]
        self.units = np.setdiff1d(np.flatnonzero(units.p_max > units.p_min), bus_types.slack_units)
        self.pq_unit_buses = bus_types.pq_unit_buses
        self.pv_buses = np.setdiff1d(units.bus, bus_types.pq_unit_buses)
        self.q_min, self.q_max = self.by_bus(units.q_min), self.by_bus(units.q_max)
        self.lower = self._stack(units.p_min, buses.vm_min, self.q_min)
        self.upper = self._stack(units.p_max, buses.vm_max, self.q_max)
        self.count = len(self.lower)
        self.active = slice(0, len(self.units))
        self.voltage = slice(len(self.units), len(self.units) + len(self.pv_buses))
        self.reactive = slice(self.voltage.stop, self.count)
        self.fixed_output = units.p_min.copy()
        self.fixed_output[np.concatenate([self.units, bus_types.slack_units])] = 0

    @cached_property
    def _unit_to_bus(self) -> sparse.csr_array:
        bus = self.grid.generators.bus
        shape = len(bus), self.grid.bus_count
        return sparse.csr_array((np.ones(len(bus)), (np.arange(len(bus)), bus)), shape)

    def by_bus(self, by_unit: Floats) -> Floats:
        """Add (snapshots, units) up to (snapshots, buses)."""
        return np.asarray(by_unit @ self._unit_to_bus)

    def pick(self, p: Floats, q: Floats, vm: Floats) -> Floats:
        """Return the controls of dispatches: `p` and `q` by unit, `vm` by bus."""
        return self._stack(p, vm, self.by_bus(q))

    def bounds(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Return `lower` and `upper`, with a row a snapshot where those have their own limits."""
        if not conditions.has_own_limits:
            return self.lower, self.upper

        def controls_at(*limits: Floats) -> Floats:
            return self.pick(*(np.broadcast_to(a, (len(conditions), a.shape[-1])) for a in limits))

        buses = self.grid.buses
        return (
            controls_at(conditions.p_min, conditions.q_min, buses.vm_min),
            controls_at(conditions.p_max, conditions.q_max, buses.vm_max),
        )

    def unit_output(self, controls: Floats, slack_output: Floats) -> Floats:
        """Return every unit's active output, as (snapshots, units)."""
        p = np.tile(self.fixed_output, (len(controls), 1))
        p[:, self.units] = controls[:, self.active]
        p[:, self.bus_types.slack_units] = slack_output
        return p

    def _stack(self, p: Floats, vm: Floats, q_by_bus: Floats) -> Floats:
        parts = p[..., self.units], vm[..., self.pv_buses], q_by_bus[..., self.pq_unit_buses]
        return np.concatenate(parts, axis=-1)
