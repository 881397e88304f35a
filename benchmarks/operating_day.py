"""A whole operating day: `dailyopf retrain` in an empty home, and its model on the actual day.

Each name is a folder: one in the layout of `dailyopf example`, or RTS-GMLC's files. `example` is
the example itself, and `congested:FOLDER` makes a Texas day congested. Linux only.
"""

import subprocess
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import retrain
from benchmarks.days import Day, rts_day, texas_day, with_dear_coast
from benchmarks.judge import judge, power_flow_error, rebuilt_optimum
from benchmarks.record import arguments, one_core, record, seconds
from benchmarks.warm_ipopt import (
    ipopt_in_time,
    median_seconds,
    native_in_time,
    native_seconds_in_time,
)
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model, load_model
from opfcore.dispatch.result import Dispatch
from opfcore.inputs.example_day import write_example_day
from opfcore.learning.evaluation import gap_percent, price_figures
from opfcore.learning.labels import Labels, label_all
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE
from opfcore.problem.status import WITHOUT_SOLVER, Status

ROUNDS = 3
REBUILT = 3  # snapshots, evenly spread, for IPOPT and pandapower's power flow
PRICED = 48  # snapshots, evenly spread, whose prices IPOPT finds too
CLOSE = 0.05  # a MWh


def read_day(name: str, scratch: Path) -> Day:
    """Return the day that a name stands for."""
    kind, _, folder = name.rpartition(":")
    if folder == "example":
        write_example_day(folder := str(scratch / "example"))
    if (Path(folder) / "RTS_GMLC.m").exists():
        return rts_day(Path(folder))
    return texas_day(with_dear_coast(Path(folder), scratch / kind) if kind else Path(folder))


def retrained(scratch: Path, options: list[str]) -> tuple[Model, Mapping[str, Any]]:
    """Run `dailyopf retrain` in an empty home. Return its model, and what the run took."""
    home, exported = scratch / "home", scratch / "model"
    run, command = retrain.run(home, options), Path(sys.executable).with_name("dailyopf")
    subprocess.run([command, "export", "1", exported, "--home", home], check=True)
    return load_model(exported), run


def speeds(model: Model, solved: Labels, solves: int) -> dict[str, float]:
    """Time the model and both solvers in turns on one core, and take the median of each figure."""
    grid, snapshots, exact = model.grid, solved.snapshots, ExactDispatcher(model.grid)
    rounds = []
    with one_core():
        # These load the kernels too.
        model.answer(snapshots[:8]), exact.answer(snapshots[:1])
        from_model = model.answer(snapshots, prices=True).iterations.mean()
        from_before = native_in_time(grid, solved, prices=True).iterations.mean()
        for _ in range(ROUNDS):
            ipopt = ipopt_in_time(grid, solved, solves)
            took = {
                "certified": seconds(lambda: model.answer(snapshots)) / len(solved),
                "native": native_seconds_in_time(grid, solved),
                "exact": seconds(lambda: exact.answer(snapshots)) / len(solved),
                "ipopt": median_seconds(ipopt),
                "prices": seconds(lambda: model.answer(snapshots, prices=True)) / len(solved),
                "native_prices": native_seconds_in_time(grid, solved, prices=True),
            }
            rounds.append(
                {f"{name}_ms": 1e3 * each for name, each in took.items()}
                | {
                    "speedup": took["ipopt"] / took["certified"],
                    "speedup_over_native": took["native"] / took["certified"],
                    "prices_speedup": took["ipopt"] / took["prices"],
                    "prices_speedup_over_native": took["native_prices"] / took["prices"],
                }
            )
    return {name: float(np.median([turn[name] for turn in rounds])) for name in rounds[0]} | {
        "ipopt_failed_warm": int(np.sum(~ipopt.solved)),
        "ipopt_iterations": float(ipopt.iterations.mean()),
        "iterations_from_model": float(from_model),
        "iterations_from_before": float(from_before),
        "iterations_cold": float(solved.optima.iterations.mean()),
    }


