"""Labelling: optimal dispatches for a few snapshots, from the conventional solver."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial

import numpy as np

from opfcore.arrays import Ints, join, take
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.problem.conditions import Conditions
from opfcore.problem.contingencies import Security
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import Solution, Start
from opfcore.problem.supply import Supply
from opfcore.security.chains import solve_secure_chain
from opfcore.solvers.catalog import solver_kind
from opfcore.solvers.chains import Chain, solve_chain
from opfcore.solvers.names import SolverName
from opfcore.solvers.workers import MapJobs, local_workers

Progress = Callable[[int, int], None]
_Tried = list[tuple[Ints, Solution]]

# Chains have a fixed length, not one a worker, so that any number of workers gives equal labels.
CHAIN_LENGTH = 5
BATCH_LENGTH = 64  # of a chain for a batched solver
SECURE_LENGTH = 16  # securing takes far longer, and progress shows between chains
ENOUGH_HELD_OUT = 20
ATTEMPTS_PER_LABEL = 4
# Where in the order of total load to solve cold, a round at a time until something solves. The ends
# come last: at the edge of what the grid can serve, multipliers are huge and mislead other solves.
COLD_ROUNDS = ((0.4, 0.8), (0.2, 0.6), (0.0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.95, 1.0))
MIN_COLD_CHOICE = 20


@dataclass(frozen=True, eq=False)
class Labels:
    """The snapshots of a pool that the solver could solve, and its answers."""

    snapshots: Snapshots
    rows: Ints  # in the pool
    optima: Solution
    attempts: int
    # Labels that an earlier release stored have neither of these, and are IPOPT's.
    solver: str | None = None
    fallbacks: int | None = None  # the attempts that it handed to IPOPT

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def solve_seconds(self) -> float:
        """The median time of a solve that succeeded. In a batch, that is its share of the time."""
        return float(np.median(self.optima.seconds)) if len(self) else 0.0


@dataclass(frozen=True, eq=False)
class LabelSets:
    """Labels to learn from, and labels that training never sees."""

    train: Labels
    held_out: Labels


def typical_price(optima: Solution) -> float:
    """Return the usual cost an hour of one more p.u. of load. It is positive."""
    typical = np.median(np.abs(optima.multipliers.p_balance), axis=1).mean()
    # Where free units are marginal that is zero, and the mean cost of energy stands in.
    average = np.abs(optima.cost).mean() / max(np.abs(optima.point.p).sum(axis=1).mean(), 1e-9)
    return float(max(typical, 0.1 * average)) or 1.0


@dataclass(frozen=True, eq=False)
class _Labeller:
    """Solves rows of pools, as jobs that `run` shares out."""

    grid: Grid
    solver: SolverName
    run: MapJobs
    security: Security | None = None

    def cold_optima(self, pool: Snapshots) -> dict[float, Start]:
        """Return cold solutions for the chains to start from, by their total load."""
        total = pool.p_mw.sum(axis=1)
        order = np.argsort(total, kind="stable")
        tried: _Tried = []
        for shares in COLD_ROUNDS:
            chosen = {order[round(share * (len(order) - 1))] for share in shares}
            fresh = np.array(sorted(chosen.difference(*(rows for rows, _ in tried))), int)
            tried += self.solve(pool, fresh, {})
            starts: dict[float, Start] = {
                float(total[rows[place]]): take(optima, [place])
                for rows, optima in tried
                for place in np.flatnonzero(optima.solved)
            }
            if starts:
                return starts
        raise _too_few(self.grid, pool, tried)

    def solve(
        self, pool: Snapshots, rows: Ints, starts: dict[float, Start], retry_cold: bool = False
    ) -> Iterator[tuple[Ints, Solution]]:
        """Yield each chain's rows with their results. Neighbours in total load share a chain."""
        if not len(rows):
            return
        total = pool.p_mw[rows].sum(axis=1)
        if solver_kind(self.solver).batched:
            chains = math.ceil(len(rows) / (SECURE_LENGTH if self.security else BATCH_LENGTH))
        else:
            chains = min(2 * math.ceil(len(rows) / (2 * CHAIN_LENGTH)), len(rows))
        groups, jobs = [], []
        for places in np.array_split(np.argsort(total, kind="stable"), chains):
            middle = total[places].mean()
            nearest = min(starts, key=lambda known: abs(known - middle), default=-math.inf)
            # A chain leads away from its start, so that it meets the edge of what solves last.
            groups.append(rows[places if middle >= nearest else places[::-1]])
            conditions = Conditions.of(self.grid, pool[groups[-1]])
            jobs.append(Chain(self.solver, conditions, starts.get(nearest), retry_cold))
        solving = partial(solve_secure_chain, self.security) if self.security else solve_chain
        yield from zip(groups, self.run(solving, jobs), strict=True)

    def collect(self, pool: Snapshots, tried: _Tried, count: int) -> Labels:
        """Return the first `count` that solved."""
        rows = np.concatenate([rows for rows, _ in tried])
        optima = join([optima for _, optima in tried])
        order = np.argsort(rows)
        kept = order[optima.solved[order]][:count]
        attempts = int(rows[kept[-1]]) + 1 if len(kept) == count else len(rows)
        name = solver_kind(self.solver).name
        fallbacks = int(np.sum(~optima.by(name) & (rows < attempts)))
        return Labels(pool[rows[kept]], rows[kept], take(optima, kept), attempts, name, fallbacks)


