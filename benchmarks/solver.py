"""The native solver against IPOPT on the same draws, with no model, each on one core.

The name `texas` stands for the example's own samples, night hours included, and `texas-day` for
the five-minute snapshots of its day, each from the optimum of the one before.
"""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.record import arguments, one_core, record, seconds
from benchmarks.texas import texas_optima, texas_samples
from benchmarks.warm_ipopt import through_the_day
from opfcore.arrays import Floats, take
from opfcore.dispatch.exact import optimum_as_it_stands
from opfcore.formats.grids import read_grid
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.problem.check import check_point
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start
from opfcore.solvers.catalog import solver_for
from opfcore.solvers.chains import Chain, solve_chain
from opfcore.solvers.interior_point.solver import INFEASIBLE, InteriorPoint

GRIDS = ("pglib_opf_case118_ieee", "case1354pegase", "texas", "case2869pegase", "case9241pegase")
PARTS = 4  # of IPOPT's solves, with one native batch before each, so that both meet the same noise
MIN_SECONDS = 0.1


def draws(name: str, feasible: int, seed: int) -> tuple[Conditions, Solution]:
    """Return draws up to the last of so many that have a dispatch, with the native results."""
    grid, samples = texas_samples(seed) if name == "texas" else (read_grid(name), None)
    pool = (samples or draw_samples(grid, None, None, SamplingSettings(samples=1), seed)).held_out
    solver = solver_for("native", grid.live)
    for count in (2 * feasible, len(pool)):
        conditions = Conditions.of(grid, pool[:count])
        found = solver.solve(conditions, optimum_as_it_stands(solver, grid.live))
        if found.solved.sum() >= feasible:
            break
    kept = slice(np.flatnonzero(found.solved)[:feasible][-1] + 1)
    return conditions[kept], take(found, kept)


def against_warm_ipopt(conditions: Conditions, known: Start, in_time: bool) -> dict[str, Any]:
    """Time both solvers on snapshots that have a dispatch.

    If they follow in time, `known` has each one's start. Otherwise it starts IPOPT's chains.
    """
    solver, ipopt = (solver_for(name, conditions.grid) for name in ("native", "ipopt"))
    start = known if in_time else optimum_as_it_stands(solver, conditions.grid)
    order = np.argsort(conditions.p_load.sum(axis=1))
    ours, times, chains = solver.solve(conditions, start), [], []
    with one_core():
        for rows in filter(len, np.array_split(order, PARTS)):
            # A short batch is repeated, or it would meet only the caches that IPOPT has left.
            spent = 0.0
            while spent < MIN_SECONDS:
                spent += (taken := seconds(lambda: solver.solve(conditions, start)))
                times.append(taken / len(conditions))
            if in_time:
                chains.append(ipopt.solve(conditions[rows], take(known, rows)))
            else:
                chains.append(solve_chain(Chain("ipopt", conditions[rows], known)))
    solved, theirs, cost = (
        np.concatenate([getattr(chain, name) for chain in chains])
        for name in ("solved", "seconds", "cost")
    )
    difference: Floats = (ours.cost[order] / cost - 1)[solved]
    return {
        "iterations": float(ours.iterations.mean()),
        "native_ms": 1e3 * float(np.median(times)),
        "ipopt_ms": 1e3 * float(np.median(theirs[solved])),
        "native_speedup": float(np.median(theirs[solved]) / np.median(times)),
        "ipopt_failed_warm": int(np.sum(~solved)),
        "dearer_at_most": float(difference.max()),
        "cheaper_at_most": float(-difference.min()),
    }


def alone(conditions: Conditions) -> dict[str, Any]:
    """Time each snapshot by itself, cold, with both solvers."""
    native, ipopt = (solver_for(name, conditions.grid) for name in ("native", "ipopt"))
    ours, theirs = [], []
    with one_core():
        for row in range(len(conditions)):
            snapshot = conditions[[row]]
            ours.append(seconds(lambda: native.solve(snapshot)))  # noqa: B023
            theirs.append(ipopt.solve(snapshot).seconds[0])
        preparing = seconds(
            lambda: optimum_as_it_stands(InteriorPoint(conditions.grid), conditions.grid)
        )
    return {
        "alone_ms": 1e3 * float(np.median(ours)),
        "cold_ipopt_ms": 1e3 * float(np.median(theirs)),
        "alone_speedup": float(np.median(np.divide(theirs, ours))),
        "preparing_ms": 1e3 * preparing,
    }


def speed(name: str, feasible: int, singles: int, seed: int, out: Path) -> None:
    """Record a grid's row of the table `solver`."""
    known: Start
    if in_time := name == "texas-day":
        grid, day = texas_optima(out)
        rows = through_the_day(len(day), feasible)
        conditions, known = Conditions.of(grid, day.snapshots[rows]), take(day.optima, rows - 1)
        found = solver_for("native", conditions.grid).solve(conditions, known)
    else:
        conditions, found = draws(name, feasible, seed)
        known = take(found, found.solved).mean()
    good = conditions[found.solved]
    known = take(known, found.solved) if in_time else known
    row: dict[str, Any] = {"grid": name, "buses": good.grid.bus_count, "draws": len(conditions)}
    row["certified"] = int(np.sum(found.solved & check_point(conditions, found.point).certified))
    row |= against_warm_ipopt(good, known, in_time) | alone(good[:singles])
    record(out, "solver", [row])


def missed(name: str, feasible: int, seed: int, cold: int, out: Path) -> None:
    """Record how many of the draws without a native optimum IPOPT solves."""
    conditions, found = draws(name, feasible, seed)
    left, ipopt = np.flatnonzero(~found.solved), solver_for("ipopt", conditions.grid)
    mean = take(found, found.solved).mean()
    rescued = sum(
        ipopt.solve(conditions[[row]], mean).solved[0]
        or (place < cold and ipopt.solve(conditions[[row]]).solved[0])
        for place, row in enumerate(left)
    )
    row = {
        "grid": name,
        "draws": len(conditions),
        "optimal": int(found.solved.sum()),
        "infeasible": int(np.sum(found.return_status == INFEASIBLE)),
        "unfinished": int(np.sum(found.return_status[left] != INFEASIBLE)),
        "also_tried_cold": min(cold, len(left)),
        "only_ipopt_solves": int(rescued),
    }
    record(out, "solver_missed", [row])


def main(argv: list[str] | None = None) -> None:
    """Measure each grid."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--feasible", type=int, default=64, help="draws that have a dispatch")
    parser.add_argument("--singles", type=int, default=5, help="of them that are also solved alone")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--missed", action="store_true", help="give IPOPT the other draws instead")
    parser.add_argument("--cold", type=int, default=1000, help="of those that it also tries cold")
    options = parser.parse_args(argv)
    for name in options.grids:
        if options.missed:
            missed(name, options.feasible, options.seed, options.cold, options.out)
        else:
            speed(name, options.feasible, options.singles, options.seed, options.out)


if __name__ == "__main__":
    main()