def prices(model: Model, solved: Labels) -> dict[str, float]:
    """Compare the prices of `--prices` with IPOPT's."""
    snapshots = solved.snapshots
    found = model.answer(snapshots, prices=True)
    assert found.lmp is not None
    rows = np.arange(0, len(solved), max(len(solved) // PRICED, 1))
    theirs = label_all(model.grid, snapshots[rows], solver="ipopt")
    lmp = found.lmp[np.ix_(rows[theirs.rows], model.grid.buses.in_service)]
    error = np.abs(lmp - theirs.optima.multipliers.p_balance / model.grid.base_mva)
    figures = {
        "compared": len(theirs),
        "prices_close_pct": 100 * np.mean(error[~np.isnan(lmp)] <= CLOSE),
        "price_error_worst": np.nanmax(error),
        "own_price_error": price_figures(model, solved, "native").get("price_error_mean", np.nan),
    }
    return {name: float(value) for name, value in figures.items()}


def quality(dispatch: Dispatch, solved: Labels) -> dict[str, Any]:
    """Judge the answers to the snapshots that have a dispatch."""
    answered = np.flatnonzero(dispatch.status != Status.FAILED).tolist()
    answer, fast = (
        (dispatch.grid, solved.snapshots, dispatch),
        np.isin(dispatch.status, WITHOUT_SOLVER),
    )
    mismatch, violation, _ = np.array([judge(*answer, row) for row in answered]).T
    sound = (mismatch <= BALANCE_TOLERANCE) & (violation <= LIMIT_TOLERANCE)
    gap = gap_percent(dispatch.cost, solved.optima.cost)[fast]
    some = [rows[len(rows) // 2] for rows in np.array_split(answered, REBUILT)]
    rebuilt = np.array([rebuilt_optimum(*answer, row) for row in some])
    low, high = np.quantile(solved.optima.multipliers.p_balance, [0.05, 0.95], axis=1)
    return {
        "false": int(np.sum(~sound)),
        "failed": len(solved) - len(answered),
        "network_pct": 100 * float(np.mean(dispatch.status == Status.NETWORK)),
        "certified_pct": 100 * float(fast.mean()),
        "gap_mean_pct": float(gap.mean()),
        "gap_worst_pct": float(gap.max()),
        "rebuilt_gap_pct": float(gap_percent(dispatch.cost[some], rebuilt).mean()),
        "pandapower_pu": max(power_flow_error(*answer, row) for row in some),
        "price_low": float(np.median(low)) / dispatch.grid.base_mva,
        "price_high": float(np.median(high)) / dispatch.grid.base_mva,
    }


def main(argv: list[str] | None = None) -> None:
    """Retrain for each day at the defaults, and measure."""
    parser = arguments(__doc__, ["example"])
    parser.add_argument("--solves", type=int, default=12, help="IPOPT solves that are timed")
    parser.add_argument("--times-only", action="store_true", help="do not judge the answers")
    options, passed_on = parser.parse_known_args(argv)
    for name in options.grids:
        with tempfile.TemporaryDirectory() as folder:
            day = read_day(name, Path(folder))
            model, run = retrained(Path(folder), day.options + passed_on)
        solved = label_all(day.grid, day.actual)
        row = {"grid": name.rpartition(":")[0] + Path(name).name, "snapshots": len(day.actual)}
        row |= {"unsolved": len(day.actual) - len(solved)}
        if not options.times_only:
            row |= quality(model.answer(solved.snapshots), solved) | prices(model, solved)
        row |= speeds(model, solved, options.solves)
        row |= {key: value for key, value in run.items() if key.endswith(("_s", "_gb"))}
        row |= {"solves": 1e3 * run["wall_s"] / row["ipopt_ms"]}
        record(options.out, "operating_day", [row])


if __name__ == "__main__":
    main()