@contextmanager
def _labeller(
    grid: Grid, solver: SolverName, map_jobs: MapJobs | None, security: Security | None
) -> Iterator[_Labeller]:
    # A batched solver uses every core by itself.
    run = map_jobs or (map if solver_kind(solver).batched else None)
    with nullcontext(run) if run else local_workers(grid) as mapper:
        yield _Labeller(grid, solver, mapper, security)


@interruptible()
def label(
    grid: Grid,
    pools: Sequence[tuple[Snapshots, int]],
    *,
    solver: SolverName = "auto",
    map_jobs: MapJobs | None = None,
    progress: Progress | None = None,
    security: Security | None = None,
) -> list[Labels]:
    """Solve from the front of each (pool, count) until `count` are solved or the pool ends.

    A snapshot that does not solve is replaced by the next. If fewer than half of those wanted
    solve, `InputError` says why. Pools after the first are held out, and need only a few.
    With `security`, the labels are secure optima, or as near to those as can be.
    """
    wanted = [min(count, len(pool)) for pool, count in pools]
    results: list[Labels] = []
    with _labeller(grid, solver, map_jobs, security) as labeller:
        first = pools[0][0][: max(wanted[0], MIN_COLD_CHOICE)]
        # An optimum under another commitment is a poor start.
        starts = {} if first.status is not None else labeller.cold_optima(first)
        for (pool, _), count in zip(pools, wanted, strict=True):
            before = sum(len(labels) for labels in results)
            tried: _Tried = []
            attempts = solved = 0
            max_attempts = min(len(pool), ATTEMPTS_PER_LABEL * count)
            while solved < count and attempts < max_attempts:
                # Twice over for the last few, so that no core idles through many short rounds.
                missing = count - solved if attempts == 0 else max(count - solved, 2)
                rows = np.arange(attempts, min(attempts + missing, max_attempts))
                attempts += len(rows)
                for part in labeller.solve(pool, rows, starts):
                    tried.append(part)
                    solved += int(part[1].solved.sum())
                    if progress:
                        progress(before + min(solved, count), sum(wanted))
            labels = labeller.collect(pool, tried, count)
            if len(labels) < (min(count / 2, ENOUGH_HELD_OUT) if results else count / 2):
                raise _too_few(grid, pool, tried)
            results.append(labels)
    return results


@interruptible()
def label_all(
    grid: Grid,
    snapshots: Snapshots,
    *,
    solver: SolverName = "auto",
    map_jobs: MapJobs | None = None,
    security: Security | None = None,
) -> Labels:
    """Try every snapshot, and keep those that solve, which may be none."""
    with _labeller(grid, solver, map_jobs, security) as labeller:
        tried = list(labeller.solve(snapshots, np.arange(len(snapshots)), {}, retry_cold=True))
    return labeller.collect(snapshots, tried, len(snapshots))


def _too_few(grid: Grid, pool: Snapshots, tried: _Tried) -> InputError:
    failed = np.concatenate([rows[~optima.solved] for rows, optima in tried])
    attempts = sum(len(rows) for rows, _ in tried)
    conditions = Conditions.of(grid, pool[failed])
    supply = Supply(conditions.grid)
    causes = [cause for row in range(len(failed)) if (cause := supply.explain(conditions[row]))]
    if causes:
        why = f"In {len(causes)} of the others the units cannot match the load: one's {causes[0]}."
    else:
        words = Counter(
            word for _, optima in tried for word in optima.return_status[~optima.solved]
        )
        why = (
            f"The solver mostly ended with {words.most_common(1)[0][0]}: the total load is within"
            " the units' range, so voltage, reactive or branch limits cannot be met."
        )
    outages = pool.closed is not None or pool.rating_mva is not None
    return InputError(
        f"{grid.name}: only {attempts - len(failed)} of {attempts} snapshots have a dispatch, too"
        f" few to learn from. {why} Check {'the outages, ' * outages}the loads' units and"
        " scale, and which units are in service."
    )
