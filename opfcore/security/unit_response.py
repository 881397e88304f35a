"""What the units of a snapshot do after an outage.

Those of an island share a lost output, less any load that is cut off, in proportion to their room
to move. Its slack bus takes the change in the losses: the reference bus if a unit runs there, and
else the one with most capacity.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.islands import islands, reference_of
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import OperatingPoint

MIN_REACTIVE_RANGE = 1e-6  # p.u.: with less, a bus cannot hold its voltage
NO_LIMIT = 100.0  # p.u.: stands in for an infinite room


class Response(NamedTuple):
    """One row for each set of lost units. The tables are those of the power flow's `Outages`."""

    change: Floats
    room: Floats
    slack: Ints
    shortage: Floats  # by island: the part of the lost output that no unit has room for
    # By unit bus: its part in one more MW that is lost, and how much of a move of its own units
    # before the outage the outage takes back, since that changes their room or is lost with them.
    part: Floats
    taken_back: Floats


class RunningUnits:
    """The units of one snapshot, by bus."""

    def __init__(self, snapshot: Conditions, point: OperatingPoint, limited: bool = True) -> None:
        grid, self._snapshot, self._point = snapshot.grid, snapshot, point
        at, count = grid.generators.bus, grid.bus_count
        self.on: Bools = np.ones(len(at), bool) if snapshot.on is None else snapshot.on
        self.island = island = islands(grid, snapshot.closed)
        capacity = np.bincount(at, snapshot.p_max.clip(0, NO_LIMIT), count)
        self._rank = np.lexsort((-capacity, ~grid.buses.is_reference))
        self._references = reference_of(grid, island)[np.unique(island, return_index=True)[1]]
        self._slack = self._slack_buses(self.on)

        holds = np.bincount(at, snapshot.q_max - snapshot.q_min, count) > MIN_REACTIVE_RANGE
        holds[at[self.on]] |= not limited
        self._unlimited = np.full(count, not limited)
        # Where no unit can hold a voltage, as in a part that is de-energised, the slack bus does.
        self._unlimited[self._slack[np.bincount(island, holds) == 0]] = True
        holds[self._slack] |= self._unlimited[self._slack]
        self.regulators = np.flatnonzero(holds)
        self.buses = np.r_[self.regulators, np.setdiff1d(at[self.on], self.regulators)]

    @cached_property
    def with_all(self) -> Response:
        """The response where no unit is lost."""
        return self.without(np.zeros((1, len(self.on)), bool), np.zeros((1, 1)))

    def without(self, lost: Bools, dropped: Floats) -> Response:
        """Return the response to `lost` units and, by island, `dropped` load. A row an outage."""
        given, point, at = self._snapshot, self._point, self._snapshot.grid.generators.bus
        cells = np.arange(len(at)), at
        to_buses = sparse.csr_array((np.ones(len(at)), cells), (len(at), len(self.island)))
        in_island = self.island[at, None] == np.arange(len(self._slack))
        left, gone = self.on & ~lost, lost * point.p
        needed = gone @ in_island - dropped
        rise, fall = (given.p_max - point.p).clip(0, NO_LIMIT), (point.p - given.p_min).clip(0)
        room = left * np.where((needed >= 0)[:, self.island[at]], rise, fall.clip(max=NO_LIMIT))
        available = room @ in_island
        shared = needed.clip(-available, available)
        used, a_unit = (np.divide(x, available.clip(1e-30)) for x in (shared, shared == needed))
        p, part = room * used[:, self.island[at]] - gone, room * a_unit[:, self.island[at]]
        movable = given.p_max > given.p_min
        moving, stopping = ((units & movable) @ to_buses > 0 for units in (left, lost))
        taken_back = np.where(moving, np.abs(used)[:, self.island], stopping)

        def paired(first: Floats, second: Floats, buses: Ints) -> Floats:
            sums = [(table @ to_buses)[:, buses] for table in (first, second)]
            return np.stack(sums, axis=-1).reshape(len(lost), -1)

        q_room = paired(
            left * (given.q_min - point.q).clip(-NO_LIMIT, 0),
            left * (given.q_max - point.q).clip(0, NO_LIMIT),
            self.regulators,
        )
        unlimited = self._unlimited[self.regulators].repeat(2)
        q_room[:, unlimited] = np.resize([-np.inf, np.inf], unlimited.sum())
        slack = np.tile(self._slack, (len(lost), 1))
        for row in np.flatnonzero(lost[:, np.isin(at, self._slack)].any(axis=1)):
            slack[row] = self._slack_buses(left[row])
        change, slopes = paired(p, lost * -point.q, self.buses), (part @ to_buses, taken_back)
        return Response(change, q_room, slack, needed - shared, *(s[:, self.buses] for s in slopes))

    def _slack_buses(self, running: Bools) -> Ints:
        ranked = self._rank[np.isin(self._rank, self._snapshot.grid.generators.bus[running])]
        supplied, first = np.unique(self.island[ranked], return_index=True)
        slack = self._references.copy()
        slack[supplied] = ranked[first]
        return slack
