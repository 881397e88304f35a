"""From optima to secure optima: add limits as they are found, solve again, and check in AC."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Ints, take, with_rows
from opfcore.problem.check import accepted, check_point
from opfcore.problem.conditions import Conditions
from opfcore.problem.penalties import Penalties
from opfcore.problem.solution import Solution, Start
from opfcore.security.analysis import Analysis
from opfcore.security.linearisation import side_by_side
from opfcore.security.outage_list import OutageList
from opfcore.security.pairs import Pairs
from opfcore.security.rounds import Rounds, Secured
from opfcore.solvers.interface import Solver

AT_ONCE = 16  # snapshots. They share a pattern, which has the pairs of them all.


def secure_optima(
    solver: Solver,
    conditions: Conditions,
    optima: Solution,
    listed: OutageList,
    penalties: Penalties,
    expected: Sequence[Pairs | None] | None = None,
) -> tuple[Solution, dict[int, Secured]]:
    """Return the optima with those that are sound moved, and by row how each of those ended.

    `expected` may have, by row, the pairs that are likely to matter.
    """
    # Where the intact grid's limits give way too, they count for more.
    price = min(penalties.contingency, penalties.flow / 2 if conditions.penalties else np.inf)
    sound = np.flatnonzero(_sound(conditions, optima))
    outcomes: dict[int, Secured] = {}
    for first in range(0, len(sound), AT_ONCE):
        rows = sound[first : first + AT_ONCE]
        given = conditions[rows], take(optima, rows), listed, price * conditions.grid.base_mva
        found, ended = _secure(
            solver, *given, [expected[row] if expected else None for row in rows]
        )
        outcomes |= {int(rows[place]): outcome for place, outcome in ended.items()}
        optima = with_rows(optima, rows, found)
    return optima, outcomes


def with_prices_moved(found: Solution, outcomes: dict[int, Secured], sign: int) -> Solution:
    """Turn the prices that the units follow into those of load, or with a sign of -1, back."""
    prices = found.multipliers.p_balance.copy()
    for row, outcome in outcomes.items():
        prices[row] += sign * outcome.unit_cost
    return replace(found, multipliers=replace(found.multipliers, p_balance=prices))


def _sound(conditions: Conditions, found: Solution) -> Bools:
    return found.solved & accepted(conditions, check_point(conditions, found.point))


def _secure(
    solver: Solver,
    conditions: Conditions,
    found: Solution,
    listed: OutageList,
    price: float,
    expected: list[Pairs | None],
) -> tuple[Solution, dict[int, Secured]]:
    """A snapshot that the solver cannot take further ends with the dispatch that it has."""
    rows: Ints = np.arange(len(conditions))
    rounds: dict[int, Rounds] = {}
    outcomes, stuck = {}, np.zeros(len(rows), bool)
    while True:
        for row in rows.tolist():
            now = Analysis(listed, conditions[row], take(found.point, row))
            rounds[row] = rounds.get(row) or Rounds(now, found.cost[row], price, expected[row])
            if outcome := rounds[row].advance(now, stop=stuck[row]):
                outcomes[row] = outcome
        if not len(rows := np.setdiff1d(rows, list(outcomes))):
            return with_prices_moved(found, outcomes, 1), outcomes
        given = conditions[rows], take(found, rows), listed, [rounds[row] for row in rows]
        moved, good = _solve_round(solver, *given)
        found, stuck[rows] = with_rows(found, rows[good], take(moved, good)), ~good


def _solve_round(
    solver: Solver,
    conditions: Conditions,
    before: Solution,
    listed: OutageList,
    rounds: list[Rounds],
) -> tuple[Solution, Bools]:
    """Solve under each snapshot's limits, and hand it their multipliers. Say which are sound."""
    every = Pairs.among(*(own.watch.pairs for own in rounds))
    places = [own.watch.pairs.places_in(every) for own in rounds]
    limits = side_by_side([own.limits for own in rounds], places, listed.terms(every)[0])
    conditions = replace(conditions, outage_limits=limits)
    known = np.zeros((len(rounds), len(every), 2))
    for row, own in enumerate(rounds):
        known[row, places[row]] = own.watch.multipliers
    start = Start(before.point, replace(before.multipliers, outage_flow=known))
    found = solver.solve(conditions, None if conditions.penalties else start)
    if not solver.batched and len(again := np.flatnonzero(~found.solved)):
        found = with_rows(found, again, solver.solve(conditions[again]))
    good, multipliers = _sound(conditions, found), found.multipliers.outage_flow
    for row, own in enumerate(rounds):
        if good[row] and multipliers is not None:
            own.watch.multipliers = multipliers[row, places[row]].clip(0)
    return replace(
        found,
        multipliers=replace(found.multipliers, outage_flow=None),
        iterations=found.iterations + before.iterations,
        seconds=found.seconds + before.seconds,
    ), good
