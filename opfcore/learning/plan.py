"""The two presets, each as a plan that the one trainer carries out."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch.optim import Adam, Optimizer

from opfcore.arrays import Ints
from opfcore.dispatch.networks import NeuralNetwork
from opfcore.learning.initialisation import balanced_network, paper_network
from opfcore.learning.losses import Objective, PenalisedCost
from opfcore.learning.muon import Muon
from opfcore.learning.presets.paper import PaperObjective
from opfcore.learning.presets.published import PAPER_BATCH, published_for
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import FlowSettings
from opfcore.powerflow.estimators import ESTIMATORS

FEATURES = 64
HIDDEN = (128, 128, 128)
BATCH = 64
STEPS = 1500
WARM_UP_EPOCHS = 2
LEARNING_RATE = 0.02
WEIGHT_DECAY = 0.02
# With the champion's weights to start from, this share of the epochs reaches the same quality.
WARM_START_SHARE = 0.5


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


def default_plan(
    data: TrainingData,
    settings: TrainingSettings,
    device: torch.device,
    start: NeuralNetwork | None,
) -> Plan:
    """Return the plan that measured best, going on from `start` if there is one."""
    network = (start or balanced_network(data, FEATURES, HIDDEN)).to(device)
    estimator = ESTIMATORS[settings.method or "refined"]
    # Few samples are soon learned, so they get no more epochs than this.
    automatic = min(math.ceil(STEPS * BATCH / len(data.plausible)), 100)
    if start:
        epochs, warm_up = settings.epochs or math.ceil(WARM_START_SHARE * automatic), 0
    else:
        epochs = settings.epochs or automatic + WARM_UP_EPOCHS
        warm_up = min(WARM_UP_EPOCHS, epochs - 1)

    def rate_factor(done: float) -> float:
        share = (done - warm_up) / (epochs - warm_up)
        return 1.0 if share < 0 else min(0.01 + share / 0.03, (1 - share) / 0.97)

    tolerance = data.fine / 10
    rate = settings.learning_rate or LEARNING_RATE
    matrices = [weight for weight in network.parameters() if weight.ndim == 2]
    biases = [weight for weight in network.parameters() if weight.ndim == 1]
    return Plan(
        network=network,
        objective=PenalisedCost(data, estimator.reduced, device),
        flow_settings=FlowSettings(
            estimator, data.targets.mean_state, data.targets.typical_vm, tolerance
        ),
        rows=data.plausible,
        batch=BATCH,
        warm_up_epochs=warm_up,
        epochs=epochs,
        warm_up_optimisers=[Adam(network.parameters(), 0.2 * rate, fused=True)],
        optimisers=[Muon(matrices, rate, WEIGHT_DECAY), Adam(biases, 0.3 * rate, fused=True)],
        rate_factor=rate_factor,
        clip_outliers=True,
    )


def paper_plan(data: TrainingData, settings: TrainingSettings, device: torch.device) -> Plan:
    """Return the paper's Algorithm 2, with its settings for the grid nearest in size."""
    published, targets = published_for(data.grid.bus_count), data.targets
    network = paper_network(data, published.hidden).to(device)
    estimator = ESTIMATORS[settings.method or "m4"]
    epochs = settings.epochs or published.epochs
    milestone = published.milestone * epochs / published.epochs
    adam = Adam(network.parameters(), settings.learning_rate or published.learning_rate, fused=True)
    return Plan(
        network=network,
        objective=PaperObjective(data, published, estimator.reduced, device),
        flow_settings=FlowSettings(
            estimator, targets.mean_state, targets.typical_vm, 1e-5, fast_decoupled=True
        ),
        rows=np.arange(len(data.train)),
        batch=PAPER_BATCH,
        warm_up_epochs=min(published.warm_up_epochs, epochs - 1),
        epochs=epochs,
        warm_up_optimisers=[adam],
        optimisers=[adam],
        rate_factor=lambda done: published.decay if done >= milestone else 1.0,
        clip_outliers=False,
    )
