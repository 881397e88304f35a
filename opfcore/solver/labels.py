"""Labelling: optimal dispatches for a few snapshots, from the conventional solver."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Ints, join, take
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.loads.snapshots import Snapshots
from opfcore.physics.demand import per_unit_loads
from opfcore.solver.ipopt import Optima, Start
from opfcore.solver.supply import Supply
from opfcore.solver.workers import Chain, MapJobs, local_workers, solve_chain

Progress = Callable[[int, int], None]

# Chains have a fixed length, not one a worker, so that any number of workers gives equal labels.
CHAIN_LENGTH = 5
ATTEMPTS_PER_LABEL = 4
# When none of the first COLD_STARTS snapshots solves, the rest are not tried.
COLD_STARTS = 12


@dataclass(frozen=True, eq=False)
class Labels:
    """The snapshots of a pool that the solver could solve, and its answers."""

    snapshots: Snapshots
    rows: Ints  # in the pool
    optima: Optima
    attempts: int

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def solve_seconds(self) -> float:
        """The median time of a solve that succeeded."""
        return float(np.median(self.optima.seconds)) if len(self) else 0.0


def label(
    grid: Grid,
    pools: Sequence[tuple[Snapshots, int]],
    *,
    map_jobs: MapJobs | None = None,
    progress: Progress | None = None,
) -> list[Labels]:
    """Solve from the front of each (pool, count) until `count` are solved or the pool ends.

    A snapshot that does not solve is replaced by the next. If fewer than half of those wanted
    solve, `InputError` says why.
    """
    wanted = [min(count, len(pool)) for pool, count in pools]
    results: list[Labels] = []
    with nullcontext(map_jobs) if map_jobs else local_workers(grid) as run:
        start = _first_optimum(grid, pools[0][0], run)
        for (pool, _), count in zip(pools, wanted, strict=True):
            before = sum(len(labels) for labels in results)
            tried: list[tuple[Ints, Optima]] = []
            attempts = solved = 0
            most = min(len(pool), ATTEMPTS_PER_LABEL * count)
            while solved < count and attempts < most:
                # Twice over for the last few, so that no core idles through many short rounds.
                missing = count - solved if attempts == 0 else max(count - solved, 2)
                rows = np.arange(attempts, min(attempts + missing, most))
                attempts += len(rows)
                for part in _solve_rows(grid, pool, rows, start, run):
                    tried.append(part)
                    solved += int(part[1].solved.sum())
                    if progress:
                        progress(before + min(solved, count), sum(wanted))
            labels = _collect(pool, tried, count)
            if 2 * len(labels) < count:
                raise _too_few(grid, pool, tried)
            results.append(labels)
    return results


def label_all(grid: Grid, snapshots: Snapshots, *, map_jobs: MapJobs | None = None) -> Labels:
    """Try every snapshot, and keep those that solve, which may be none."""
    with nullcontext(map_jobs) if map_jobs else local_workers(grid) as run:
        rows = np.arange(len(snapshots))
        tried = list(_solve_rows(grid, snapshots, rows, None, run, retry_cold=True))
    return _collect(snapshots, tried, len(snapshots))


def _first_optimum(grid: Grid, pool: Snapshots, run: MapJobs) -> Start:
    """Return a cold solution for the chains to start from."""
    tried: list[tuple[Ints, Optima]] = []
    for rows in np.array_split(np.arange(min(COLD_STARTS, len(pool))), [2]):
        parts = list(_solve_rows(grid, pool, rows, None, run))
        tried += parts
        for _, optima in parts:
            if optima.solved.any():
                return take(optima, [optima.solved.argmax()]).mean_start()
    raise _too_few(grid, pool, tried)


def _solve_rows(
    grid: Grid,
    pool: Snapshots,
    rows: Ints,
    start: Start | None,
    run: MapJobs,
    retry_cold: bool = False,
) -> Iterator[tuple[Ints, Optima]]:
    """Yield the rows of each chain with their results. Neighbours in total load share a chain."""
    if not len(rows):
        return
    rows = rows[np.argsort(pool.p_mw[rows].sum(axis=1), kind="stable")]
    chains = 2 * math.ceil(len(rows) / (2 * CHAIN_LENGTH))
    groups = np.array_split(rows, min(chains, len(rows)))
    jobs = [
        Chain(grid.live, *per_unit_loads(grid, pool[group]), start, retry_cold) for group in groups
    ]
    yield from zip(groups, run(solve_chain, jobs), strict=True)


def _collect(pool: Snapshots, tried: list[tuple[Ints, Optima]], count: int) -> Labels:
    rows = np.concatenate([rows for rows, _ in tried])
    optima = join([optima for _, optima in tried])
    order = np.argsort(rows)
    kept = order[optima.solved[order]][:count]
    attempts = int(rows[kept[-1]]) + 1 if len(kept) == count else len(rows)
    return Labels(pool[rows[kept]], rows[kept], take(optima, kept), attempts)


def _too_few(grid: Grid, pool: Snapshots, tried: list[tuple[Ints, Optima]]) -> InputError:
    failed = np.concatenate([rows[~optima.solved] for rows, optima in tried])
    attempts = sum(len(rows) for rows, _ in tried)
    supply = Supply(grid.live)
    causes = [cause for p in per_unit_loads(grid, pool[failed])[0] if (cause := supply.explain(p))]
    if causes:
        why = f"In {len(causes)} of the others the units cannot match the load: one's {causes[0]}."
    else:
        words = Counter(word for _, optima in tried for word in optima.outcome[~optima.solved])
        why = (
            f"IPOPT mostly ended with {words.most_common(1)[0][0]}: the total load is within the"
            " units' range, so voltage, reactive or branch limits cannot be met."
        )
    return InputError(
        f"{grid.name}: only {attempts - len(failed)} of {attempts} snapshots have a dispatch, too"
        f" few to learn from. {why} Check the loads' units and scale, and which units are in"
        " service."
    )
