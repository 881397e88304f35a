"""A whole default training step, with only the physics swapped, and what its parts take."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median

import torch
from threadpoolctl import threadpool_limits
from torch.nn.utils import parameters_to_vector

from benchmarks.per_sample import PerSampleBackend, dense_solve, sparse_solve
from benchmarks.record import Row, arguments, record
from benchmarks.step_parts import parts
from benchmarks.under_way import CPU, SAMPLES, Training, begin_training, training_data_for
from opfcore.cores import core_count
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.learning.device import choose_device
from opfcore.powerflow.backend import Backend, CompiledBackend
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.torch_backend import TorchBackend

GRIDS = ("case1354pegase", "case2869pegase", "case9241pegase")
SLOW_STEPS = 3  # timed of the back ends that take a good part of a second
DENSE_BUSES = 1500
DENSE_SAMPLES = 8


def compare(training: Training, steps: int, device: torch.device) -> list[Row]:
    """Return a row for each back end. The torch one runs on `device`, and the rest on the CPU."""
    data, batch = training.data, training.plan.batch
    flow, flow_settings = data.flow, training.plan.flow_settings
    exact = CompiledBackend(flow, replace(flow_settings, estimator=ESTIMATORS["exact"]))
    slow = min(steps, SLOW_STEPS)
    contenders: dict[str, tuple[Backend, int, int]] = {
        "default": (CompiledBackend(flow, flow_settings), steps, batch),
        "exact": (exact, steps, batch),
    }
    for name, newton in (("flow and adjoint", True), ("adjoint only", False)):
        peer = PerSampleBackend(flow, flow_settings, sparse_solve, newton)
        contenders[f"sparse per sample, {name}"] = peer, slow, batch
        if data.grid.bus_count <= DENSE_BUSES:
            peer = PerSampleBackend(flow, flow_settings, dense_solve, newton)
            contenders[f"dense per sample, {name}"] = peer, 1, max(DENSE_SAMPLES, core_count())
    if device == CPU:
        contenders["torch on cpu"] = TorchBackend(flow, flow_settings, CPU), slow, batch

    found = {}
    for name, (backend, count, samples) in contenders.items():
        timing = _timed(training, backend, count, samples)
        gradient = _direction(training)
        training.stepper(exact)(training.batches(count + 1)[-1][:samples])
        error = torch.linalg.vector_norm(gradient - _direction(training))
        found[name] = timing | {"gradient_error_pct": 100 * float(error)}
    if device != CPU:
        on_device = TorchBackend(flow, flow_settings, device)
        timing = _timed(begin_training(data, 1, device), on_device, steps, batch)
        found[f"torch on {torch.cuda.get_device_name(device)}"] = timing
    shared = {"labels": len(data.labels), "watched": len(training.plan.objective.monitored)}
    return [
        {"grid": data.grid.name, "physics": name}
        | row
        | {"times_default": row["ms_per_step"] / found["default"]["ms_per_step"]}
        | shared
        for name, row in found.items()
    ]


def _timed(training: Training, backend: Backend, steps: int, samples: int) -> dict[str, float]:
    """Take the median after one untimed step. A part of a batch is scaled up to the whole."""
    step = training.stepper(backend)
    batches = training.batches(steps + 1)
    seconds = median([step(rows[:samples]) for rows in batches][1:])
    timed = len(batches[0][:samples])
    return {
        "ms_per_step": 1e3 * seconds * len(batches[0]) / timed,
        "steps": steps,
        "samples": timed,
    }


def _direction(training: Training) -> torch.Tensor:
    """Return the last step's gradient at unit length, because the trainer may have clipped it."""
    weights = training.plan.network.parameters()
    gradient = parameters_to_vector(w.grad for w in weights if w.grad is not None)
    return torch.nn.functional.normalize(gradient.double(), dim=0)


def main(argv: Sequence[str] | None = None) -> None:
    """Write the tables `step` and `step_parts`."""
    parser = arguments(__doc__, GRIDS)
    parser.add_argument("--device", choices=("cpu", "cuda"), default="cpu", help="for torch's row")
    parser.add_argument("--samples", type=int, default=SAMPLES)
    parser.add_argument("--steps", type=int, default=30, help="how many to time")
    options = parser.parse_args(argv)
    device = choose_device(options.device)
    for source in options.grids:
        data = training_data_for(source, options.samples, options.out)
        # Every contender shares out the snapshots itself, so BLAS must not add threads of its own.
        with one_torch_thread(), threadpool_limits(1):
            training = begin_training(data, 1)
            rows = compare(training, options.steps, device)
            record(options.out, "step", rows, ("grid", "physics"))
            record(options.out, "step_parts", parts(training, options.steps), ("grid", "part"))


if __name__ == "__main__":
    main()
