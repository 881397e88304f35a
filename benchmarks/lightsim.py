"""lightsim2grid's batch modes, set up on one of our grids."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from lightsim2grid import lightsim2grid_cpp as core
from lightsim2grid.network import init_from_matpower

from opfcore.arrays import Complex, Floats, Ints
from opfcore.powerflow.controls import ControlLayout
from opfcore.problem.check import phasors

MAX_STEPS = 100
SWEEPS = {"InjectionSweep": core.InjectionSweepCPP, "TimeSeries": core.TimeSeriesCPP}
# By name: the algorithm, and for Newton's method when it factorises (a policy and its period).
SOLVERS = {
    "Newton, KLU": ("NRSing_KLU", ("AlwaysRefactor", 1)),
    "Newton, KLU, distributed slack": ("NR_KLU", ("AlwaysRefactor", 1)),
    "Newton, KLU, factorised every third step": ("NRSing_KLU", ("EveryN", 3)),
    "chord, KLU": ("NRSing_KLU", ("Chord", 1)),
    "fast decoupled XB, KLU": ("FDPF_XB_KLU", None),
    "fast decoupled BX, KLU": ("FDPF_BX_KLU", None),
}


@dataclass(frozen=True)
class Mode:
    """One way to run a batch. It keeps its analysis of the grid from call to call."""

    name: str
    sweep: Any
    loaded: Any  # the buses that have a load
    base_mva: float

    def solve(
        self, p: Floats, p_load: Floats, q_load: Floats, start: Complex, tolerance: float
    ) -> Complex:
        """Return the voltages, which are zero where it fails. Everything is in p.u."""
        sweep, base = self.sweep, self.base_mva
        sweep.modify_gen_p(np.ascontiguousarray(p * base))
        sweep.modify_load_p(np.ascontiguousarray(p_load[:, self.loaded] * base))
        sweep.modify_load_q(np.ascontiguousarray(q_load[:, self.loaded] * base))
        sweep.compute(start.copy(), MAX_STEPS, tolerance * base)  # its tolerance is in MVA
        return np.array(sweep.get_voltages())


def modes(layout: ControlLayout) -> Iterator[Mode]:
    """Yield every batch mode with every solver that could be the fastest."""
    model = init_from_matpower(_matpower_case(layout))
    loaded = np.array([load.bus_id for load in model.get_loads()])
    for (kind, make), solver in product(SWEEPS.items(), SOLVERS):
        yield Mode(f"{kind}, {solver}", _batch(model, make, solver), loaded, layout.grid.base_mva)


class OutageSweep:
    """Its contingency analysis with one of the solvers, from the state that the grid holds."""

    def __init__(self, layout: ControlLayout, solver: str, branches: Ints) -> None:
        case, self._grid = _matpower_case(layout), layout.grid
        self._model = init_from_matpower(case)
        self._sweep = _batch(self._model, core.ContingencyAnalysisCPP, solver)
        # It numbers the lines first, and then the transformers.
        numbers = np.argsort(np.argsort(case["branch"][:, 8] != 0, kind="stable"))[branches]
        self._sweep.add_multiple_n1(numbers.tolist())
        self._rows = np.argsort(np.argsort(numbers))

    def solve(self, tolerance: float) -> None:
        """Find the voltages, and no flows."""
        buses = self._grid.buses
        self._sweep.compute(phasors(buses.vm, buses.va), MAX_STEPS, tolerance * self._grid.base_mva)

    def voltages(self) -> Complex:
        """Return a row for each of the branches, which is zero where it has no solution."""
        return np.array(self._sweep.get_voltages())[self._rows]


def _batch(model: Any, make: Any, solver: str) -> Any:
    algorithm, refactor = SOLVERS[solver]
    # The grid must hear of it too: only then does it prepare the fast decoupled matrices.
    model.change_algorithm(getattr(core.AlgorithmType, algorithm))
    sweep = make(model)
    sweep.change_algorithm(getattr(core.AlgorithmType, algorithm))
    if refactor:
        config = sweep.get_algo_config()
        scaling, _, searches, _ = config.int_params
        policy = int(getattr(core.RefactorPolicyType, refactor[0]))
        config.int_params = [scaling, policy, searches, refactor[1]]
        sweep.set_algo_config(config)
    return sweep


def _matpower_case(layout: ControlLayout) -> dict[str, Any]:
    grid = layout.grid
    buses, units, branches, base = grid.buses, grid.generators, grid.branches, grid.base_mva
    kind = np.ones(grid.bus_count)
    kind[layout.pv_buses], kind[layout.slack_buses] = 2, 3

    def table(*columns: Any) -> Floats:
        return np.column_stack(np.broadcast_arrays(*columns)).astype(float)

    powers = (base * part for part in (buses.p_load, buses.q_load, buses.g_shunt, buses.b_shunt))
    state = buses.vm, np.degrees(buses.va), np.maximum(buses.base_kv, 1)
    ends = branches.from_bus + 1, branches.to_bus + 1
    ratio = np.where((branches.tap == 1) & (branches.shift == 0), 0, branches.tap)
    line = branches.r, branches.x, branches.b, 0, 0, 0, ratio, np.degrees(branches.shift)
    setting = base * units.p, base * units.q, 1e6, -1e6, buses.vm[units.bus], base, 1, 1e6, -1e6
    return {
        "baseMVA": base,
        "bus": table(np.arange(grid.bus_count) + 1, kind, *powers, 1, *state, 1, 2, 0),
        "gen": table(units.bus + 1, *setting, *[0] * 11),
        "branch": table(*ends, *line, 1, -360, 360),
    }
