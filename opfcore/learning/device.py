"""Where training runs."""

import warnings
from collections.abc import Callable

import torch

from opfcore.errors import InputError
from opfcore.learning.device_trial import trial_fault
from opfcore.powerflow.backend import Backend, CompiledBackend, FlowSettings, RegulatedBackend
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.powerflow.torch_backend import TorchBackend
from opfcore.powerflow.torch_regulated import RegulatedTorchBackend
from opfcore.temporary import temporary_folder


def choose_device(name: str, warn: Callable[[str], object] = warnings.warn) -> torch.device:
    """Return the device for `auto`, `cpu` or `cuda`. A GPU has to pass a trial step first."""
    temporary_folder()  # on any device, torch makes a folder there before its first optimiser
    if name == "cpu" or (name == "auto" and not torch.cuda.is_available()):
        return torch.device("cpu")
    if not torch.cuda.is_available():
        raise InputError(
            f"The device is set to cuda, but torch {torch.__version__} finds no CUDA GPU here."
            " Use --device cpu, or install a CUDA build of torch on a machine with a GPU."
        )
    gpu = torch.device("cuda")
    if not (fault := trial_fault(gpu)):
        return gpu
    problem = f"torch {torch.__version__} finds a CUDA GPU, but a trial step on it {fault}."
    fix = "Use --device cpu, or install a build of torch that supports this GPU and its driver."
    if name == "cuda":
        raise InputError(f"The device is set to cuda. {problem} {fix}")
    warn(f"Training runs on the CPU: {problem} {fix}")
    return torch.device("cpu")


def backend_for(device: torch.device, power_flow: PowerFlow, settings: FlowSettings) -> Backend:
    """Return the physics for a device."""
    on_cpu = device.type == "cpu"
    if power_flow.layout.regulated:
        return RegulatedBackend(settings) if on_cpu else RegulatedTorchBackend(settings, device)
    if on_cpu:
        return CompiledBackend(power_flow, settings)
    return TorchBackend(power_flow, settings, device)
