"""Quantities that follow from a solved power flow, and the limits on them."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, Ints, join, take
from opfcore.powerflow.controls import ControlLayout
from opfcore.problem.conditions import Conditions

# The kinds of quantity. Its `index` is a bus for the first four, and a branch for the rest.
ACTIVE = 0  # active generation beyond the controls: the slack unit's output
REACTIVE = 1  # reactive generation beyond the controls: that of a bus that holds its voltage
VOLTAGE = 2
ANGLE = 3
FROM_FLOW = 4  # apparent power
TO_FLOW = 5
ANGLE_DIFFERENCE = 6


@dataclass(frozen=True, eq=False)
class Monitored:
    """A list of quantities to compute, each with its limits, in p.u. and radians."""

    kind: Ints
    index: Ints
    lower: Floats  # (quantities,), or from `limits_under` perhaps (snapshots, quantities)
    upper: Floats

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def is_flow(self) -> np.typing.NDArray[np.bool_]:
        """Which quantities are apparent powers."""
        return np.isin(self.kind, (FROM_FLOW, TO_FLOW))

    def excess(self, values: Floats) -> Floats:
        """Return how far each snapshot's values lie outside their limits; negative inside."""
        return np.maximum(values - self.upper, self.lower - values)


def monitor(
    kind: int, index: Ints, lower: Floats | float = -np.inf, upper: Floats | float = np.inf
) -> Monitored:
    """Return quantities of one kind."""
    count = len(index)
    return Monitored(
        np.full(count, kind), index.astype(np.int64), np.full(count, lower), np.full(count, upper)
    )


def outputs(controls: ControlLayout) -> Monitored:
    """Return what the units give beyond the controls: the slacks' P, then the held buses' Q."""
    units, slack, held = (
        controls.grid.generators,
        controls.bus_types.slack_units,
        controls.voltage_buses,
    )
    return join(
        [
            monitor(ACTIVE, controls.slack_buses, units.p_min[slack], units.p_max[slack]),
            monitor(REACTIVE, held, controls.q_min[held], controls.q_max[held]),
        ]
    )


def limits(controls: ControlLayout) -> Monitored:
    """Return every limit that the controls' own bounds do not cover, beginning with `outputs`."""
    buses, branches = controls.grid.buses, controls.grid.branches
    free = np.setdiff1d(np.arange(len(buses.number)), controls.voltage_buses)
    every = np.arange(len(branches.rating))
    others = join(
        [
            monitor(VOLTAGE, free, buses.vm_min[free], buses.vm_max[free]),
            monitor(FROM_FLOW, every, upper=branches.rating),
            monitor(TO_FLOW, every, upper=branches.rating),
            monitor(ANGLE_DIFFERENCE, every, branches.angle_min, branches.angle_max),
        ]
    )
    bounded = np.isfinite(others.lower) | np.isfinite(others.upper)
    return join([outputs(controls), take(others, bounded)])


def limits_under(conditions: Conditions, controls: ControlLayout, usual: Monitored) -> Monitored:
    """Return `usual`, which is `limits(controls)`, with the snapshots' own bounds if they have any.

    A branch that has no rating in the grid is not among them. The check still holds it to its own.
    """
    if not conditions.has_own_limits:
        return usual
    lower, upper = (np.tile(bound, (len(conditions), 1)) for bound in (usual.lower, usual.upper))
    for bound, p, q in (
        (lower, conditions.p_min, conditions.q_min),
        (upper, conditions.p_max, conditions.q_max),
    ):
        bound[:, usual.kind == ACTIVE] = p[..., controls.bus_types.slack_units]
        bound[:, usual.kind == REACTIVE] = controls.by_bus(q)[..., controls.voltage_buses]
    upper[:, usual.is_flow] = conditions.rating[..., usual.index[usual.is_flow]]
    return Monitored(usual.kind, usual.index, lower, upper)


def power_equivalent(limits: Monitored) -> Floats:
    """Return how many p.u. of power one unit of each quantity is worth, roughly.

    Voltages and angles move some twenty times less than the powers that cause them.
    """
    return np.where(np.isin(limits.kind, (VOLTAGE, ANGLE, ANGLE_DIFFERENCE)), 20.0, 1.0)
