"""The whole `dailyopf retrain` in an empty home: its time in IPOPT solves, memory and quality.

Each name is a grid for uniform loads, or `texas` for the bare command. Options that this script
does not know, such as `--config`, go to the command. Linux only.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from benchmarks.record import arguments, record
from benchmarks.solver import draws
from benchmarks.texas import texas_optima
from benchmarks.warm_ipopt import ipopt_among_draws, ipopt_in_time, median_seconds
from opfcore.arrays import take

GRIDS = ("texas", "case1354pegase")
FIGURES = (
    "snapshots",
    "raw_gap_abs_mean_pct",
    "raw_violation_mean_pu",
    "raw_lv_max",
    "ridge_gap_abs_mean_pct",
    "ridge_violation_mean_pu",
    "certified_share",
    "gap_mean_pct",
    "speedup",
    "labels_replaced",
    "solver_fallbacks",
)


def memory_in_use(process: psutil.Process) -> int:
    """Return the bytes that a process and all below it hold, with shared pages counted once."""
    try:
        return sum(p.memory_full_info().pss for p in (process, *process.children(recursive=True)))
    except psutil.Error:
        return 0


def run(home: Path, options: list[str]) -> dict[str, Any]:
    """Run the command once."""
    command = [
        str(Path(sys.executable).with_name("dailyopf")),
        "retrain",
        "--json",
        "--home",
        str(home),
        *options,
    ]
    began, peak = time.perf_counter(), 0
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        while True:
            try:
                output = child.communicate(timeout=2)[0]
                break
            except subprocess.TimeoutExpired:
                peak = max(peak, memory_in_use(psutil.Process(child.pid)))
    wall = time.perf_counter() - began
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    outcome = json.loads(output)
    row = {"wall_s": wall, "peak_gb": peak / 1e9}
    row |= {f"{stage}_s": taken for stage, taken in outcome["seconds"].items()}
    return row | {name: outcome["metrics"].get(name) for name in FIGURES}


def solve_seconds(name: str, solves: int, out: Path) -> float:
    """Time IPOPT on what the model is for: Texas's day, or else uniform draws."""
    if name == "texas":
        return median_seconds(ipopt_in_time(*texas_optima(out), solves))
    conditions, found = draws(name, 64, seed=0)
    return ipopt_among_draws(conditions[found.solved], take(found, found.solved).mean(), solves)


def main(argv: list[str] | None = None) -> None:
    """Run the command for each grid."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--home", type=Path, help="keep each run's home below this folder")
    parser.add_argument("--solves", type=int, default=12, help="IPOPT solves that are timed")
    options, passed_on = parser.parse_known_args(argv)
    for name in options.grids:
        with tempfile.TemporaryDirectory() as folder:
            home = (options.home or Path(folder)) / Path(name).stem
            figures = run(home, ([] if name == "texas" else ["--grid", name]) + passed_on)
        solve = solve_seconds(name, options.solves, options.out)
        figures |= {"solve_s": solve, "solves": figures["wall_s"] / solve}
        given = " ".join(Path(word).name for word in passed_on)
        record(
            options.out,
            "retrain",
            [{"grid": name, "options": given} | figures],
            ("grid", "options"),
        )


if __name__ == "__main__":
    main()
