"""One training step on a small grid, to see whether a device can do what the CPU does.

torch counts a GPU that its build has no kernels for, that is full, or whose libraries are missing.
"""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn

from opfcore.formats.grids import read_grid
from opfcore.interrupts import interruptible
from opfcore.learning.muon import Muon
from opfcore.powerflow.backend import FlowSettings, TorchConditions, through_physics
from opfcore.powerflow.controls import ControlLayout, conventional_bus_types
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.monitored import limits
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.powerflow.torch_backend import TorchBackend

BATCH, FEATURES = 32, 16
# As shares of the CPU's result. They allow for TensorFloat-32, and for Muon's bfloat16.
TOLERANCES = {"power flow": 1e-3, "gradient": 1e-2, "change of weights": 0.2}


@cache
@interruptible()
def trial_fault(device: torch.device) -> str | None:
    """Return how the step went wrong on the device, to follow "a trial step", or else None."""
    flow = PowerFlow(ControlLayout(grid := read_grid("case9").live, conventional_bus_types(grid)))
    expected = _step(flow, torch.device("cpu"))
    try:
        found = _step(flow, device)
    except Exception as error:  # torch has no one kind of error for a device that it cannot use
        cause = str(error).strip().partition("\n")[0]
        return f"failed ({type(error).__name__}: {cause})"
    for name, tolerance in TOLERANCES.items():
        if not (found[name] - expected[name]).norm() <= tolerance * expected[name].norm():
            return f"gave another {name} than the CPU"
    return None


@torch.inference_mode(False)
@torch.enable_grad()
def _step(flow: PowerFlow, device: torch.device) -> dict[str, Tensor]:
    """Use each kind of operation that training does, and bring the results to the host."""
    random = np.random.default_rng(0)  # torch's own generators are the caller's

    def on_device(array: object) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=device)

    layout, buses = flow.layout, flow.layout.grid.buses
    monitored, flat = limits(layout), np.concatenate([buses.va, buses.vm])
    backend = TorchBackend(flow, FlowSettings(ESTIMATORS["refined"], flat, buses.vm, 1e-8), device)
    features = on_device(random.normal(size=(BATCH, FEATURES)))
    scale = random.uniform(0.9, 1.1, (BATCH, 1))
    batch = TorchConditions(on_device(scale * buses.p_load), on_device(scale * buses.q_load))
    matrix = nn.Parameter(on_device(random.normal(0, 0.005, (layout.count, FEATURES))))
    bias = nn.Parameter(on_device((layout.lower + layout.upper) / 2))

    def joined(*tensors: Tensor) -> Tensor:
        return torch.cat([tensor.detach().flatten() for tensor in tensors]).cpu()

    before = joined(matrix, bias)
    controls = nn.functional.linear(features, matrix, bias)
    values, _ = through_physics(backend, controls, batch, monitored)
    loss = (values * on_device(random.normal(size=values.shape))).mean()
    matrix.grad, bias.grad = gradient = torch.autograd.grad(loss, [matrix, bias])
    Muon([matrix], 0.01, 0.0).step()
    torch.optim.Adam([bias], 0.01, fused=True).step()
    return {
        "power flow": joined(values),
        "gradient": joined(*gradient),
        "change of weights": joined(matrix, bias) - before,
    }
