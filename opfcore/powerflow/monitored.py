"""Quantities that follow from a solved power flow, and the limits on them."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, Ints, join, take
from opfcore.powerflow.controls import ControlLayout
from opfcore.problem.conditions import Conditions

# The kinds of quantity. Its `index` is a bus for the first four, and a branch for the rest.
SLACK_P = 0  # the active output of a slack unit
PV_Q = 1  # the reactive output of the units at a PV bus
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
        """Return each value's signed violation: positive beyond its limits, and negative within."""
        return np.maximum(values - self.upper, self.lower - values)


def monitor(
    kind: Ints | int, index: Ints, lower: Floats | float = -np.inf, upper: Floats | float = np.inf
) -> Monitored:
    """Return quantities of one kind, or each of its own."""
    count = len(index)
    return Monitored(
        np.full(count, kind), index.astype(np.int64), np.full(count, lower), np.full(count, upper)
    )


def outputs(layout: ControlLayout) -> Monitored:
    """Return the outputs that the power flow finds: the slack units' P, then the PV buses' Q.

    In a regulated layout the power flow itself keeps them within limits, and the first is what the
    units leave unbalanced.
    """
    if layout.regulated:
        return join([monitor(SLACK_P, layout.slack_buses), monitor(PV_Q, layout.pv_buses)])
    units, slack, pv = (
        layout.grid.generators,
        layout.bus_types.slack_units,
        layout.pv_buses,
    )
    return join(
        [
            monitor(SLACK_P, layout.slack_buses, units.p_min[slack], units.p_max[slack]),
            monitor(PV_Q, pv, layout.q_min[pv], layout.q_max[pv]),
        ]
    )


def limits(layout: ControlLayout) -> Monitored:
    """Return every limit that the controls' own bounds do not cover, beginning with `outputs`."""
    buses, branches = layout.grid.buses, layout.grid.branches
    pq = np.setdiff1d(np.arange(len(buses.number)), [] if layout.regulated else layout.pv_buses)
    every = np.arange(len(branches.rating))
    others = join(
        [
            monitor(VOLTAGE, pq, buses.vm_min[pq], buses.vm_max[pq]),
            monitor(FROM_FLOW, every, upper=branches.rating),
            monitor(TO_FLOW, every, upper=branches.rating),
            monitor(ANGLE_DIFFERENCE, every, branches.angle_min, branches.angle_max),
        ]
    )
    bounded = np.isfinite(others.lower) | np.isfinite(others.upper)
    return join([outputs(layout), take(others, bounded)])


def limits_under(conditions: Conditions, layout: ControlLayout, usual: Monitored) -> Monitored:
    """Return `usual`, which is `limits(layout)`, with the snapshots' own bounds if they have any.

    A branch that has no rating in the grid is not among them. The check still holds it to its own.
    """
    own_outputs = conditions.has_own_limits and not layout.regulated
    angles = usual.kind == ANGLE_DIFFERENCE
    opened = conditions.closed is not None and angles.any()
    if not (own_outputs or opened or conditions.rating.ndim == 2):
        return usual
    lower, upper = (np.tile(bound, (len(conditions), 1)) for bound in (usual.lower, usual.upper))
    for bound, p, q, unlimited in (
        (lower, conditions.p_min, conditions.q_min, -np.inf),
        (upper, conditions.p_max, conditions.q_max, np.inf),
    ):
        if own_outputs:
            bound[:, usual.kind == SLACK_P] = p[..., layout.bus_types.slack_units]
            bound[:, usual.kind == PV_Q] = layout.by_bus(q)[..., layout.pv_buses]
        if conditions.closed is not None:
            closed = conditions.closed[:, usual.index[angles]]
            bound[:, angles] = np.where(closed, bound[:, angles], unlimited)
    upper[:, usual.is_flow] = conditions.rating[..., usual.index[usual.is_flow]]
    return Monitored(usual.kind, usual.index, lower, upper)


def power_equivalent(limits: Monitored) -> Floats:
    """Return how many p.u. of power one unit of each quantity is worth, roughly.

    Voltages and angles move some twenty times less than the powers that cause them.
    """
    return np.where(np.isin(limits.kind, (VOLTAGE, ANGLE, ANGLE_DIFFERENCE)), 20.0, 1.0)
