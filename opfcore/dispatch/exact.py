"""The last steps: the solver, with its answer checked like any other, and the least violation."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from opfcore.arrays import Ints, take, with_rows
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.constraints import Constraints
from opfcore.dispatch.least_violation import least_violations, surpluses_within_ratings
from opfcore.dispatch.obstacles import bottled_surplus, obstacle
from opfcore.dispatch.options import Options, security_of_call
from opfcore.dispatch.result import Dispatch
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.grid.shunts import marked_shunts
from opfcore.inputs.contingencies.read import ContingencyChoice
from opfcore.inputs.from_arrays import snapshots_if_given, with_operations
from opfcore.inputs.labelled import in_case_order
from opfcore.problem.conditions import Conditions, chunks
from opfcore.problem.penalties import Penalties
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import Solution, Start
from opfcore.problem.supply import Supply
from opfcore.security.rounds import Secured
from opfcore.security.secure import secure_optima
from opfcore.solvers.catalog import solver_for, solver_kind
from opfcore.solvers.interface import Solver
from opfcore.solvers.names import TITLES, SolverName

Columns = Mapping[str, ArrayLike]
ShuntChoice = str | PathLike[str] | Columns

_own_optima: WeakKeyDictionary[Solver, Solution] = WeakKeyDictionary()


def solve(
    grid: Grid,
    p_mw: ArrayLike | None = None,
    q_mvar: ArrayLike | None = None,
    *,
    solver: SolverName = "auto",
    generators: Columns | None = None,
    branches: Columns | None = None,
    switched_shunts: ShuntChoice | None = None,
    prices: bool = True,
    relax: bool = False,
    penalties: Mapping[str, float] | None = None,
    contingencies: ContingencyChoice | None = None,
    emergency_factor: float = 1.0,
    secure: bool = False,
) -> Dispatch:
    """Find the optimum for loads of (snapshots, buses), or for the case's own, with no model.

    A DataFrame or a Series goes by its labels, and an array by the case's order.
    Without `q_mvar` each bus keeps its nominal power factor. `generators`, `branches` and
    `switched_shunts` give the units' limits and offers, the branches' outages and ratings, and the
    shunts that are controls. With `relax`, a snapshot that has no feasible dispatch gets the one
    that breaks limits at the least cost under `penalties`. Each answer is checked against the
    outages in `contingencies`, and with `secure` is dispatched so that none overloads a branch.
    """
    if not isinstance(grid, Grid):
        raise InputError("The first argument must be a Grid. Read one with opfcore.read_grid.")
    p_mw, q_mvar, generators, branches = in_case_order(grid, p_mw, q_mvar, generators, branches)
    given = snapshots_if_given(grid, p_mw, q_mvar)
    loads = Snapshots.nominal(grid) if given is None else given
    loads = replace(loads, shunts=marked_shunts(grid))
    snapshots = with_operations(grid, loads, generators, branches, switched_shunts)
    security = security_of_call(grid, contingencies, emergency_factor, secure)
    options = Options(solver, prices, relax, Penalties.of(penalties), security=security)
    return ExactDispatcher(grid, options).answer(snapshots)


def optimum_as_it_stands(solver: Solver, live: Grid) -> Start | None:
    """Return a start that depends on no batch: the optimum of the case's own loads, if any."""
    if solver not in _own_optima:
        _own_optima[solver] = solver.solve(Conditions.nominal(live))
    return _own_optima[solver] if _own_optima[solver].solved[0] else None


