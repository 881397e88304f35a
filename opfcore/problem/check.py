"""The check: the full AC equations and every limit, from the numbers that the user gets.

It shares its inputs, `Conditions` and `branch_admittance`, with the code that finds an answer, and
nothing else. So a fault in the power flow, repair or a solver cannot pass here too.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from opfcore.arrays import Bools, Complex, Floats, Ints
from opfcore.grid.admittance import branch_admittance
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

BALANCE_TOLERANCE = 1e-6  # p.u.
LIMIT_TOLERANCE = 1e-4  # p.u. or radians


@dataclass(frozen=True, eq=False)
class CheckResult:
    """One row a snapshot. A NaN in the dispatch makes a figure NaN, and NaN never passes."""

    mismatch: Floats
    total_mismatch: Floats  # over all buses
    violation: Floats
    excess: dict[str, Floats]  # signed violations by kind of limit, as (snapshots, elements)
    values: dict[str, Floats]  # the voltages and the angles that those are of
    balance: Complex  # by bus: what it gets, less what it takes

    @property
    def unserved(self) -> Floats:
        """What each bus's P balance lacks, then each Q balance. A surplus is negative."""
        return -np.hstack([self.balance.real, self.balance.imag])

    @property
    def certified(self) -> Bools:
        """Which snapshots are feasible."""
        return (self.mismatch <= BALANCE_TOLERANCE) & (self.violation <= LIMIT_TOLERANCE)


def phasors(vm: Floats, va: Floats) -> Complex:
    """Return complex voltages from magnitudes and angles in radians."""
    return np.asarray(vm * np.exp(1j * va))


def branch_power(grid: Grid, voltage: Complex) -> tuple[Complex, Complex]:
    """Return the power entering each branch at its from and to ends, in p.u.

    `voltage` is (snapshots, buses) of a live grid. Each result is (snapshots, branches).
    """
    y = branch_admittance(grid)
    start, end = voltage[:, grid.branches.from_bus], voltage[:, grid.branches.to_bus]
    return start * (y.ff * start + y.ft * end).conj(), end * (y.tf * start + y.tt * end).conj()


@np.errstate(invalid="ignore", over="ignore")
def check(
    conditions: Conditions,
    p_mw: Floats,
    q_mvar: Floats,
    vm_pu: Floats,
    va_deg: Floats,
    b_shunt: Floats | None = None,
) -> CheckResult:
    """Judge each snapshot's dispatch, in float64 on the live grid, by its own conditions.

    `b_shunt` is the susceptance at each bus in p.u., if it is not the grid's.
    """
    grid = conditions.grid
    buses, units, branches = grid.buses, grid.generators, grid.branches
    p, q, va = p_mw / grid.base_mva, q_mvar / grid.base_mva, va_deg * (np.pi / 180)
    at_from, at_to = branch_power(grid, phasors(vm_pu, va))
    at_from, at_to = conditions.while_closed(at_from, 0), conditions.while_closed(at_to, 0)
    b_shunt = buses.b_shunt if b_shunt is None else b_shunt
    balance = (
        _by_bus(grid, units.bus, p + 1j * q)
        + (buses.p_fixed + 1j * buses.q_fixed)
        - (conditions.p_load + 1j * conditions.q_load)
        - vm_pu**2 * (buses.g_shunt - 1j * b_shunt)
        - _by_bus(grid, branches.from_bus, at_from)
        - _by_bus(grid, branches.to_bus, at_to)
    )
    angle = va[:, branches.from_bus] - va[:, branches.to_bus]
    excess = {
        "p": np.maximum(p - conditions.p_max, conditions.p_min - p),
        "q": np.maximum(q - conditions.q_max, conditions.q_min - q),
        "vm": np.maximum(vm_pu - buses.vm_max, buses.vm_min - vm_pu),
        "flow": np.maximum(np.abs(at_from), np.abs(at_to)) - conditions.rating,
        "angle": conditions.while_closed(
            np.maximum(angle - branches.angle_max, branches.angle_min - angle), -np.inf
        ),
    }
    if conditions.energised is not None:
        excess["vm"] = np.where(conditions.energised, excess["vm"], -np.inf)
    if b_shunt is not buses.b_shunt or conditions.has_shunt_range:
        b_min, b_max = conditions.shunt_range
        excess["b_shunt"] = np.broadcast_to(np.maximum(b_shunt - b_max, b_min - b_shunt), va.shape)
    violation = np.max([part.max(axis=1, initial=0) for part in excess.values()], axis=0)
    mismatch = np.abs(balance)
    worst, total = mismatch.max(axis=1), mismatch.sum(axis=1)
    return CheckResult(worst, total, violation, excess, {"vm": vm_pu, "angle": angle}, balance)


def accepted(conditions: Conditions, checked: CheckResult) -> Bools:
    """Say which answers are feasible or, under penalties, break only what has a price."""
    if conditions.penalties is None:
        return checked.certified
    (least, most), unserved = conditions.unserved_range(), checked.unserved
    passed = (np.maximum(unserved - most, least - unserved) <= BALANCE_TOLERANCE).all(axis=1)
    for kind in checked.excess.keys() - {"flow", "vm", "angle"}:
        passed &= (checked.excess[kind] <= LIMIT_TOLERANCE).all(axis=1)
    return np.asarray(passed)


def in_user_units(grid: Grid, point: OperatingPoint) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a point as the user gets it, and `check` takes it."""
    # The same numbers as `np.degrees`, which is not vectorised.
    return point.p * grid.base_mva, point.q * grid.base_mva, point.vm, point.va * (180 / np.pi)


def check_point(conditions: Conditions, point: OperatingPoint) -> CheckResult:
    """Judge the numbers that the user would get for a point."""
    return check(conditions, *in_user_units(conditions.grid, point), point.b_shunt)


def _by_bus(grid: Grid, bus: Ints, power: Complex) -> Complex:
    count = len(bus)
    at = sparse.csc_array((np.ones(count), bus, np.arange(count + 1)), (grid.bus_count, count))
    return np.asarray((at @ power.T).T)
