"""The native solver's memory and time by grid size, and the time to compile all kernels."""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from benchmarks.record import Row, arguments, one_core, record, resident_bytes, seconds
from opfcore.formats.grids import read_grid
from opfcore.kernels.narrow_lanes import LANES
from opfcore.problem.check import check_point
from opfcore.problem.conditions import Conditions
from opfcore.solvers.interior_point.solver import InteriorPoint

GRIDS = (
    *("case1354pegase", "case2869pegase", "case9241pegase", "case13659pegase"),
    *("case_ACTIVSg2000", "case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k"),
)
# Labels, trains with two kinds of estimator, repairs and secures: between them, every kernel.
EVERY_KERNEL = """
import opfcore
for choice in ({}, {"preset": "paper"}, {"switched_shunts": "all"}):
    opfcore.train(opfcore.read_grid("case30"), samples=64, labels=8, epochs=3, **choice)
opfcore.solve(opfcore.read_grid("case30"), secure=True)
"""


def measure(source: str) -> Row:
    """Solve the case as it stands, cold, in every lane of one core."""
    small = read_grid("case9").live
    InteriorPoint(small).solve(Conditions.nominal(small))
    grid = read_grid(source).live
    conditions = Conditions.nominal(grid)[[0] * LANES]
    Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from here
    before = resident_bytes("VmRSS")
    with one_core():
        found = InteriorPoint(grid).solve(conditions)
    memory = resident_bytes("VmHWM") - before
    return {
        "grid": grid.name,
        "buses": grid.bus_count,
        "ending": str(found.return_status[0]),
        "certified": bool(check_point(conditions, found.point).certified.all()),
        "cost": float(found.cost[0]),
        "iterations": int(found.iterations[0]),
        "seconds": float(found.seconds.sum()),
        "memory_mb": memory / 1e6,
        "kb_per_bus": memory / 1e3 / grid.bus_count,
    }


def compiling_seconds() -> float:
    """Return how much longer a program takes with an empty cache than with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        environment, command = (
            os.environ | {"NUMBA_CACHE_DIR": cache},
            [sys.executable, "-c", EVERY_KERNEL],
        )
        first, second = (
            seconds(lambda: subprocess.run(command, env=environment, check=True)) for _ in range(2)
        )
    return first - second


def main(argv: list[str] | None = None) -> None:
    """Measure each grid in a new process."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--compiling", action="store_true", help="time that instead")
    options = parser.parse_args(argv)
    if options.compiling:
        record(
            options.out,
            "compiling",
            [{"kernels": "all", "seconds": compiling_seconds()}],
            ("kernels",),
        )
        return
    for source in options.grids:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            record(options.out, "solver_scaling", [fresh.submit(measure, source).result()])


if __name__ == "__main__":
    main()