class ExactDispatcher:
    """Answers with a conventional solver alone, as `--exact` asks. Its optima are local ones."""

    def __init__(self, grid: Grid, options: Options | None = None) -> None:
        self._grid, self._options = grid, options or Options()
        self._batched = solver_kind(self._options.solver).batched
        self._last: Start | None = None

    def answer(self, snapshots: Snapshots) -> Dispatch:
        """Answer in batches, or else in order of total load, each from the last that solved."""
        builder = DispatchBuilder(self._grid, snapshots, self._options)
        rows = np.arange(len(snapshots))
        if self._batched:
            # The case's own optimum is a poor start under another commitment.
            live = snapshots.posed_on(self._grid).live
            solver = solver_for(self._options.solver, live)
            start = optimum_as_it_stands(solver, live) if snapshots.status is None else None
            for part in self.batches(rows):
                self.keep_optima(builder, part, start)
        else:
            for row in np.argsort(snapshots.p_mw.sum(axis=1), kind="stable"):
                self._last = self.keep_optima(builder, rows[[row]], self._last) or self._last
        if not self._options.hurried:
            self.relax_the_rest(builder)
        return builder.finish()

    def batches(self, rows: Ints) -> list[Ints]:
        """Cut rows into pieces that fill the solver's lanes."""
        return [rows[part] for part in chunks(len(rows), self._grid.bus_count, at_least=64)]

    def keep_optima(
        self, builder: DispatchBuilder, rows: Ints, start: Start | None
    ) -> Solution | None:
        """Answer the rows that have a feasible dispatch. Return their optima if all have one.

        `start` has a row for each, or one for all.
        """
        conditions = builder.conditions(rows)
        solver = solver_for(self._options.solver, conditions.grid)
        tried = np.flatnonzero(~Supply(conditions.grid).falls_short(conditions))
        if not len(tried):
            return None
        if start and start.point.p.shape[1] != conditions.p_max.shape[-1]:
            start = None  # it knows other units
        if not (every := len(tried) == len(rows)):
            rows, conditions = rows[tried], conditions[tried]
            start = take(start, tried) if start and len(start.point.p) > 1 else start
        found = solver.solve(conditions, start, self._options.hurried)
        left, _ = self._keep(builder, rows, conditions, found)
        if len(left) and start and not self._batched:
            again = solver.solve(conditions[left])
            found = with_rows(found, left, again)
            left = left[self._keep(builder, rows[left], conditions[left], again)[0]]
        builder.solver[rows] = found.solver
        return found if every and not len(left) else None

    def relax_the_rest(self, builder: DispatchBuilder) -> None:
        """Find the least violation of each snapshot that has no answer, and so the reason."""
        for rows in self.batches(builder.unanswered()):
            asked = builder.conditions(rows)
            supply = Supply(asked.grid)
            builder.reason[rows] = [supply.explain(asked[place]) for place in range(len(rows))]
            # A certain shortage needs no solve to explain it.
            wanted = self._options.relax | ~supply.falls_short(asked)
            if wanted.any():
                solver = solver_for(self._options.solver, asked.grid)
                groups = least_violations(solver, asked[wanted], self._options.penalties)
                for places, conditions, found in groups:
                    self._relax(builder, rows[wanted][places], conditions, found)

    def _relax(
        self, builder: DispatchBuilder, rows: Ints, conditions: Conditions, found: Solution
    ) -> None:
        left, limits = self._keep(builder, rows, conditions, found)
        builder.solver[rows] = found.solver
        for place, row in enumerate(rows):
            if place in left:
                title = TITLES["ipopt" if found.by("ipopt")[place] else "native"]
                ending = f"no dispatch was found; {title} ended with {found.return_status[place]}"
                builder.reason[row] = builder.reason[row] or ending
            else:
                its_own = take(limits, limits.snapshot == row)
                answer = conditions[place], found.point.p[place], its_own
                builder.reason[row] = obstacle(*answer, builder.reason[row])
        # An overload may carry a surplus away, and so hide it. Its sign is a unit that is held up
        # by its minimum at a price far below zero.
        grid, penalties = conditions.grid, self._options.penalties
        price = found.multipliers.p_balance[:, grid.generators.bus] / grid.base_mva
        bottled = ((conditions.p_min > 0) & (price < -penalties.flow / 10)).any(axis=1)
        bottled &= np.isin(rows, limits.snapshot[limits.broken & (limits.kind == "flow")])
        bottled &= ~np.isin(rows, limits.snapshot[limits.unit == "MW"])
        if bottled.any():
            solver = solver_for(self._options.solver, grid)
            spare = surpluses_within_ratings(solver, builder.conditions(rows[bottled]), penalties)
            builder.reason[rows[bottled]] += [bottled_surplus(grid, own) for own in spare]

    def _keep(
        self, builder: DispatchBuilder, rows: Ints, conditions: Conditions, found: Solution
    ) -> tuple[Ints, Constraints]:
        """Hand over the optima, secured if that is asked.

        Return the places of the rest, and the least violations' limits.
        """
        options, outages, kept = self._options, builder.outages, found.solved.copy()
        iterations = found.iterations.copy()
        secured: dict[int, Secured] = {}
        if not kept.all():
            conditions, found = conditions[kept], take(found, kept)
        # A least violation that only gives a reason is not worth securing.
        if outages and options.secure and (options.relax or not conditions.penalties):
            solver = solver_for(options.solver, conditions.grid)
            expected = [outages.expected(row) for row in rows[kept].tolist()]
            given = conditions, found, outages.listed, options.penalties, expected
            found, secured = secure_optima(solver, *given)
            iterations[kept] = found.iterations
        builder.iterations[rows] += iterations
        kept[kept.copy()], limits = builder.keep_optima(rows[kept], conditions, found, secured)
        return np.flatnonzero(~kept), limits
