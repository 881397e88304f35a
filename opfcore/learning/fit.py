"""From the stages' results to a model."""

import copy
from collections.abc import Callable

import torch

from opfcore.arrays import Ints, fingerprint
from opfcore.cores import limit_thread_pools
from opfcore.dispatch.inference_state import InferenceState
from opfcore.dispatch.model import Model
from opfcore.dispatch.networks import BalancedNetwork, PriceNetwork
from opfcore.dispatch.trained_range import TrainedRange
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.learning.device import backend_for, choose_device
from opfcore.learning.initialisation import control_scale
from opfcore.learning.labels import Labels
from opfcore.learning.presets.catalog import PRESETS
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.trainer import Trainer
from opfcore.learning.training_data import TrainingData
from opfcore.problem.snapshots import Snapshots
from opfcore.security.pairs import WatchedPairs

OnEpoch = Callable[[int, int, dict[str, float]], None]

# An earlier model is a good start only if its own training covered most of today's samples.
MAX_OUTSIDE = 0.1


@interruptible()
def fit_model(
    grid: Grid,
    train: Snapshots,
    labels: Labels,
    targets: PseudoLabels,
    branches: Ints,
    settings: TrainingSettings,
    seed: int,
    *,
    start: Model | None = None,
    on_epoch: OnEpoch | None = None,
    watched: WatchedPairs | None = None,
) -> Model:
    """Train a network, from the weights of `start` if they suit this grid and these loads."""
    limit_thread_pools()
    # A run warns of its device as it starts, before any time is spent on labels.
    device = choose_device(settings.device, warn=lambda _: None)
    preset, first, bus_types = PRESETS[settings.preset], None, None
    if start and preset.starts_warm and _suits(start, grid, train, targets):
        first, bus_types = copy.deepcopy(start.network), start.inference_state.bus_types
        if isinstance(first, PriceNetwork):
            first.softness.copy_(torch.tensor(targets.softness))
            first.typical_price.copy_(torch.tensor(targets.typical_price))
    data = TrainingData.of(grid, train, labels, targets, branches, bus_types, watched)
    curves = []
    with torch.random.fork_rng(devices=[]), one_torch_thread(), interruptible() as stop:
        torch.manual_seed(seed)
        plan = preset.plan(data, settings, device, first)
        backend = backend_for(device, data.flow, plan.flow_settings)
        for figures in Trainer(data, plan, backend, device, seed).epochs():
            stop()
            curves.append(figures)
            if on_epoch:
                on_epoch(len(curves), plan.epochs, figures)
    trained_range = TrainedRange.of(train if len(plan.rows) == len(train) else train[plan.rows])
    state = InferenceState(
        data.layout.bus_types,
        trained_range,
        labels.optima.mean(),
        control_scale(data),
        train.shunts,
        watched,
    )
    return Model(grid, plan.network.cpu(), state, curves, warm_started=first is not None)


def _suits(start: Model, grid: Grid, train: Snapshots, targets: PseudoLabels) -> bool:
    kind = PriceNetwork if train.has_operations else BalancedNetwork
    if start.grid.fingerprint != grid.fingerprint or not isinstance(start.network, kind):
        return False
    if kind is PriceNetwork:
        # It learns the day's own range in its warm-up, but needs the same regulators.
        return fingerprint(start.inference_state.bus_types) == fingerprint(targets.bus_types)
    sample = train[:500]
    return len(start.inference_state.trained_range.outside(grid, sample)) <= MAX_OUTSIDE * len(
        sample
    )
