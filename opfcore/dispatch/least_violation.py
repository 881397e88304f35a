"""The least violation of snapshots that have no dispatch, with voltages that a grid could have.

Penalties alone do not give that. Beside a surplus, each MW that the branches lose saves its
penalty, and so the solver wrecks the voltages to burn it. In a shortage it does so for the MVAr.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take, with_rows
from opfcore.grid.islands import islands
from opfcore.problem.check import accepted, check_point
from opfcore.problem.conditions import Conditions
from opfcore.problem.penalties import Penalties
from opfcore.problem.solution import Solution
from opfcore.problem.supply import Supply
from opfcore.solvers.interface import Solver

LOSS_PENALTY = 1.01  # times that on a surplus, so that burning one gains nothing
NEGATIVE_PRICE = 0.05  # of the penalty on a surplus: below minus this, burning may pay
# In p.u. beyond a voltage limit: what may be due to burning, and the most that is left to stand.
SUSPECT, TOO_FAR = 0.01, 0.1
FIRM_RATINGS = 100.0  # times the penalty on a surplus
STIFFENINGS = 4.0 ** np.arange(1, 6)  # of the penalty on voltages


def least_violations(
    solver: Solver, asked: Conditions, penalties: Penalties
) -> Iterator[tuple[Ints, Conditions, Solution]]:
    """Yield the snapshots in groups: their places, the conditions that they meet, and answers."""
    conditions, found = _without_burning(solver, asked.relaxed(penalties), penalties)
    posed, chosen = [conditions], np.zeros(len(asked), int)
    voltage = penalties.per_unit(asked.grid)[1]
    for factor in () if penalties.voltage else STIFFENINGS:
        beyond = _beyond(conditions, found)
        # With no answer yet, one more try: an island with no unit has nothing to take its MVAr.
        if not len(far := np.flatnonzero((beyond > TOO_FAR) & (found.solved | (len(posed) == 1)))):
            break
        stiffer = penalties.model_copy(update={"voltage": factor * voltage})
        conditions = replace(conditions, penalties=stiffer, sheds_charging=True)
        found, taken = _improved(solver, conditions, found, far, beyond)
        chosen[taken] = len(posed)
        posed.append(conditions)
    for step in np.unique(chosen):
        places = np.flatnonzero(chosen == step)
        yield places, posed[step][places], take(found, places)


def surpluses_within_ratings(solver: Solver, asked: Conditions, penalties: Penalties) -> Floats:
    """Return the p.u. that each bus would be left with if ratings held. A shortage is negative."""
    firm = penalties.model_copy(update={"flow": FIRM_RATINGS * penalties.load})
    left = np.zeros(asked.p_load.shape)
    for places, conditions, found in least_violations(solver, asked, firm):
        balance = check_point(conditions, found.point).balance.real
        left[places] = np.where(found.solved[:, None], balance, 0)
    return left


def _without_burning(
    solver: Solver, conditions: Conditions, penalties: Penalties
) -> tuple[Conditions, Solution]:
    """Solve with a penalty on the losses of each island that would burn a surplus."""
    on_load = penalties.per_unit(conditions.grid)[-1]

    def pricing(buses: Bools) -> Conditions:
        price = LOSS_PENALTY * on_load * buses if buses.any() else None
        return replace(conditions, loss_price=price)

    priced = Supply(conditions.grid).oversupplied(conditions)
    found = solver.solve(pricing(priced))
    beyond, price = _beyond(conditions, found), found.multipliers.p_balance / on_load
    negative = _whole_islands(conditions, price < -NEGATIVE_PRICE)
    # Usual losses may take up a small surplus, and then the cheapest dispatch is the one to give.
    spared = priced & ~_whole_islands(conditions, price < -1 / LOSS_PENALTY)
    # A surplus behind a bottleneck shows only in the answer, or in there being none.
    burning = ~priced & negative & (beyond > SUSPECT)[:, None]
    switched = np.where(np.isinf(beyond)[:, None], ~priced, spared | burning)
    if len(rows := np.flatnonzero(switched.any(axis=1))):
        bar = np.where(burning.any(axis=1), beyond / 2, beyond + SUSPECT)
        found, taken = _improved(solver, pricing(priced ^ switched), found, rows, bar)
        priced[taken] ^= switched[taken]
    return pricing(priced), found


def _improved(
    solver: Solver, conditions: Conditions, found: Solution, rows: Ints, bar: Floats
) -> tuple[Solution, Ints]:
    """Solve some rows again. Take the answers whose voltages are less than `bar` beyond limits."""
    again = solver.solve(conditions[rows])
    better = _beyond(conditions[rows], again) < bar[rows]
    iterations = found.iterations + np.bincount(rows, again.iterations, len(bar)).astype(int)
    found = with_rows(found, rows[better], take(again, better))
    return replace(found, iterations=iterations), rows[better]


def _beyond(conditions: Conditions, found: Solution) -> Floats:
    """Return how far each answer's worst voltage is beyond its limit, or infinity for no answer."""
    checked = check_point(conditions, found.point)
    sound = found.solved & accepted(conditions, checked)
    return np.where(sound, checked.excess["vm"].max(axis=1, initial=0), np.inf)


def _whole_islands(conditions: Conditions, marked: Bools) -> Bools:
    """Mark the buses of each snapshot's islands that have a marked one."""
    patterns, which = conditions.topologies
    parts = np.array([islands(conditions.grid, closed) for closed in patterns])[which]
    return np.array([np.isin(part, part[own]) for part, own in zip(parts, marked, strict=True)])
