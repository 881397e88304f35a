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
from benchmarks.warm_ipopt import warm_ipopt_seconds
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model, load_model
from opfcore.dispatch.result import Dispatch
from opfcore.inputs.example_day import write_example_day
from opfcore.learning.evaluation import gap_percent, price_figures
from opfcore.learning.labels import Labels, label_all
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE
from opfcore.problem.conditions import Conditions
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
    """Time the model and both solvers in turns on one core, and take the median of each ratio."""
    snapshots, exact = solved.snapshots, ExactDispatcher(model.grid)
    conditions, rounds = Conditions.of(model.grid, snapshots), []
    with one_core():
        model.answer(snapshots[:8]), exact.answer(snapshots[:1])  # to load the kernels
        for _ in range(ROUNDS):
            native = seconds(lambda: exact.answer(snapshots)) / len(solved)
            ours = seconds(lambda: model.answer(snapshots)) / len(solved)
            ipopt = warm_ipopt_seconds(conditions, solved.optima.mean(), solves)
            rounds.append([1e3 * ours, 1e3 * native, 1e3 * ipopt, ipopt / ours, native / ours])
    names = "certified_ms", "native_ms", "ipopt_ms", "speedup", "speedup_over_native"
    return dict(zip(names, np.median(rounds, axis=0).tolist(), strict=True))


def prices(model: Model, solved: Labels, solves: int) -> dict[str, float]:
    """Time `--prices` and warm IPOPT in turns, and compare their prices."""
    snapshots, rounds = solved.snapshots, []
    conditions, mean = Conditions.of(model.grid, snapshots), solved.optima.mean()
    with one_core():
        found = model.answer(snapshots, prices=True)
        for _ in range(ROUNDS):
            ours = seconds(lambda: model.answer(snapshots, prices=True)) / len(solved)
            ipopt = warm_ipopt_seconds(conditions, mean, solves)
            rounds.append([1e3 * ours, ipopt / ours])
    assert found.lmp is not None
    rows = np.arange(0, len(solved), max(len(solved) // PRICED, 1))
    theirs = label_all(model.grid, snapshots[rows], solver="ipopt")
    lmp = found.lmp[np.ix_(rows[theirs.rows], model.grid.buses.in_service)]
    error = np.abs(lmp - theirs.optima.multipliers.p_balance / model.grid.base_mva)
    figures = dict(zip(("prices_ms", "prices_speedup"), np.median(rounds, axis=0), strict=True))
    figures |= {
        "iterations_from_model": found.iterations.mean(),
        "iterations_cold": solved.optima.iterations.mean(),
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
    options, passed_on = parser.parse_known_args(argv)
    for name in options.grids:
        with tempfile.TemporaryDirectory() as folder:
            day = read_day(name, Path(folder))
            model, run = retrained(Path(folder), day.options + passed_on)
        solved = label_all(day.grid, day.actual)
        row = {"grid": name.rpartition(":")[0] + Path(name).name, "snapshots": len(day.actual)}
        row |= {"unsolved": len(day.actual) - len(solved)}
        row |= quality(model.answer(solved.snapshots), solved) | speeds(
            model, solved, options.solves
        )
        row |= prices(model, solved, options.solves)
        row |= {key: value for key, value in run.items() if key.endswith(("_s", "_gb"))}
        row |= {"solves": 1e3 * run["wall_s"] / row["ipopt_ms"]}
        record(options.out, "operating_day", [row])


if __name__ == "__main__":
    main()
