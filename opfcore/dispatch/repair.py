"""Repair: move the controls a little until the power flow meets every limit."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.linear_step import LinearStep
from opfcore.powerflow.monitored import Monitored, limits_under, power_equivalent
from opfcore.powerflow.power_flow import LinearisationPoint, PowerFlow, PowerFlowSolution
from opfcore.problem.check import LIMIT_TOLERANCE

FLOW_TOLERANCE = 2e-7
# Just inside the check's, which recomputes everything and must agree.
REPAIR_TOLERANCE = 0.98 * LIMIT_TOLERANCE
SHARED_ROUNDS = 5  # on the mean state's sensitivities; after them, on each snapshot's own
MAX_ROUNDS = 32  # together they cost about as much as the one IPOPT solve that they may save
MAX_WATCHED = 400
WATCH_MARGIN = 0.01  # p.u. of power: a limit this close is watched, and more after a long step
MAX_SETBACKS = 3
FIRST_RADIUS = 30.0  # of the trust region, in each control's spread among the labels


@dataclass(frozen=True, eq=False)
class _Search:
    """One row for each snapshot that is still being repaired."""

    rows: Ints
    now: PowerFlowSolution
    excess: Floats
    best: PowerFlowSolution
    best_size: Floats
    setbacks: Ints  # steps since the best
    radius: Floats
    first_length: Floats  # of the step that left the best
    watched: Bools
    own: Bools  # whether it has gone over to its own sensitivities


class Repairer:
    """Rounds of a linearised step and a power flow, for all the snapshots that need them."""

    def __init__(
        self, flow: PowerFlow, mean: LinearisationPoint, limits: Monitored, scale: Floats
    ) -> None:
        self._flow, self._mean, self._limits, self._scale = flow, mean, limits, scale
        self._weight = power_equivalent(limits)
        self._step = LinearStep(flow, mean, limits, scale)

    def repair(self, flows: PowerFlowSolution) -> tuple[Bools, Bools]:
        """Improve converged flows that monitor `limits`, in place, and none for the worse.

        Return which are feasible now, and which were not before.
        """
        worst = self._excess(flows).max(axis=1)
        broken = worst > REPAIR_TOLERANCE
        rows = np.flatnonzero(broken)
        if not len(rows):
            return worst <= REPAIR_TOLERANCE, broken
        search = self._begin(take(flows, rows), rows)
        for number in range(MAX_ROUNDS):
            self._advance(search, number)
            now = search.excess.max(axis=1)
            better = now < worst[search.rows]
            worst[search.rows[better]] = now[better]
            _copy(search.now, better, flows, search.rows[better])
            if not (unfinished := now > REPAIR_TOLERANCE).any():
                break
            if not unfinished.all():
                search = take(search, unfinished)
        return worst <= REPAIR_TOLERANCE, broken

    def _excess(self, flows: PowerFlowSolution) -> Floats:
        return limits_under(flows.conditions, self._flow.controls, self._limits).excess(
            flows.values
        )

    def _begin(self, flows: PowerFlowSolution, rows: Ints) -> _Search:
        excess, count = self._excess(flows), len(rows)
        return _Search(
            rows=rows,
            now=flows,
            excess=excess,
            best=take(flows, np.arange(count)),
            best_size=_size(excess * self._weight),
            setbacks=np.zeros(count, int),
            radius=np.full(count, FIRST_RADIUS),
            first_length=np.zeros(count),
            watched=np.zeros(excess.shape, bool),
            own=np.zeros(count, bool),
        )

    def _advance(self, search: _Search, number: int) -> None:
        """Take one step each.

        Curvature can make a good step look bad, and the next then mends it. So a snapshot goes
        back to its best point, with a shorter radius, only after several setbacks in a row.
        """
        now = search.now
        search.own[:] |= (search.setbacks > 1) | (number >= SHARED_ROUNDS)
        weighted = search.excess * self._weight
        search.watched[:] |= self._near(weighted)
        # With this elasticity no step is longer than the radius (Levenberg and Marquardt).
        elasticity = _size(weighted) / search.radius**2
        step = self._step(now, search.watched, search.own, elasticity, with_cost=number == 0)
        fresh = search.setbacks == 0
        search.first_length[fresh] = np.linalg.norm(step[fresh], axis=1)

        bounds = self._flow.controls.bounds(now.conditions)
        now.controls[:] = np.clip(now.controls + step * self._scale, *bounds)
        found = self._flow.solve(
            now.controls, now.conditions, self._mean, self._limits, FLOW_TOLERANCE, now.state
        )
        now.state[:], now.values[:], now.mismatch[:] = found.state, found.values, found.mismatch
        now.values[~found.converged] = 0
        search.excess[:] = self._excess(now)

        size = _size(search.excess * self._weight)
        better = found.converged & (size < search.best_size)
        search.best_size[better] = size[better]
        _copy(now, better, search.best, better)
        search.setbacks[:] = np.where(better, 0, search.setbacks + 1)
        search.radius[better] = np.minimum(1.5 * search.radius[better], FIRST_RADIUS)
        done = search.excess.max(axis=1) <= REPAIR_TOLERANCE
        back = ~found.converged | ((search.setbacks >= MAX_SETBACKS) & ~done)
        if back.any():
            _copy(search.best, back, now, back)
            search.excess[back] = self._excess(take(now, back))
            search.radius[back] = search.first_length[back] + 1e-6
            search.setbacks[back], search.own[back] = 0, True

    def _near(self, excess: Floats) -> Bools:
        edge = -WATCH_MARGIN - excess.max(axis=1, keepdims=True)
        near: Bools = excess > edge
        for row in np.flatnonzero(near.sum(axis=1) > MAX_WATCHED):
            near[row] = excess[row] >= np.partition(excess[row], -MAX_WATCHED)[-MAX_WATCHED]
        return near


def _size(excess: Floats) -> Floats:
    broken = excess.clip(0)
    return np.asarray(np.einsum("ij,ij->i", broken, broken))


def _copy(
    source: PowerFlowSolution, chosen: Bools, target: PowerFlowSolution, rows: Ints | Bools
) -> None:
    for name in ("controls", "state", "values", "mismatch"):
        getattr(target, name)[rows] = getattr(source, name)[chosen]
