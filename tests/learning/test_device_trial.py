"""The trial of a GPU, without one.

A build of torch for the CPU that is told it has a GPU really does fail to use it. For a GPU that
runs, the CPU stands in, with one operation made wrong.
"""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

import opfcore
from dailyopf.run.inputs import Request
from dailyopf.store.home import Home
from dailyopf.store.settings import Settings
from dailyopf.tasks.ingest import read_inputs
from opfcore.learning import device_trial
from opfcore.learning.device import choose_device
from tests.cli.running import write_loads

aten = torch.ops.aten


class Faulty(TorchDispatchMode):
    def __init__(self, operation, spoil):
        super().__init__()
        self._operation, self._spoil = operation, spoil

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        return self._spoil(result) if operation.overloadpacket is self._operation else result


def no_kernel(_):
    raise RuntimeError("CUDA error: no kernel image is available\nCompile with TORCH_USE_CUDA_DSA")


@pytest.fixture(autouse=True)
def counted_gpu(monkeypatch):
    if torch.cuda.is_available():
        pytest.skip("this machine has a GPU")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    yield
    device_trial.trial_fault.cache_clear()


@pytest.fixture
def stand_in(monkeypatch):
    def install(operation=None, spoil=None):
        def step(flow, device):
            # A GPU runs Muon in bfloat16, and the CPU beside it may not.
            monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: device != cpu)
            with Faulty(None if device == cpu else operation, spoil):
                return real(flow, cpu)

        real, cpu = device_trial._step, torch.device("cpu")
        monkeypatch.setattr(device_trial, "_step", step)

    return install


def test_training_falls_back_from_a_gpu_that_torch_cannot_use_with_one_warning():
    grid, small = opfcore.read_grid("case9"), {"samples": 64, "labels": 8, "held_out": 1}
    with pytest.warns(UserWarning, match="Training runs on the CPU") as told:
        model = opfcore.train(grid, epochs=1, **small)
    assert len(told) == 1
    assert model.metrics["snapshots"] == 1


def test_a_run_keeps_the_warning(tmp_path):
    write_loads(tmp_path / "loads.csv", "2024-01-01", 24)
    settings = Settings(grid="case9", loads={"files": [str(tmp_path / "loads.csv")]})
    inputs = read_inputs(Request.of(Home.at(tmp_path), settings))
    assert inputs.warnings[0].startswith("Training runs on the CPU")


def test_asking_for_a_gpu_that_torch_cannot_use_names_the_cause_and_the_fix():
    with pytest.raises(opfcore.InputError, match=r"trial step on it failed \(.+\). Use --device"):
        choose_device("cuda")


@pytest.mark.parametrize(
    ("operation", "spoil", "told"),
    [
        (aten.linalg_inv_ex, no_kernel, r"failed \(RuntimeError: CUDA error: .* available\)"),
        (aten.polar, lambda result: 1.01 * result, "another power flow"),
        (aten.mm, lambda result: 1.1 * result, "another gradient"),
        (aten.lerp, lambda result: torch.nan * result, "another change of weights"),
    ],
    ids=["no kernel", "physics", "backward", "optimiser"],
)
def test_a_gpu_that_gets_one_operation_wrong_is_not_used(stand_in, operation, spoil, told):
    stand_in(operation, spoil)
    with pytest.warns(UserWarning, match=told):
        assert choose_device("auto").type == "cpu"


def test_a_gpu_that_only_rounds_otherwise_is_used_and_no_random_number_is_drawn(stand_in):
    stand_in()
    before = torch.get_rng_state()
    with torch.inference_mode():
        assert choose_device("auto").type == choose_device("cuda").type == "cuda"
    assert torch.equal(torch.get_rng_state(), before)
