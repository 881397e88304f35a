"""The pairs that one snapshot's dispatch has to heed, and their limits from round to round."""

from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.problem.check import LIMIT_TOLERANCE
from opfcore.problem.outage_limits import OutageLimits, apparent
from opfcore.security.analysis import Analysis, Beyond
from opfcore.security.linearisation import linearise, pair_flows, through
from opfcore.security.outage_list import entries
from opfcore.security.pairs import Pairs

NEW_FOR_A_BRANCH = 3  # at a time: its worst few outages mostly stand for the rest
MOST_BROKEN = 9  # of a branch's pairs. One that cannot be relieved may pair with every outage.
SCREENING_TOLERANCE = 0.03  # p.u. of mismatch, which leaves a flow right to a few MVA


def screen(analysis: Analysis, among: Ints | None = None) -> Beyond:
    """Return roughly the flows that come near their ratings after branch outages, or some."""
    chosen = np.flatnonzero(analysis.opens_branch)
    chosen = chosen if among is None else np.intersect1d(chosen, among)
    return analysis.solve(chosen, SCREENING_TOLERANCE).flows


def worst_new(noted: Beyond, known: Pairs, over: Bools | bool = False) -> Pairs:
    """Return those of some flows' pairs that are worth adding to the known ones.

    `over` marks the overloads among the flows.
    """
    found, branches = Pairs(noted.outage, noted.element), noted.element.max(initial=0) + 1
    new = ~found.is_in(known)
    room = MOST_BROKEN - np.bincount(found.branch[~new & over], minlength=branches)
    return take(found, new).worst(noted.value[new], room.clip(max=NEW_FOR_A_BRANCH))


class Watch:
    """`limits`, `flows` and `multipliers` have a row for each of `pairs`."""

    def __init__(self, pairs: Pairs, price: float) -> None:
        self.pairs, self._price = pairs, price
        self.multipliers: Floats = np.zeros((len(pairs), 2))
        self.flows: Floats = np.zeros((len(pairs), 4))  # in AC, at the last dispatch
        self.limits: OutageLimits | None = None  # None after the pairs have changed
        self.unit_cost: Floats | float = 0.0  # by bus: what the limits charge its units alone
        self._moves: dict[int, Floats] = {}  # what each outage did to the last dispatch's state

    def add(self, analysis: Analysis, noted: Beyond, if_overloaded: bool = False) -> bool:
        """Watch the worst new pairs, perhaps only if one is overloaded. Return whether any is."""
        over = noted.value > analysis.rating[noted.element] + LIMIT_TOLERANCE
        found, added = Pairs(noted.outage, noted.element), worst_new(noted, self.pairs, over)
        if (overloaded := bool(np.any(over & found.is_in(added)))) or not if_overloaded:
            self._change_to(Pairs.among(self.pairs, added))
        return overloaded

    def solve(self, analysis: Analysis) -> Ints:
        """Solve the watched outages at a new dispatch. Return those that have no solution."""
        outages = np.unique(self.pairs.outage[analysis.opens_branch[self.pairs.outage]])
        moves = np.array([self._moves.get(outage, 0 * analysis.intact.polar) for outage in outages])
        self.analysis = analysis
        self._after = after = analysis.solve(outages, moves=moves.reshape(-1, 2 * len(analysis.vm)))
        solved = ~np.isnan(after.loading)
        self._moves = dict(
            zip(outages[solved], after.states[solved] - analysis.intact.polar, strict=True)
        )
        return np.asarray(outages[~solved])

    def measure(self, grow: bool = True) -> None:
        """Take the flows from those solutions. Drop the pairs that have none, and add new ones."""
        analysis, after = self.analysis, self._after
        kept = np.isin(self.pairs.outage, after.outage[~np.isnan(after.loading)])
        kept &= np.isfinite(analysis.rating[self.pairs.branch])
        from_bus = analysis.listed.grid.branches.from_bus[self.pairs.branch]
        kept &= entries(analysis.cuts_off, self.pairs.outage, from_bus) == 0
        if not kept.all():
            self._change_to(take(self.pairs, kept))
        if grow:
            self.add(analysis, after.flows, if_overloaded=True)
        self.flows = pair_flows(analysis, after, self.pairs)

    @property
    def excess(self) -> Floats:
        """How far each pair's flow is above its emergency rating, as last measured."""
        return np.asarray(
            apparent(self.flows).max(axis=1) - self.analysis.rating[self.pairs.branch]
        )

    def modelled(self) -> Floats:
        """Return what the limits took each pair's flow to be, at the dispatch last measured."""
        assert self.limits is not None
        return np.asarray(apparent(self.limits.flows(self.analysis.ends.T)).max(axis=1))

    def renew(self, derivatives: bool = True) -> OutageLimits:
        """Make the limits true at the dispatch last measured: in value, and perhaps in slope."""
        if self.limits is None or derivatives:
            given = self._after, self.pairs, self.multipliers, self._price
            self.limits, self.unit_cost = linearise(self.analysis, *given)
        else:
            self.limits = through(self.limits, self.analysis, self.flows)
        return self.limits

    def drop_below(self, loading: float) -> None:
        """Stop watching the pairs whose flow was last below a share of their rating."""
        kept = self.excess >= (loading - 1) * self.analysis.rating[self.pairs.branch]
        self._change_to(take(self.pairs, kept))
        self.flows = self.flows[kept]

    def keep_clear(self, margin: Floats) -> None:
        """Aim so far below each rating."""
        assert self.limits is not None
        rating = self.analysis.rating[self.pairs.branch]
        self.limits = replace(self.limits, rating=rating - margin.clip(max=rating / 10))

    def _change_to(self, pairs: Pairs) -> None:
        multipliers = np.zeros((len(pairs), 2))
        multipliers[pairs.is_in(self.pairs)] = self.multipliers[self.pairs.is_in(pairs)]
        self.pairs, self.multipliers, self.limits = pairs, multipliers, None
