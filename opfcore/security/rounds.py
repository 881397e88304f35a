"""One snapshot's way from its optimum to its secure optimum: what to solve next, and when to stop.

The limits are true only where they were made. Voltages cost so little that a solver would move them
far, for a gain that is not there. So each round pays for leaving the voltages of the last.
"""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.problem.check import LIMIT_TOLERANCE
from opfcore.problem.outage_limits import OutageLimits, apparent
from opfcore.security.analysis import Analysis
from opfcore.security.pairs import Pairs
from opfcore.security.verdict import Verdict, check_outages
from opfcore.security.watch import Watch, screen

# The limits' slopes follow the dispatch for so many rounds. After that only their values do, and
# they keep a margin, so that the rounds end where a regulator's limit puts a kink in a flow.
FREE_ROUNDS, MAX_ROUNDS = 6, 20
SECOND_SEARCH = 2  # the round after which the units have moved most, and loaded other pairs
STILL_NEAR = 0.95  # of a rating. The moves after the next round are too small to load the others.
ACCURACY = 1e-5  # of the cost: what the limits' errors, and the damping, may be worth at the end
# Dampings are in multiples of the cost for each bus. After a round, the next is so many times the
# curvature that the limits missed, and falls no faster than this.
FIRST_DAMPING, TIMES_THE_CURVATURE, MAX_FALL = 3.0, 4.0, 4.0
# Where the rounds lead to an outage that has no power flow, they begin again with the next of these
# on leaving the first optimum's voltages.
RETREATS = (10.0, 300.0)


@dataclass(frozen=True, eq=False)
class Secured:
    """How a snapshot ended. The arrays are by pair, in p.u."""

    verdict: Verdict
    pairs: Pairs
    rating: Floats
    flow: Floats
    price: Floats  # what a higher rating would save
    binds: Bools  # or is broken
    # By bus. A unit's output also sets its room to respond, so it is worth this less than load.
    unit_cost: Floats | float


class Rounds:
    """Pairs that are `expected` to matter save a first search for them."""

    def __init__(self, first: Analysis, cost: float, price: float, expected: Pairs | None) -> None:
        self._first, self._cost = first, max(abs(cost), 1.0)
        self._unit = self._cost / len(first.vm)  # of dampings
        self._retreats, self._anchor = list(RETREATS), 0.0
        self.watch = Watch(expected or Pairs.among(), price)
        if not expected:
            self.watch.add(first, screen(first))
        self._count, self._last, self._damping = 0, first, FIRST_DAMPING * self._unit

    @property
    def limits(self) -> OutageLimits:
        """Those of the next solve."""
        assert self.watch.limits is not None
        limits = self.watch.limits.held_near(self._last.point.vm, self._damping)
        return limits.held_near(self._first.point.vm, self._anchor)

    def advance(self, now: Analysis, stop: bool = False) -> Secured | None:
        """Judge a dispatch. Return the outcome, or else get `limits` ready for another round."""
        watch, stop = self.watch, stop or self._count >= MAX_ROUNDS
        lost = watch.solve(now)
        if not stop and self._retreat(lost):
            return None
        watch.measure()
        error, binds = np.zeros(len(watch.pairs)), watch.multipliers.sum(axis=1) > 0
        if watch.limits is None:
            settled = not self._count and not (watch.excess > LIMIT_TOLERANCE).any()
        else:
            over = watch.modelled() - watch.limits.rating
            error = apparent(watch.flows).max(axis=1) - watch.modelled()
            binds, given_up = over >= -LIMIT_TOLERANCE, over > LIMIT_TOLERANCE
            settled = self._adapt(now, error) <= ACCURACY * self._cost or self._count > FREE_ROUNDS
            settled &= self._count > 1 and not (watch.excess[~given_up] > LIMIT_TOLERANCE).any()
        if settled or stop:
            verdict = check_outages(now)
            if not stop and self._retreat(verdict.unsolved):
                return None
            if stop or not watch.add(now, verdict.flows, if_overloaded=True):
                return self._outcome(now, verdict, binds)
            watch.solve(now)
            watch.measure()
        elif self._count == SECOND_SEARCH:
            if watch.add(now, screen(now), if_overloaded=True):
                watch.solve(now)
                watch.measure()
        elif self._count == SECOND_SEARCH + 1:
            watch.drop_below(STILL_NEAR)
        self._count, self._last = self._count + 1, now
        frozen = self._count > FREE_ROUNDS and watch.limits is not None
        watch.renew(derivatives=not frozen)
        if frozen:
            watch.keep_clear(np.abs(error))
        return None

    def _retreat(self, unsolved: Ints) -> bool:
        """Begin again, if outages have lost the solution that they had at first."""
        if not (len(unsolved) and self._count and self._retreats):
            return False
        if np.isnan(self._first.solve(unsolved).loading).all():
            return False
        self._anchor = self._retreats.pop(0) * self._unit
        self._count, self._last, self._damping = 1, self._first, FIRST_DAMPING * self._unit
        self.watch.multipliers = 0 * self.watch.multipliers
        self.watch.solve(self._first)
        self.watch.measure()
        self.watch.renew()
        return True

    def _adapt(self, now: Analysis, error: Floats) -> float:
        """Set the next damping. Return what this round's errors or damping were worth."""
        assert self.watch.limits is not None
        step, price = now.point.state - self._last.point.state, self.watch.multipliers.sum(axis=1)
        square = float(np.sum(step[len(now.vm) :] ** 2))
        held, missed = self._damping * square, price @ error - self.watch.limits.tilt @ step
        self._damping = max(
            self._damping / MAX_FALL, TIMES_THE_CURVATURE * missed / (square + 1e-9)
        )
        return max(held, float(price @ np.abs(error)))

    def _outcome(self, now: Analysis, verdict: Verdict, binds: Bools) -> Secured:
        watch = self.watch
        rating, ends = now.rating[watch.pairs.branch], apparent(watch.flows)
        price = (watch.multipliers * ends).sum(axis=1) / rating
        binds = binds | (watch.excess >= -LIMIT_TOLERANCE)
        left = now.listed.left_in(watch.pairs.outage, watch.pairs.branch)
        figures = left * rating, left * ends.max(axis=1), price / left
        return Secured(verdict, watch.pairs, *figures, binds, watch.unit_cost)
