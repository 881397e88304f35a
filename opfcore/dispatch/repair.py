"""Repair: move the controls a little until the power flow meets every limit."""

import threading
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.projection import project_each
from opfcore.physics.check import LIMIT_TOLERANCE
from opfcore.physics.power_flow import Anchor, PowerFlow, Solution
from opfcore.physics.readings import Readings, power_equivalent
from opfcore.physics.threads import share

FLOW_TOLERANCE = 2e-7
# Just inside the check's, which recomputes everything and must agree.
GOOD_ENOUGH = 0.98 * LIMIT_TOLERANCE
SHARED_ROUNDS = 5  # on the anchor's sensitivities; after them, on each snapshot's own
MOST_ROUNDS = 16
MOST_WATCHED = 400
REACH = 0.01  # p.u. of power: a limit this close is watched, and more where the step is longer
OVERSHOOT = 0.05  # of a violation, to allow for what the linear model misses
FIRST_RADIUS = 10.0  # in each control's spread among the labels
THRIFT = 0.0


@dataclass(frozen=True, eq=False)
class Points:
    """Controls with their loads and their converged power flows. Repair changes them in place."""

    controls: Floats
    p_load: Floats
    q_load: Floats
    state: Floats
    values: Floats  # of every limit


class Repairer:
    """Rounds of a linearised step and a power flow, for all the snapshots that need them."""

    def __init__(self, flow: PowerFlow, anchor: Anchor, limits: Readings, scale: Floats) -> None:
        self._flow, self._anchor, self._limits, self._scale = flow, anchor, limits, scale
        self._weight = power_equivalent(limits)
        self._table_row = np.full(len(limits), -1)
        self._table = np.empty((0, len(scale)), np.float32)
        self._lengths = np.empty(0)
        self._lock = threading.Lock()
        self.stats = []

    def repair(self, points: Points) -> tuple[Bools, Bools]:
        """Improve the points; none ends worse. Return which meet every limit, and which did not."""
        excess = self._limits.excess(points.values)
        began, first_worst = take(points, np.arange(len(excess))), excess.max(axis=1)
        watched = np.zeros(excess.shape, bool)
        radius = np.full(len(excess), FIRST_RADIUS)
        own = np.zeros(len(excess), bool)
        rows = np.flatnonzero(first_worst > GOOD_ENOUGH)
        for number in range(MOST_ROUNDS):
            if not len(rows):
                break
            own[rows] |= number >= SHARED_ROUNDS
            before = excess[rows] * self._weight
            watched[rows] |= self._near(before)
            self.stats.append(
                (number, len(rows), int(own[rows].sum()), int(watched[rows].sum(1).mean()))
            )
            step = self._steps(points, rows, watched[rows], radius[rows], own[rows], number == 0)
            controls, trial = self._try(points, rows, step)
            after = self._limits.excess(trial.values)
            better = trial.converged & (
                (_size(after * self._weight) < _size(before)) | (after.max(axis=1) <= GOOD_ENOUGH)
            )
            taken, refused = rows[better], rows[~better]
            points.controls[taken], points.state[taken] = controls[better], trial.state[better]
            points.values[taken], excess[taken] = trial.values[better], after[better]

            # A step fails through a limit that was not watched, through sensitivities that are
            # not the snapshot's own, or through its length. Mend them in that order.
            broken = (after[~better] > 0) & trial.converged[~better, None]
            foreseen = ~(broken & ~watched[refused]).any(axis=1)
            watched[refused] |= broken
            shorten = own[refused] & foreseen
            radius[refused[shorten]] = np.abs(step[~better][shorten]).max(axis=1) / 3
            radius[taken] = np.minimum(2 * radius[taken], FIRST_RADIUS)
            own[refused[foreseen]] = True
            rows = rows[excess[rows].max(axis=1) > GOOD_ENOUGH]

        worst = excess.max(axis=1)
        worse = worst > first_worst
        points.controls[worse], points.state[worse] = began.controls[worse], began.state[worse]
        points.values[worse] = began.values[worse]
        return worst <= GOOD_ENOUGH, first_worst > GOOD_ENOUGH

    def _near(self, excess: Floats) -> Bools:
        edge = -REACH - excess.max(axis=1, keepdims=True)
        near = excess > edge
        for row in np.flatnonzero(near.sum(axis=1) > MOST_WATCHED):
            near[row] = excess[row] > np.partition(excess[row], -MOST_WATCHED)[-MOST_WATCHED]
        return near

    def _try(self, points: Points, rows: Ints, step: Floats) -> tuple[Floats, Solution]:
        layout = self._flow.controls
        controls = np.clip(points.controls[rows] + step * self._scale, layout.lower, layout.upper)
        loads, start = (points.p_load[rows], points.q_load[rows]), points.state[rows]
        return controls, self._flow.solve(
            controls, *loads, self._anchor, self._limits, FLOW_TOLERANCE, start
        )

    def _steps(
        self, points: Points, rows: Ints, watched: Bools, radius: Floats, own: Bools, first: bool
    ) -> Floats:
        """Return each snapshot's step, in the controls' spreads."""
        layout, controls = self._flow.controls, points.controls[rows]
        lower = np.maximum((layout.lower - controls) / self._scale, -radius[:, None])
        upper = np.minimum((layout.upper - controls) / self._scale, radius[:, None])
        cost = self._cost(controls) if first and THRIFT else np.zeros_like(controls)
        steps = np.empty_like(controls)
        groups = [np.flatnonzero(~own), *np.flatnonzero(own)[:, None]]
        for group in filter(len, groups):
            snapshot, limit = np.divmod(np.flatnonzero(watched[group]), len(self._limits))
            if own[group[0]]:
                at = self._flow.anchor(points.state[rows[group[0]]])
                table = *self._sensitivities(at, limit), np.arange(len(limit))
            else:
                table = self._shared_sensitivities(limit)
            starts = np.searchsorted(snapshot, np.arange(len(group) + 1))
            signs, room = self._room(limit, points.values[rows[group[snapshot]], limit])
            found = np.empty((len(group), layout.count))
            box = cost[group], lower[group], upper[group]
            limits = starts, table[2], signs, room, LIMIT_TOLERANCE / 4
            share(project_each, len(group), 16, *table[:2], *limits, *box, found)
            steps[group] = found
        return np.nan_to_num(steps, copy=False)

    def _room(self, limit: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Return which side of each limit is nearer, and how far its value may move that way."""
        above, below = values - self._limits.upper[limit], self._limits.lower[limit] - values
        excess = np.maximum(above, below)
        width = -(above + below)
        margin = np.minimum(OVERSHOOT * excess.clip(0), width / 2)
        return np.where(above >= below, 1.0, -1.0), -(excess + margin) * self._weight[limit]

    def _cost(self, controls: Floats) -> Floats:
        """Return the gradient of the cost, less what any energy costs, in units of the step."""
        layout = self._flow.controls
        table, _, rows = self._shared_sensitivities(np.arange(len(layout.slack_buses)))
        supplied = -table[rows].sum(axis=0)
        p, moves = controls[:, layout.active], supplied[layout.active]
        gradient = np.zeros_like(controls)
        gradient[:, layout.active] = take(layout.grid.costs, layout.units).marginal(p)
        gradient *= self._scale
        free = 1e-6 + (
            (p > layout.lower[layout.active] + 1e-5) & (p < layout.upper[layout.active] - 1e-5)
        )
        price = (free * gradient[:, layout.active]) @ moves / (free @ moves**2 + 1e-30)
        gradient -= price[:, None] * supplied
        return THRIFT * gradient / (np.abs(price[:, None]) + 1e-9)

    def _sensitivities(self, at: Anchor, limit: Ints) -> tuple[Floats, Floats]:
        weights = np.diag(self._weight[limit])
        rows = self._flow.sensitivities(at, take(self._limits, limit), weights) * self._scale
        return rows.astype(np.float32), np.einsum("ij,ij->i", rows, rows)

    def _shared_sensitivities(self, limit: Ints) -> tuple[Floats, Floats, Ints]:
        """Return the table at the anchor, its rows' squared lengths, and the rows for `limit`."""
        with self._lock:
            new = np.unique(limit[self._table_row[limit] < 0])
            if len(new):
                rows, lengths = self._sensitivities(self._anchor, new)
                self._table_row[new] = len(self._table) + np.arange(len(new))
                self._table = np.vstack([self._table, rows])
                self._lengths = np.append(self._lengths, lengths)
            return self._table, self._lengths, self._table_row[limit]


def _size(excess: Floats) -> Floats:
    broken = excess.clip(0)
    return np.asarray(np.einsum("ij,ij->i", broken, broken))
