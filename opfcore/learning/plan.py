"""The two presets, each as a plan that the one trainer carries out."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch.optim import Adam, Optimizer

from opfcore.arrays import Ints
from opfcore.dispatch.networks import Network
from opfcore.learning.initialisation import balanced_network, paper_network
from opfcore.learning.losses import Objective, PricedObjective
from opfcore.learning.muon import Muon
from opfcore.learning.presets.paper import PaperObjective
from opfcore.learning.presets.published import PAPER_BATCH, published_for
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.training_data import Lesson
from opfcore.powerflow.backend import Method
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

    network: Network
    objective: Objective
    method: Method
    rows: Ints  # the samples to train on
    batch: int
    warm_up_epochs: int
    epochs: int
    warm_up_optimisers: list[Optimizer]
    optimisers: list[Optimizer]
    pace: Callable[[float], float]  # epochs done -> factor on each optimiser's learning rate
    clip_outliers: bool


def default_plan(
    lesson: Lesson, settings: TrainingSettings, device: torch.device, start: Network | None
) -> Plan:
    """Return the plan that measured best, going on from `start` if there is one."""
    network = (start or balanced_network(lesson, FEATURES, HIDDEN)).to(device)
    estimator = ESTIMATORS[settings.method or "refined"]
    # Few samples are soon learned, so they get no more epochs than this.
    automatic = min(math.ceil(STEPS * BATCH / len(lesson.plausible)), 100)
    if start:
        epochs, warm_up = settings.epochs or math.ceil(WARM_START_SHARE * automatic), 0
    else:
        epochs = settings.epochs or automatic + WARM_UP_EPOCHS
        warm_up = min(WARM_UP_EPOCHS, epochs - 1)

    def pace(done: float) -> float:
        share = (done - warm_up) / (epochs - warm_up)
        return 1.0 if share < 0 else min(0.01 + share / 0.03, (1 - share) / 0.97)

    tolerance = lesson.fine / 10
    rate = settings.learning_rate or LEARNING_RATE
    matrices = [weight for weight in network.parameters() if weight.ndim == 2]
    biases = [weight for weight in network.parameters() if weight.ndim == 1]
    return Plan(
        network=network,
        objective=PricedObjective(lesson, estimator.reduced, device),
        method=Method(estimator, lesson.targets.mean_state, lesson.targets.typical_vm, tolerance),
        rows=lesson.plausible,
        batch=BATCH,
        warm_up_epochs=warm_up,
        epochs=epochs,
        warm_up_optimisers=[Adam(network.parameters(), 0.2 * rate, fused=True)],
        optimisers=[Muon(matrices, rate, WEIGHT_DECAY), Adam(biases, 0.3 * rate, fused=True)],
        pace=pace,
        clip_outliers=True,
    )


def paper_plan(lesson: Lesson, settings: TrainingSettings, device: torch.device) -> Plan:
    """Return the paper's Algorithm 2, with its settings for the grid nearest in size."""
    published, targets = published_for(lesson.grid.bus_count), lesson.targets
    network = paper_network(lesson, published.hidden).to(device)
    estimator = ESTIMATORS[settings.method or "m4"]
    epochs = settings.epochs or published.epochs
    milestone = published.milestone * epochs / published.epochs
    adam = Adam(network.parameters(), settings.learning_rate or published.learning_rate, fused=True)
    return Plan(
        network=network,
        objective=PaperObjective(lesson, published, estimator.reduced, device),
        method=Method(estimator, targets.mean_state, targets.typical_vm, 1e-5, fast_decoupled=True),
        rows=np.arange(len(lesson.train)),
        batch=PAPER_BATCH,
        warm_up_epochs=min(published.warm_up_epochs, epochs - 1),
        epochs=epochs,
        warm_up_optimisers=[adam],
        optimisers=[adam],
        pace=lambda done: published.decay if done >= milestone else 1.0,
        clip_outliers=False,
    )
