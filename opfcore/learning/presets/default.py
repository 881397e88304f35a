"""The default training: controls, inputs and penalty weights all chosen from the labels."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch.optim import Adam

from opfcore.dispatch.networks import NeuralNetwork
from opfcore.learning.binding_limits import BindingLimits, binding_limits
from opfcore.learning.bus_types import learned_bus_types
from opfcore.learning.initialisation import balanced_network, price_network
from opfcore.learning.losses import PenalisedCost
from opfcore.learning.muon import Muon
from opfcore.learning.outage_losses import SecureCost
from opfcore.learning.plan import Plan, Preset
from opfcore.learning.price_losses import OfferedCost
from opfcore.learning.pseudo_labels import PseudoLabelling
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.solvable import solvable_rows, unsolvable_share
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import FlowSettings
from opfcore.powerflow.estimators import ESTIMATORS

FEATURES = 64
HIDDEN = (128, 128, 128)
BATCH = 64
WARM_UP_EPOCHS = 2
WEIGHT_DECAY = 0.02
# With the champion's weights to start from, this share of the epochs reaches the same quality.
WARM_START_SHARE = 0.5


class _Kind(NamedTuple):
    """What differs between the network for loads alone and the price network."""

    untrained: Callable[[TrainingData, BindingLimits, int, tuple[int, ...]], NeuralNetwork]
    objective: type[PenalisedCost]
    steps: int
    learning_rate: float
    warm_up_from_a_start: int  # epochs


_FOR_LOADS = _Kind(balanced_network, PenalisedCost, 1500, 0.02, 0)
# Its pseudo-labels are far closer, and they carry the new day's commitment and outages.
_FOR_PRICES = _Kind(price_network, OfferedCost, 500, 0.01, WARM_UP_EPOCHS)


def default_plan(
    data: TrainingData,
    settings: TrainingSettings,
    device: torch.device,
    start: NeuralNetwork | None,
) -> Plan:
    """Return the plan, which is shorter from a `start`."""
    kind = _FOR_PRICES if data.layout.regulated else _FOR_LOADS
    objective = SecureCost if data.watched and data.watched.pairs else kind.objective
    binding, rows = binding_limits(data), solvable_rows(data.train, data.labels)
    rows = data.groups.connected(rows)
    network = (start or kind.untrained(data, binding, FEATURES, HIDDEN)).to(device)
    estimator = ESTIMATORS[settings.method or "refined"]
    # Few samples are soon learned, so they get no more epochs than this.
    automatic = min(math.ceil(kind.steps * BATCH / len(rows)), 100)
    warm_up = kind.warm_up_from_a_start if start else WARM_UP_EPOCHS
    epochs = settings.epochs or warm_up + math.ceil(automatic * (WARM_START_SHARE if start else 1))
    warm_up = min(warm_up, epochs - 1)

    def rate_factor(done: float) -> float:
        share = (done - warm_up) / (epochs - warm_up)
        return 1.0 if share < 0 else min(0.01 + share / 0.03, (1 - share) / 0.97)

    tolerance = data.small_power / 10
    rate = settings.learning_rate or kind.learning_rate
    matrices = [weight for weight in network.parameters() if weight.ndim == 2]
    biases = [weight for weight in network.parameters() if weight.ndim == 1]
    return Plan(
        network=network,
        objective=objective(
            data, binding, unsolvable_share(rows, data.labels), estimator.reduced, device
        ),
        flow_settings=FlowSettings(
            estimator, data.targets.mean_state, data.targets.typical_vm, tolerance
        ),
        rows=rows,
        batch=BATCH,
        warm_up_epochs=warm_up,
        epochs=epochs,
        warm_up_optimisers=[Adam(network.parameters(), 0.2 * rate, fused=True)],
        optimisers=[Muon(matrices, rate, WEIGHT_DECAY), Adam(biases, 0.3 * rate, fused=True)],
        rate_factor=rate_factor,
        clip_outliers=True,
    )


DEFAULT = Preset(
    samples=lambda buses: None,
    pseudo_labelling=PseudoLabelling(learned_bus_types),
    plan=default_plan,
    starts_warm=True,
)
