"""Whether the compiled kernels use vector instructions and every core, and get on with torch."""

import re
import resource
import time
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import torch

from benchmarks.record import Row, arguments, one_core, record
from benchmarks.step_parts import ADJOINT, FLOW, Clock
from benchmarks.under_way import SAMPLES, Training, begin_training, training_data_for
from opfcore.cores import core_count
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.powerflow.adjoint import pull_back_tiles
from opfcore.powerflow.backend import CompiledBackend
from opfcore.powerflow.forward import solve_tiles

GRIDS = ("case1354pegase", "case2869pegase")
# On x86, arithmetic on doubles ends in "pd" for a whole register and in "sd" for one number.
ARITHMETIC = re.compile(
    r"^\s*v?(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\s.*%([xyz])mm\d+", re.MULTILINE
)
BITS = {"x": 128, "y": 256, "z": 512}


def assembly(kernel: Any) -> str:
    """Return the assembly of a kernel that has run, with every loop that it calls.

    `inspect_asm` is empty for code from numba's cache, so this emits the cached module again.
    """
    library = kernel.overloads[kernel.signatures[0]].library
    return str(library.codegen._tm.emit_assembly(library._get_module_for_linking().clone()))


def instructions(listing: str) -> dict[str, int]:
    """Count the arithmetic instructions of x86 assembly by their width."""
    found = ARITHMETIC.findall(listing)
    vectors = {f"vector_{bits}_bit": found.count(("p", name)) for name, bits in BITS.items()}
    return {"scalar": len(found) - sum(vectors.values())} | vectors


def threads(training: Training, steps: int) -> list[Row]:
    """Time the same flows and adjoints alone, on one core and on all, and then inside steps."""
    clock, power_flow = Clock(training), training.data.flow
    step = training.stepper(CompiledBackend(clock.power_flow, training.plan.flow_settings))
    batches, calls = training.batches(steps), []
    for rows in batches[-1:] + batches:
        step(rows)
        calls.append(dict(clock.last_call))

    def alone() -> float:
        began = time.perf_counter()
        for call in calls[1:]:
            power_flow.solve(*call[FLOW])
            power_flow.gradient(*call[ADJOINT])
        return time.perf_counter() - began

    def in_steps() -> float:
        clock.seconds.clear()
        for rows in batches:
            step(rows)
        return clock.seconds[FLOW] + clock.seconds[ADJOINT]

    table: list[Row] = []
    for setting, work, cores, torch_threads in (
        ("alone, one core", alone, one_core, 1),
        ("alone, every core", alone, nullcontext, 1),
        ("in a step, torch on one thread (default)", in_steps, nullcontext, 1),
        ("in a step, torch on every core", in_steps, nullcontext, core_count()),
    ):
        with one_torch_thread(), cores():
            torch.set_num_threads(torch_threads)
            best = min((_used(work, steps) for _ in range(3)), key=lambda row: row["physics_ms"])
        table.append({"grid": training.data.grid.name, "setting": setting} | best)
    return table


def _used(work: Callable[[], float], steps: int) -> dict[str, float]:
    before = resource.getrusage(resource.RUSAGE_SELF).ru_nivcsw
    began, busy = time.perf_counter(), time.process_time()
    physics = work()
    wall, busy = time.perf_counter() - began, time.process_time() - busy
    return {
        "physics_ms": 1e3 * physics / steps,
        "whole_ms": 1e3 * wall / steps,
        "cores_busy": busy / wall,
        "preemptions": (resource.getrusage(resource.RUSAGE_SELF).ru_nivcsw - before) / steps,
    }


def main(argv: Sequence[str] | None = None) -> None:
    """Write the tables `threads` and `instructions`."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--samples", type=int, default=SAMPLES)
    parser.add_argument("--steps", type=int, default=30, help="how many to time")
    options = parser.parse_args(argv)
    for source in options.grids:
        data = training_data_for(source, options.samples, options.out)
        with one_torch_thread():
            rows = threads(begin_training(data, 1), options.steps)
        record(options.out, "threads", rows, ("grid", "setting"))
    kernels = {FLOW: solve_tiles, ADJOINT: pull_back_tiles}
    rows = [{"kernel": name, **instructions(assembly(kernel))} for name, kernel in kernels.items()]
    record(options.out, "instructions", rows, ("kernel",))


if __name__ == "__main__":
    main()
