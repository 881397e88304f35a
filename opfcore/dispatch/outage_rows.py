"""The flows after a model's watched outages, as limits that redispatch can take."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Ints, join, take
from opfcore.grid.admittance import branch_admittance
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.monitored import ANGLE_DIFFERENCE, VOLTAGE, Monitored, monitor
from opfcore.powerflow.power_flow import PowerFlowSolution
from opfcore.problem.outage_limits import apparent
from opfcore.security.analysis import Analysis
from opfcore.security.outage_list import OutageList
from opfcore.security.pairs import Pairs
from opfcore.security.watch import Watch, screen

NEAR_RATING = 0.93
MAX_ROWS = 40  # of a snapshot


class OutageRows(NamedTuple):
    """One row for each pair that is near its emergency rating, at its fuller end."""

    snapshot: Ints
    excess: Floats
    rating: Floats
    quantities: Monitored  # of the intact grid
    gradient: sparse.csr_array  # of each row's flow in those


class OutageWatcher:
    """Follows the snapshots of one repair from round to round, with AC power flows."""

    def __init__(self, listed: OutageList, pairs: Pairs, complete: Completion) -> None:
        self._listed, self._outages, self._complete = listed, np.unique(pairs.outage), complete
        self._watches: dict[int, Watch] = {}

    def worst(self, rows: Ints, now: PowerFlowSolution) -> Floats:
        """Measure each snapshot. Return its greatest excess, or infinity for want of a solution."""
        worst, self._analyses = np.full(len(rows), np.inf), {}
        good = np.flatnonzero(now.converged)
        points = self._complete(take(now, good))
        for at, (place, row) in enumerate(zip(good, rows[good].tolist(), strict=True)):
            analysis = Analysis(self._listed, now.conditions[place], take(points, at))
            if first := row not in self._watches:
                self._watches[row] = Watch(Pairs.among(), price=1.0)
            watch, self._analyses[row] = self._watches[row], analysis
            if first:
                watch.add(analysis, screen(analysis, self._outages))
            solved = not len(watch.solve(analysis))
            watch.measure()
            if solved and not first and watch.excess.max(initial=-1) <= 0:
                # The units have moved, and may have loaded a pair that was far from its rating.
                if watch.add(analysis, screen(analysis, self._outages), if_overloaded=True):
                    solved = not len(watch.solve(analysis))
                    watch.measure()
            worst[place] = watch.excess.max(initial=-np.inf) if solved else np.inf
        return worst

    def rows(self, rows: Ints) -> OutageRows:
        """Return the limits of some of the snapshots that were last measured."""
        grid, parts = self._listed.grid, []
        branches, y = grid.branches, np.conj(branch_admittance(grid))
        for place, row in enumerate(rows.tolist()):
            watch, analysis = self._watches[row], self._analyses[row]
            limits, ends = watch.renew(derivatives=False), apparent(watch.flows)
            loading = ends.max(axis=1) / limits.rating
            near = np.argsort(-loading)[: min(np.sum(loading > NEAR_RATING), MAX_ROWS)]
            fuller = ends[near] == ends[near].max(axis=1, keepdims=True)
            fuller[:, 1] &= ~fuller[:, 0]
            direction = watch.flows[near] * (fuller / ends[near].clip(1e-9)).repeat(2, axis=1)
            prices = np.einsum("pi,pij->pj", direction, limits.factors[near]).view(complex).conj()
            terms = limits.branches[near]
            buses = np.array([branches.from_bus[terms], branches.to_bus[terms]])
            vm, prices = analysis.vm[buses], np.array([prices[:, ::2], prices[:, 1::2]])
            own = analysis.snapshot.while_closed(y[[0, 3]], 0)[:, terms] * vm**2
            own, mutual = prices * own, prices * (analysis.ends[:, terms] - own)
            slopes = mutual[1].imag - mutual[0].imag, *(2 * own.real + mutual.real.sum(axis=0)) / vm
            columns = np.hstack([terms, *(len(branches.r) + buses)])
            starts = np.arange(len(near) + 1) * columns.shape[1]
            shape = len(near), len(branches.r) + grid.bus_count
            gradient = sparse.csr_array((np.hstack(slopes).ravel(), columns.ravel(), starts), shape)
            parts.append(
                (np.full(len(near), place), watch.excess[near], limits.rating[near], gradient)
            )
        snapshot, excess, rating, gradients = zip(*parts, strict=True)
        gradient = sparse.vstack(gradients, "csr")
        used = np.unique(gradient.indices)
        of_branch, of_bus = used[used < len(branches.r)], used[used >= len(branches.r)]
        quantities = join(
            [monitor(ANGLE_DIFFERENCE, of_branch), monitor(VOLTAGE, of_bus - len(branches.r))]
        )
        return OutageRows(
            *map(np.concatenate, (snapshot, excess, rating)), quantities, gradient[:, used]
        )
