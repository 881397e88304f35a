"""Training through the torch back end, and what it may ask of the host.

Tensors on the `meta` device have shapes and no data, so any copy of one to the host is an error.
"""

from importlib import import_module

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning import fit
from opfcore.learning.branch_set import reduce_branches
from opfcore.learning.device import backend_for, choose_device
from opfcore.learning.labels import label
from opfcore.learning.presets.catalog import PRESETS
from opfcore.learning.presets.default import default_plan
from opfcore.learning.pseudo_labels import pseudo_label
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.trainer import Trainer
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import CompiledBackend, FlowSettings, TorchConditions
from opfcore.powerflow.controls import ControlLayout, conventional_bus_types
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.monitored import limits
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.powerflow.torch_backend import TorchBackend

CPU, META = torch.device("cpu"), torch.device("meta")
# What the power flow hears: one step on the shared factors, two snapshots left, one Newton step.
COUNTS = [3, 0, 2, 2, 0]


class Watch(TorchDispatchMode):
    """Answers reads of integers from a script, and refuses any other traffic with the host."""

    def __init__(self, counts, uploads=False):
        super().__init__()
        self._uploads = uploads
        self.unread, self.operations, self.largest = list(counts), 0, 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        if operation is torch.ops.aten._local_scalar_dense.default and args[0].is_meta:
            assert self.unread, "a scalar was read from the device"
            assert args[0].dtype == torch.int64, "a scalar was read from the device"
            return self.unread.pop(0)
        on_host = any(tensor.ndim and not tensor.is_meta for tensor in tensors)
        assert self._uploads or not on_host, f"{operation} uses host memory"
        result = operation(*args, **(kwargs or {}))
        self.operations += not operation.is_view
        sizes = [leaf.numel() for leaf in tree_leaves(result) if isinstance(leaf, torch.Tensor)]
        self.largest = max([self.largest, *sizes])
        return result


@pytest.fixture(scope="module")
def labelled():
    grid = read_grid("case14")
    train = draw_samples(grid, None, None, SamplingSettings(samples=256), 0).train
    return grid, train, label(grid, [(train, 10)], map_jobs=map)[0]


def stages(labelled, settings):
    targets = pseudo_label(*labelled, PRESETS[settings.preset].pseudo_labelling, 0)
    return *labelled, targets, reduce_branches(targets, settings.beta)


@pytest.fixture
def step_on_meta(labelled, monkeypatch):
    """Return a function that gives a whole step, with the first one behind it, and its plan."""
    # Fused Adam has a rule for the meta device, which torch leaves out of this list.
    optimisers = import_module("torch.optim.optimizer")
    monkeypatch.setattr(optimisers, "_get_fused_kernels_supported_devices", lambda: ["meta"])

    def prepare(**choices):
        settings = TrainingSettings(**choices)
        data = TrainingData.of(*stages(labelled, settings))
        plan = PRESETS[settings.preset].plan(data, settings, META, None)
        backend = backend_for(META, data.flow, plan.flow_settings)
        trainer, rows = Trainer(data, plan, backend, META, 0), torch.arange(8, device=META)
        # A new list of quantities goes to the device once.
        with Watch(COUNTS, uploads=True):
            trainer.step(rows, 1.0)
        return lambda warming=False: trainer.step(rows, 1.0, warming), plan

    return prepare


@pytest.mark.parametrize(
    "choices", [{}, {"method": "exact"}, {"preset": "paper"}], ids=["default", "exact", "paper"]
)
def test_a_step_reads_nothing_from_the_device_but_counts_of_snapshots(step_on_meta, choices):
    step, plan = step_on_meta(**choices)
    with Watch(COUNTS) as watch:
        step()
    assert not watch.unread
    assert all(weight.grad.is_meta for weight in plan.network.parameters())
    with Watch([]):
        step(warming=True)


@pytest.mark.parametrize(
    ("leak", "message"),
    [
        (lambda values: values.cpu(), "meta tensor"),
        (lambda values: values.tolist(), "meta tensor"),
        (lambda values: values.sum().item(), "scalar was read"),
        (lambda values: torch.from_numpy(np.ones(3)).to(values.device), "host memory"),
    ],
    ids=["copy", "list", "scalar", "upload"],
)
def test_the_guard_catches_a_planted_copy(step_on_meta, monkeypatch, leak, message):
    step, plan = step_on_meta()
    monkeypatch.setattr(plan.objective, "full", lambda _, values, *rest: leak(values.detach()))
    with pytest.raises((AssertionError, NotImplementedError), match=message), Watch(COUNTS):
        step()


def test_a_large_grid_needs_few_operations_and_nothing_of_its_size_squared():
    grid = read_grid("case1354pegase")
    layout, buses = ControlLayout(grid, conventional_bus_types(grid)), grid.buses
    method = FlowSettings(
        ESTIMATORS["refined"], np.concatenate([buses.va, buses.vm]), buses.vm, 1e-4
    )
    backend = backend_for(META, PowerFlow(layout), method)
    controls, load = (torch.zeros(4, size, device=META) for size in (layout.count, grid.bus_count))
    with Watch([4, 4, 4, 0, 0], uploads=True) as watch:
        result = backend.flow(controls, TorchConditions(load, load), limits(layout))
        result.pull_back(result.values)
    assert watch.operations < 1000
    assert watch.largest < grid.bus_count**2 / 4


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_whole_training_through_torch_follows_the_compiled_one(labelled, monkeypatch, preset):
    settings = TrainingSettings(preset=preset, epochs=8, device="cpu")
    inputs, made = stages(labelled, settings), []

    def torch_backend(device, power_flow, method):
        made.append(TorchBackend(power_flow, method, device))
        return made[-1]

    expected = fit.fit_model(*inputs, settings, 0)
    monkeypatch.setattr(fit, "backend_for", torch_backend)
    found = fit.fit_model(*inputs, settings, 0)
    assert made
    losses, wanted = ([e["loss"] for e in m.curves if "loss" in e] for m in (found, expected))
    assert losses[-1] < losses[0]
    assert losses == pytest.approx(wanted, rel=2e-3)
    assert found.curves[-1]["converged_share"] == 1


def test_the_cpu_gets_the_compiled_kernels(labelled):
    settings = TrainingSettings()
    data = TrainingData.of(*stages(labelled, settings))
    method = default_plan(data, settings, CPU, None).flow_settings
    assert isinstance(backend_for(CPU, data.flow, method), CompiledBackend)


@pytest.mark.parametrize(
    ("present", "name", "chosen"),
    [(True, "auto", "cuda"), (True, "cuda", "cuda"), (True, "cpu", "cpu"), (False, "auto", "cpu")],
)
def test_the_device_follows_the_setting_and_the_machine(monkeypatch, present, name, chosen):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: present)
    monkeypatch.setattr("opfcore.learning.device.trial_fault", lambda _: None)
    assert choose_device(name).type == chosen


def test_asking_for_a_missing_gpu_names_the_fix(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(InputError, match="--device cpu"):
        choose_device("cuda")
