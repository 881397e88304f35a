"""The grid as frozen arrays: per unit on `base_mva`, angles in radians, rows in the case's order.

A limit that does not apply is infinite. Stored models hold a grid: see `opfcore.arrays` before you
add a field.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts, fingerprint, take
from opfcore.grid.costs import Costs


@dataclass(frozen=True, eq=False)
class Buses:
    """One row a bus."""

    number: Ints  # the user's own
    name: Texts  # empty where the case gives none
    in_service: Bools
    is_reference: Bools  # exactly one in each island; it need not have a unit
    area: Ints
    zone: Ints
    base_kv: Floats
    p_load: Floats  # nominal
    q_load: Floats
    p_fixed: Floats  # injection that is neither load nor dispatched, such as a DC line's end
    q_fixed: Floats
    g_shunt: Floats
    b_shunt: Floats
    vm_min: Floats
    vm_max: Floats
    vm: Floats  # the case's own state: a starting point, and the reference bus's angle
    va: Floats
    # The range of `b_shunt`, which is one value but where the case marks a shunt as switched.
    b_min: Floats | None = None  # None if it marks none
    b_max: Floats | None = None
    # The part of the nominal load that does not follow a total. None if all of it does.
    p_nonconforming: Floats | None = field(default=None, compare=False)
    q_nonconforming: Floats | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Standby:
    """What it takes to turn on the units that the case has out of service. One row a unit.

    `Grid.costs` is zero for them, and fingerprints depend on that.
    """

    costs: Costs  # zero for the other units
    obstacle: Texts  # why the unit cannot be turned on; empty if it can


@dataclass(frozen=True, eq=False)
class Generators:
    """One row a unit."""

    number: Ints  # its row in the case, from 1
    bus: Ints  # a row of `Buses`
    in_service: Bools
    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    p: Floats  # the case's own set-point
    q: Floats
    name: Texts | None = field(default=None, compare=False)  # None if the case names no unit
    standby: Standby | None = field(default=None, compare=False)
    unit_id: Texts | None = field(default=None, compare=False)  # PSS/E's, among those of its bus
    needs_offer: Bools | None = None  # the case gives it no cost; None if it gives all
    # A word of `opfcore.formats.fuels`, or empty. None if the case gives no unit one.
    fuel: Texts | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class EndShunts:
    """What each branch has straight at its buses, such as reactors. They open with the branch."""

    g_from: Floats
    b_from: Floats
    g_to: Floats
    b_to: Floats


@dataclass(frozen=True, eq=False)
class Branches:
    """One row a line or transformer: a π section behind an ideal transformer at the from end."""

    number: Ints  # its row in the case, from 1
    from_bus: Ints  # a row of `Buses`
    to_bus: Ints
    in_service: Bools
    r: Floats
    x: Floats
    g: Floats  # total shunt conductance, half at each end
    b: Floats  # total charging, half at each end
    tap: Floats  # 1 for a line
    shift: Floats
    rating: Floats  # apparent power, at both ends
    angle_min: Floats  # of the from end's angle less the to end's
    angle_max: Floats
    end_shunts: EndShunts | None = None
    # After an outage. Infinite where the case gives none, and None if it gives no branch one.
    emergency_rating: Floats | None = field(default=None, compare=False)
    circuit: Texts | None = field(default=None, compare=False)  # PSS/E's, among parallel branches
    # 1, 2 and 3 in the rows of a transformer's three windings, else 0. Their star point is the to
    # bus of the first.
    winding: Ints | None = field(default=None, compare=False)
    # How many equal circuits the row stands for, all in one. None if each row is one circuit.
    parallel: Ints | None = field(default=None, compare=False)


@dataclass(frozen=True, eq=False)
class Grid:
    """A whole case. Units and branches at a bus that is out of service are out of service too."""

    name: str = field(compare=False)
    base_mva: float
    buses: Buses
    generators: Generators
    branches: Branches
    costs: Costs

    @property
    def bus_count(self) -> int:
        """The number of buses, in service or not."""
        return len(self.buses.number)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything but the name: equal grids in two files have the same one."""
        return fingerprint(self)

    @cached_property
    def with_every_unit(self) -> "Grid":
        """The same case with all the units in service that a commitment may turn on."""
        connected = self.buses.in_service[self.generators.bus]
        if (connected == self.generators.in_service).all():
            return self
        return replace(self, generators=replace(self.generators, in_service=connected))

    @cached_property
    def live(self) -> "Grid":
        """The part that is in service, which is what the physics and the solver work on."""
        row = np.cumsum(self.buses.in_service) - 1
        generators = take(self.generators, self.generators.in_service)
        branches = take(self.branches, self.branches.in_service)
        return replace(
            self,
            buses=take(self.buses, self.buses.in_service),
            generators=replace(generators, bus=row[generators.bus]),
            branches=replace(
                branches, from_bus=row[branches.from_bus], to_bus=row[branches.to_bus]
            ),
            costs=take(self.costs, self.generators.in_service),
        )
