"""Which quantities are chosen, so that the power flow determines all the others."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Ints
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions

# The band of voltage, in p.u., over which a regulated bus crosses its whole reactive range.
# With less, small errors in the set-points drive neighbours to opposite limits.
DROOP = 0.03


@dataclass(frozen=True, eq=False)
class BusTypes:
    """Which buses of a live grid are slack, PV and PQ, and so what its controls are.

    A bus with a unit is PV unless it is listed here. A bus with none is PQ. Where units come and
    go, the first two lists are empty, and the other two say which buses regulate.
    """

    slack_units: Ints  # one an island, in the islands' order: it takes up the balance
    pq_unit_buses: Ints  # PQ buses with units, whose reactive output is a control
    # The units and the shunt of each answer its voltage, with a droop.
    regulated_buses: Ints | None = None
    slack_buses: Ints | None = None  # one an island. Its units share what these would take up.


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
    outputs of `pq_unit_buses`. A unit with a fixed output is no control, unless the layout is
    `regulated`: then every unit is. `lower` and `upper` are the grid's own bounds.
    """

    def __init__(self, grid: Grid, bus_types: BusTypes) -> None:
        self.grid, self.bus_types = grid, bus_types
        units, buses = grid.generators, grid.buses
        self.regulated = bus_types.regulated_buses is not None
        self.pq_unit_buses = bus_types.pq_unit_buses
        if bus_types.regulated_buses is None or bus_types.slack_buses is None:
            movable = np.flatnonzero(units.p_max > units.p_min)
            self.slack_buses = units.bus[bus_types.slack_units]
            self.units: Ints = np.setdiff1d(movable, bus_types.slack_units)
            self.pv_buses = np.setdiff1d(units.bus, bus_types.pq_unit_buses)
        else:
            self.slack_buses, self.pv_buses = bus_types.slack_buses, bus_types.regulated_buses
            self.units = np.arange(len(units.bus))
        self.q_min, self.q_max = self.by_bus(units.q_min), self.by_bus(units.q_max)
        beyond = DROOP / 2 * self.regulated  # so that a set-point can ask for a regulator's all
        self._vm_min, self._vm_max = buses.vm_min - beyond, buses.vm_max + beyond
        self.lower = self._stack(units.p_min, self._vm_min, self.q_min)
        self.upper = self._stack(units.p_max, self._vm_max, self.q_max)
        self.count = len(self.lower)
        self.active = slice(0, len(self.units))
        self.voltage = slice(len(self.units), len(self.units) + len(self.pv_buses))
        self.reactive = slice(self.voltage.stop, self.count)
        self.fixed_output = units.p_min.copy()
        self.fixed_output[np.concatenate([self.units, bus_types.slack_units])] = 0

    @cached_property
    def _unit_to_bus(self) -> sparse.csr_array:
        bus = self.grid.generators.bus
        shape = self.grid.bus_count, len(bus)
        return sparse.csr_array((np.ones(len(bus)), (bus, np.arange(len(bus)))), shape)

    def by_bus(self, by_unit: Floats) -> Floats:
        """Add (snapshots, units) up to (snapshots, buses)."""
        return np.asarray(self._unit_to_bus @ by_unit.T).T

    def pick(self, p: Floats, q: Floats, vm: Floats) -> Floats:
        """Return the controls of dispatches: `p` and `q` by unit, `vm` by bus."""
        return self._stack(p, vm, self.by_bus(q))

    def bounds(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """Return `lower` and `upper`, with a row a snapshot where those have their own limits."""
        if not conditions.has_own_limits:
            return self.lower, self.upper

        def controls_at(p: Floats, q: Floats, vm: Floats) -> Floats:
            q_by_bus = self.by_bus(q) if len(self.pq_unit_buses) else vm
            rows = (np.broadcast_to(a, (len(conditions), a.shape[-1])) for a in (p, vm, q_by_bus))
            return self._stack(*rows)

        return (
            controls_at(conditions.p_min, conditions.q_min, self._vm_min),
            controls_at(conditions.p_max, conditions.q_max, self._vm_max),
        )

    def unit_output(self, controls: Floats, slack_output: Floats) -> Floats:
        """Return every unit's active output, as (snapshots, units)."""
        p = np.tile(self.fixed_output, (len(controls), 1))
        p[:, self.units] = controls[:, self.active]
        if not self.regulated:
            p[:, self.bus_types.slack_units] = slack_output
        return p

    def _stack(self, p: Floats, vm: Floats, q_by_bus: Floats) -> Floats:
        parts = p[..., self.units], vm[..., self.pv_buses], q_by_bus[..., self.pq_unit_buses]
        return np.concatenate(parts, axis=-1)
