"""The flows after a model's watched outages, as limits that redispatch can take."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Ints, join, take
from opfcore.dispatch.repair import REPAIR_TOLERANCE
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.monitored import ANGLE_DIFFERENCE, VOLTAGE, Monitored, monitor
from opfcore.powerflow.power_flow import PowerFlowSolution
from opfcore.problem.outage_limits import apparent
from opfcore.security.analysis import Analysis
from opfcore.security.linearisation import slopes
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
        worst, good = np.full(len(rows), np.inf), np.flatnonzero(now.converged)
        points = self._complete(take(now, good))
        for at, place in enumerate(good.tolist()):
            analysis = Analysis(self._listed, now.conditions[place], take(points, at))
            watch = self._watches.setdefault(int(rows[place]), Watch(Pairs.among(), price=1.0))
            worst[place] = _measure(watch, analysis)
            # At first, and again before the end: the units' moves may have loaded other pairs.
            if worst[place] <= REPAIR_TOLERANCE:
                noted, first = screen(analysis, self._outages), not watch.pairs
                if watch.add(analysis, noted, if_overloaded=not first) or first:
                    worst[place] = _measure(watch, analysis)
        return worst

    def rows(self, rows: Ints) -> OutageRows:
        """Return the limits of some of the snapshots that were last measured."""
        excess, rating, gradients = zip(*(_near(self._watches[row]) for row in rows), strict=True)
        gradient, branches = sparse.vstack(gradients, "csr"), len(self._listed.grid.branches.r)
        used = np.unique(gradient.indices)
        across, buses = used[used < branches], used[used >= branches] - branches
        return OutageRows(
            np.arange(len(rows)).repeat(list(map(len, excess))),
            np.concatenate(excess),
            np.concatenate(rating),
            join([monitor(ANGLE_DIFFERENCE, across), monitor(VOLTAGE, buses)]),
            gradient[:, used],
        )


def _measure(watch: Watch, analysis: Analysis) -> float:
    solved = not len(watch.solve(analysis))
    watch.measure()
    return float(watch.excess.max(initial=-np.inf)) if solved else np.inf


def _near(watch: Watch) -> tuple[Floats, Floats, sparse.csr_array]:
    """Return the excess, rating and gradient, in the angles across and then the voltages."""
    limits, ends, grid = (
        watch.renew(derivatives=False),
        apparent(watch.flows),
        watch.analysis.listed.grid,
    )
    loading = ends.max(axis=1) / limits.rating
    near = np.argsort(-loading)[: min(np.sum(loading > NEAR_RATING), MAX_ROWS)]
    fuller = ends[near].argmax(axis=1)[:, None] == np.arange(2)
    direction = watch.flows[near] * (fuller / ends[near].clip(1e-9)).repeat(2, axis=1)
    prices = np.einsum("pi,pij->pj", direction, limits.factors[near]).view(complex)
    terms, branches = limits.branches[near], grid.branches
    across, at_ends = slopes(watch.analysis, terms, np.array([prices[:, ::2], prices[:, 1::2]]))
    buses = (len(branches.r) + bus[terms] for bus in (branches.from_bus, branches.to_bus))
    columns, shape = np.hstack([terms, *buses]), (len(near), len(branches.r) + grid.bus_count)
    starts = np.arange(len(near) + 1) * columns.shape[1]
    gradient = sparse.csr_array(
        (np.hstack([across, *at_ends]).ravel(), columns.ravel(), starts), shape
    )
    return watch.excess[near], limits.rating[near], gradient
