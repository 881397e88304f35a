"""The share of a step that each part takes, against the arithmetic and traffic that it needs."""

import itertools
import time
from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import torch
from torch.utils.flop_counter import FlopCounterMode

from benchmarks.per_sample import MAX_STEPS, Equations, superlu
from benchmarks.record import Row
from benchmarks.under_way import Training
from opfcore.arrays import Floats
from opfcore.cores import core_count
from opfcore.powerflow.backend import CompiledBackend
from opfcore.powerflow.forward import PLAIN_STEPS
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.powerflow.torch_backend import Secants

FLOW, FACTORS, ADJOINT = "power flow", "shared factorisation", "adjoint"
NETWORK, OPTIMISER = "batch, network and loss", "optimiser"


class Clock:
    """Adds up the seconds that a power flow's calls take."""

    def __init__(self, training: Training) -> None:
        self.seconds: dict[str, float] = defaultdict(float)
        self.last_call: dict[str, tuple[Any, ...]] = {}
        self.power_flow = PowerFlow(training.data.layout)
        for part, name in ((FLOW, "solve"), (FACTORS, "linearise"), (ADJOINT, "gradient")):
            setattr(self.power_flow, name, self._timed(part, getattr(self.power_flow, name)))

    def _timed(self, part: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **options: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments, **options)
            self.seconds[part] += time.perf_counter() - began
            self.last_call[part] = arguments
            return result

        return timed


def parts(training: Training, steps: int) -> list[Row]:
    """Return a row for each part of the default step."""
    clock, plan = Clock(training), training.plan
    step = training.stepper(CompiledBackend(clock.power_flow, plan.flow_settings))
    first, *batches = training.batches(steps + 1)
    step(first)
    seconds = clock.seconds
    seconds.clear()

    def mark(sign: int) -> Callable[..., None]:
        return lambda *_: seconds.update(
            {OPTIMISER: seconds[OPTIMISER] + sign * time.perf_counter()}
        )

    hooks = [optimiser.register_step_pre_hook(mark(-1)) for optimiser in plan.optimisers]
    hooks += [optimiser.register_step_post_hook(mark(1)) for optimiser in plan.optimisers]
    total = sum(step(rows) for rows in batches)
    for hook in hooks:
        hook.remove()
    taken = seconds | {NETWORK: total - sum(seconds.values())}

    needs = _physics_needs(training, clock) | _torch_needs(training, lambda: step(first))
    rows: list[Row] = []
    for part, (flops, traffic, kind, cores) in needs.items():
        floor = max(flops / _peak_flops(kind), traffic / _bandwidth()) / cores
        rows.append(
            {
                "grid": training.data.grid.name,
                "part": part,
                "ms": 1e3 * taken[part] / steps,
                "share_pct": 100 * taken[part] / total,
                "mflop": flops / 1e6,
                "megabytes": traffic / 1e6,
                "floor_ms": 1e3 * floor,
            }
        )
    return rows


Needs = dict[str, tuple[float, float, torch.dtype, int]]  # operations, bytes, their type, cores


def _physics_needs(training: Training, clock: Clock) -> Needs:
    """Count operations from the patterns, and bytes as each input and output moved once."""
    power_flow, flow_settings = training.data.flow, training.plan.flow_settings
    controls, conditions, linearisation, monitored = clock.last_call[FLOW][:4]
    equations = Equations(power_flow)
    factors = superlu(equations.jacobian(equations.interleaved(linearisation.state[None])[0]))
    counts = [
        equations.iterate(*posed, flow_settings.tolerance, _broyden(factors))
        for posed in zip(*equations.posed(controls, conditions, linearisation.state), strict=True)
    ]
    steps = float(np.mean([count if count >= 0 else MAX_STEPS for count in counts]))

    batch, buses = conditions.p_load.shape
    entries, edges = len(power_flow.topology.blocks), len(power_flow.pattern.later)
    sines, product, solve = 46 * buses, 8 * entries + 10 * buses, 16 * edges + 6 * buses
    flow = (steps + 1) * (sines + product) + steps * solve + 26 * len(monitored)
    flow += 4 * buses * max(steps - PLAIN_STEPS, 0) ** 2  # the secant corrections
    adjoint = sines + flow_settings.estimator.sweeps * (solve + 2 * product + 10 * buses)
    factorising = 30 * entries + 24 * edges + 16 * len(power_flow.pattern.updated)
    matrix = 16 * entries + 32 * (buses + 2 * edges)
    columns = 2 * buses + controls.shape[1] + len(monitored)
    cores, kind = core_count(), torch.float64
    return {
        FLOW: (batch * flow, matrix + 8 * batch * (columns + 2 * buses), kind, cores),
        FACTORS: (factorising, matrix, kind, 1),
        ADJOINT: (batch * adjoint, matrix + 8 * batch * columns, kind, cores),
    }


def _broyden(factors: Any) -> Callable[[Floats, Floats], Floats]:
    """Return the kernel's rule for one snapshot's steps, to count how many it needs."""
    secants, taken = Secants(), itertools.count()

    def step(_: Floats, mismatch: Floats) -> Floats:
        chord = torch.from_numpy(factors.solve(mismatch))[:, None]
        return (chord if next(taken) < PLAIN_STEPS else secants.correct(chord)).numpy()[:, 0]

    return step


def _torch_needs(training: Training, step: Callable[[], float]) -> Needs:
    """Count torch's matrix products, and the passes over the weights and the batch."""
    plan = training.plan
    with FlopCounterMode(display=False) as whole:
        step()
    with FlopCounterMode(display=False) as updates:
        for optimiser in plan.optimisers:
            optimiser.step()
    weights = 4 * sum(weight.numel() for weight in plan.network.parameters())
    loads = 4 * plan.batch * 2 * training.data.grid.bus_count
    network = whole.get_total_flops() - updates.get_total_flops()
    fastest = torch.bfloat16 if torch.cpu._is_avx512_bf16_supported() else torch.float32
    return {
        NETWORK: (network, 3 * weights + 2 * loads, torch.float32, 1),
        OPTIMISER: (updates.get_total_flops(), 5 * weights, fastest, 1),
    }


@cache
def _peak_flops(kind: torch.dtype) -> float:
    """Return one core's rate on a large dense product, in the faster of torch and NumPy."""
    matrix = torch.ones(768, 768, dtype=kind)
    seconds = _best(lambda: matrix @ matrix)
    if kind != torch.bfloat16:
        seconds = min(seconds, _best(lambda: matrix.numpy() @ matrix.numpy().copy()))
    return 2 * 768**3 / seconds


@cache
def _bandwidth() -> float:
    """Return the bytes a second that one core reads and writes in a copy larger than the cache."""
    source, target = np.ones((2, 2**24))
    return 2 * float(source.nbytes) / _best(lambda: np.copyto(target, source))


def _best(work: Callable[[], object]) -> float:
    def once() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return min(once() for _ in range(3))
