"""What a preset decides, and the plan that it hands to the one trainer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import torch
from torch import Tensor
from torch.optim import Optimizer

from opfcore.arrays import Bools, Floats, Ints
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.learning.pseudo_labels import PseudoLabelling
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import FlowSettings
from opfcore.powerflow.monitored import Monitored


class Objective(Protocol):
    """A pair of losses. `rows` are training samples, and each loss has one value for each."""

    monitored: Monitored

    def warm_up(self, network: NeuralNetwork, encoded: Tensor, rows: Tensor) -> Tensor:
        """Return the distance from the pseudo-labels."""

    def full(self, controls: Tensor, values: Tensor, rows: Tensor) -> Tensor:
        """Return the loss, given all that the network returned and the values of `monitored`."""

    def watch(self, near: Bools) -> None:
        """Hear which of the training data's limits the network has come close to."""


def constant(array: Floats, device: torch.device) -> Tensor:
    """Return an array as the losses use it."""
    return torch.tensor(np.ascontiguousarray(array), dtype=torch.float32, device=device)


@dataclass(frozen=True)
class Plan:
    """What to train, and how. `epochs` includes the warm-up."""

    network: NeuralNetwork
    objective: Objective
    flow_settings: FlowSettings
    rows: Ints  # the samples to train on
    batch: int
    warm_up_epochs: int
    epochs: int
    warm_up_optimisers: list[Optimizer]
    optimisers: list[Optimizer]
    rate_factor: Callable[[float], float]  # epochs done -> factor on each optimiser's learning rate
    clip_outliers: bool


@dataclass(frozen=True)
class Preset:
    """One way of training: everything that differs between `--preset default` and the others."""

    samples: Callable[[int], int | None]  # buses -> how many to draw; None for the usual number
    pseudo_labelling: PseudoLabelling
    # Its last argument is the trained network to go on from, or None.
    plan: Callable[[TrainingData, TrainingSettings, torch.device, NeuralNetwork | None], Plan]
    starts_warm: bool  # whether it takes one
