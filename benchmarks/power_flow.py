"""The batched power flow against lightsim2grid's fastest batch mode, on one core."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version
from typing import TypeVar

import numpy as np

from benchmarks.lightsim import Mode, modes
from benchmarks.record import Row, arguments, one_core, record
from opfcore.arrays import Complex, Floats, Ints
from opfcore.formats.grids import read_grid
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.powerflow.controls import ControlLayout, conventional_bus_types
from opfcore.powerflow.monitored import VOLTAGE, monitor
from opfcore.powerflow.power_flow import PowerFlow, PowerFlowSolution
from opfcore.problem.conditions import Conditions

GRIDS = ("case118", "case1354pegase", "case2869pegase", "case9241pegase")
TOLERANCES = (1e-4, 1e-8)  # p.u.: that of training, and the usual one of a power flow
TRIAL = 16  # snapshots on which every mode is tried
FINALISTS = 3

Result = TypeVar("Result")


class Batch:
    """Uniform loads, with the case's own dispatch scaled to each one's total."""

    def __init__(self, source: str, snapshots: int) -> None:
        grid = read_grid(source)
        buses, units = grid.live.buses, grid.live.generators
        self.name, self.layout = (
            grid.name,
            ControlLayout(grid.live, conventional_bus_types(grid.live)),
        )
        self._flow, self._nothing = PowerFlow(self.layout), monitor(VOLTAGE, np.empty(0, int))
        drawn = draw_samples(grid, None, None, SamplingSettings(), 0).train[:snapshots]
        both = Conditions.nominal(grid.live), Conditions.of(grid, drawn)
        loads = np.vstack([part.p_load for part in both]), np.vstack([part.q_load for part in both])
        self._conditions = Conditions.with_loads(grid.live, *loads)
        extra = self._conditions.p_load.sum(axis=1, keepdims=True) - buses.p_load.sum()
        p = units.p + extra * np.abs(units.p) / np.abs(units.p).sum()
        self._controls = self.layout.pick(p, 0 * p, np.tile(buses.vm, (len(p), 1)))
        self._p = self.layout.unit_output(self._controls, p[:, self.layout.bus_types.slack_units])
        # Both sides start from the solution at nominal load, which is the first row.
        self._start: Floats = np.concatenate([buses.va, buses.vm])
        self._start = self.ours(np.array([0]), min(TOLERANCES))().state[0]
        drawn_rows = np.arange(1, len(p))
        self.solvable = drawn_rows[self.ours(drawn_rows, min(TOLERANCES))().converged]

    def ours(self, rows: Ints, tolerance: float) -> Callable[[], PowerFlowSolution]:
        """Return the call to time, which includes the factorisation."""
        flow, inputs = self._flow, (self._controls[rows], self._conditions[rows])
        return lambda: flow.solve(*inputs, flow.linearise(self._start), self._nothing, tolerance)

    def theirs(self, mode: Mode, rows: Ints, tolerance: float) -> Callable[[], Complex]:
        """Return the call to time."""
        inputs = self._p[rows], self._conditions.p_load[rows], self._conditions.q_load[rows]
        return partial(mode.solve, *inputs, _voltages(self._start), tolerance)


def compare(batch: Batch, tolerance: float) -> tuple[Row, list[Row]]:
    """Return the comparison with the fastest mode that solves every snapshot, and every trial."""
    rows, key = batch.solvable, {"grid": batch.name, "tolerance_pu": tolerance}
    trials = {}
    for mode in modes(batch.layout):
        seconds, voltages = _best(batch.theirs(mode, rows[:TRIAL], tolerance), 2)
        trials[mode.name] = seconds / len(voltages) if voltages.all() else None
    ranked = sorted((seconds, name) for name, seconds in trials.items() if seconds)

    # A sweep locks the size of its batch, so the finalists are made afresh.
    fresh, finals = {mode.name: mode for mode in modes(batch.layout)}, {}
    for _, name in ranked:
        seconds, voltages = _best(batch.theirs(fresh[name], rows, tolerance), 2)
        if voltages.all():
            finals[name] = seconds, voltages
        if len(finals) == FINALISTS:
            break
    fastest = min(finals, key=lambda name: finals[name][0])
    their_seconds, voltages = finals[fastest]
    our_seconds, solution = _best(batch.ours(rows, tolerance), 2)
    result = key | {
        "snapshots": len(rows),
        "ours_ms": 1e3 * our_seconds / len(rows),
        "lightsim2grid_ms": 1e3 * their_seconds / len(rows),
        "speedup": their_seconds / our_seconds,
        "voltage_difference_pu": float(np.abs(voltages - _voltages(solution.state)).max()),
        "fastest_mode": fastest,
        "lightsim2grid": version("lightsim2grid"),
    }
    return result, [
        key | {"mode": name, "ms": 1e3 * seconds if seconds else "did not converge"}
        for name, seconds in trials.items()
    ]


def _voltages(state: Floats) -> Complex:
    va, vm = np.split(state, 2, axis=-1)
    return np.asarray(vm * np.exp(1j * va))


def _best(work: Callable[[], Result], runs: int) -> tuple[float, Result]:
    """Return the shortest time, which leaves out what the first run sets up, and the result."""
    times = []
    for _ in range(runs):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return min(times), result


def main(argv: Sequence[str] | None = None) -> None:
    """Write the tables `power_flow` and `power_flow_modes`."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--snapshots", type=int, default=128)
    options = parser.parse_args(argv)
    with one_core():
        batches = (Batch(source, options.snapshots) for source in options.grids)
        found = [compare(batch, tolerance) for batch in batches for tolerance in TOLERANCES]
        trials = [trial for _, tried in found for trial in tried]
        record(options.out, "power_flow_modes", trials, ("grid", "tolerance_pu", "mode"))
        record(options.out, "power_flow", [row for row, _ in found], ("grid", "tolerance_pu"))


if __name__ == "__main__":
    main()
