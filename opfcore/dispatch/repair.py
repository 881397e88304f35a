"""Repair: move the controls a little until the power flow meets every limit."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.linear_step import LinearStep
from opfcore.powerflow.monitored import Monitored, limits_under, power_equivalent
from opfcore.powerflow.power_flow import LinearisationPoint, PowerFlow, PowerFlowSolution
from opfcore.problem.check import LIMIT_TOLERANCE

POWER_FLOW_TOLERANCE = 2e-7
# Just inside the check's, which recomputes everything and must agree.
REPAIR_TOLERANCE = 0.98 * LIMIT_TOLERANCE
SHARED_ROUNDS = 5  # at most, on the mean state's sensitivities; then on each snapshot's own
MAX_ROUNDS = 32  # together they cost about as much as the one IPOPT solve that they may save
MAX_WATCHED = 64  # new ones a round: mending the worst mends most of their neighbours
WATCH_MARGIN = 0.01  # p.u. of power: a limit this close is watched, and more after a long step
MAX_SETBACKS = 3
FIRST_RADIUS = 30.0  # of the trust region, in each control's standard deviation among the labels


@dataclass(frozen=True, eq=False)
class _Search:
    """One row for each snapshot that is still being repaired."""

    rows: Ints
    now: PowerFlowSolution
    excess: Floats  # the signed violation of each limit
    best: PowerFlowSolution
    best_violation: Floats
    setbacks: Ints  # steps without improvement since the best
    radius: Floats
    first_length: Floats  # of the step that left the best
    watched: Bools
    relinearised: Bools  # whether it takes sensitivities at its own state


class Repairer:
    """Rounds of a linearised step and a power flow, for all the snapshots that need them."""

    def __init__(
        self, power_flow: PowerFlow, mean: LinearisationPoint, limits: Monitored, scale: Floats
    ) -> None:
        self._power_flow, self._mean, self._limits, self._scale = power_flow, mean, limits, scale
        self._weight = power_equivalent(limits)
        self._step = LinearStep(power_flow, mean, limits, scale)

    def repair(self, solved: PowerFlowSolution, patient: bool = True) -> tuple[Bools, Bools]:
        """Improve converged power flows that monitor `limits`, in place, and none for the worse.

        Return which are feasible now, and which were not before. Unless it is `patient`, it gives
        a snapshot up where that would need its own sensitivities: a few rounds on those cost more
        than the native solver does.
        """
        worst = self._excess(solved).max(axis=1, initial=-np.inf)
        violated = worst > REPAIR_TOLERANCE
        rows = np.flatnonzero(violated)
        if not len(rows):
            return worst <= REPAIR_TOLERANCE, violated
        search = self._begin(take(solved, rows), rows)
        for number in range(MAX_ROUNDS):
            self._advance(search, number)
            now = search.excess.max(axis=1)
            better = now < worst[search.rows]
            worst[search.rows[better]] = now[better]
            _copy(search.now, better, solved, search.rows[better])
            search.relinearised[:] |= (search.setbacks > 1) | (number + 1 >= SHARED_ROUNDS)
            unfinished = (now > REPAIR_TOLERANCE) & (patient | ~search.relinearised)
            if not unfinished.any():
                break
            if not unfinished.all():
                search = take(search, unfinished)
        return worst <= REPAIR_TOLERANCE, violated

    def _excess(self, solved: PowerFlowSolution) -> Floats:
        return limits_under(solved.conditions, self._power_flow.layout, self._limits).excess(
            solved.values
        )

    def _begin(self, solved: PowerFlowSolution, rows: Ints) -> _Search:
        excess, count = self._excess(solved), len(rows)
        return _Search(
            rows=rows,
            now=solved,
            excess=excess,
            best=take(solved, np.arange(count)),
            best_violation=_squared_violation(excess * self._weight),
            setbacks=np.zeros(count, int),
            radius=np.full(count, FIRST_RADIUS),
            first_length=np.zeros(count),
            watched=np.zeros(excess.shape, bool),
            relinearised=np.zeros(count, bool),
        )

    def _advance(self, search: _Search, number: int) -> None:
        """Take one step each.

        Curvature can make a good step look bad, and the next then mends it. So a snapshot goes
        back to its best point, with a shorter radius, only after several setbacks in a row.
        """
        now = search.now
        weighted = search.excess * self._weight
        search.watched[:] |= self._near(weighted)
        # With this elasticity no step is longer than the radius (Levenberg and Marquardt).
        elasticity = _squared_violation(weighted) / search.radius**2
        step = self._step(
            now, search.watched, search.relinearised, elasticity, with_cost=number == 0
        )
        fresh = search.setbacks == 0
        search.first_length[fresh] = np.linalg.norm(step[fresh], axis=1)

        bounds = self._power_flow.layout.bounds(now.conditions)
        now.controls[:] = np.clip(now.controls + step * self._scale, *bounds)
        found = self._power_flow.solve(
            now.controls, now.conditions, self._mean, self._limits, POWER_FLOW_TOLERANCE, now.state
        )
        now.state[:], now.values[:], now.mismatch[:] = found.state, found.values, found.mismatch
        now.values[~found.converged] = 0
        search.excess[:] = self._excess(now)

        violation = _squared_violation(search.excess * self._weight)
        better = found.converged & (violation < search.best_violation)
        search.best_violation[better] = violation[better]
        _copy(now, better, search.best, better)
        search.setbacks[:] = np.where(better, 0, search.setbacks + 1)
        search.radius[better] = np.minimum(1.5 * search.radius[better], FIRST_RADIUS)
        done = search.excess.max(axis=1) <= REPAIR_TOLERANCE
        back = ~found.converged | ((search.setbacks >= MAX_SETBACKS) & ~done)
        if back.any():
            _copy(search.best, back, now, back)
            search.excess[back] = self._excess(take(now, back))
            search.radius[back] = search.first_length[back] + 1e-6
            search.setbacks[back], search.relinearised[back] = 0, True

    def _near(self, excess: Floats) -> Bools:
        edge = -WATCH_MARGIN - excess.max(axis=1, keepdims=True)
        near: Bools = excess > edge
        for row in np.flatnonzero(near.sum(axis=1) > MAX_WATCHED):
            near[row] = excess[row] >= np.partition(excess[row], -MAX_WATCHED)[-MAX_WATCHED]
        return near


def _squared_violation(excess: Floats) -> Floats:
    violated = excess.clip(0)
    return np.asarray(np.einsum("ij,ij->i", violated, violated))


def _copy(
    source: PowerFlowSolution, chosen: Bools, target: PowerFlowSolution, rows: Ints | Bools
) -> None:
    for name in ("controls", "state", "values", "mismatch"):
        getattr(target, name)[rows] = getattr(source, name)[chosen]
