"""From the stages' results to a model."""

import copy
from collections.abc import Callable

import torch

from opfcore.arrays import Ints
from opfcore.cores import limit_thread_pools
from opfcore.dispatch.dispatcher import InferenceState
from opfcore.dispatch.model import Model
from opfcore.dispatch.trained_range import TrainedRange
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.learning.device import backend_for, choose_device
from opfcore.learning.initialisation import control_scale
from opfcore.learning.labels import Labels
from opfcore.learning.plan import default_plan, paper_plan
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.trainer import Trainer
from opfcore.learning.training_data import TrainingData
from opfcore.problem.snapshots import Snapshots

OnEpoch = Callable[[int, int, dict[str, float]], None]

# The champion is a good start only if its own training covered most of today's samples.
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
) -> Model:
    """Train a network, from the weights of `start` if they suit this grid and these loads."""
    limit_thread_pools()
    # A run warns of its device as it starts, before any time is spent on labels.
    device = choose_device(settings.device, warn=lambda _: None)
    first, roles = None, None
    if settings.preset == "paper":
        roles = targets.roles
    elif start and _suits(start, grid, train):
        first, roles = copy.deepcopy(start.network), start.inference_state.roles
    data = TrainingData(grid, train, labels, targets, branches, roles)
    curves = []
    with torch.random.fork_rng(devices=[]), one_torch_thread(), interruptible() as stop:
        torch.manual_seed(seed)
        if settings.preset == "paper":
            plan = paper_plan(data, settings, device)
        else:
            plan = default_plan(data, settings, device, first)
        backend = backend_for(device, data.flow, plan.flow_settings)
        for figures in Trainer(data, plan, backend, device, seed).epochs():
            stop()
            curves.append(figures)
            if on_epoch:
                on_epoch(len(curves), plan.epochs, figures)
    typical = labels.optima.mean_start()
    envelope = TrainedRange.of(train if len(plan.rows) == len(train) else train[plan.rows])
    inference_state = InferenceState(data.layout.roles, envelope, typical, control_scale(data))
    return Model(grid, plan.network.cpu(), inference_state, curves, warm_started=first is not None)


def _suits(start: Model, grid: Grid, train: Snapshots) -> bool:
    if start.grid.fingerprint != grid.fingerprint or start.network.shape.kind != "balanced":
        return False
    sample = train[:500]
    return len(start.inference_state.envelope.outside(grid, sample)) <= MAX_OUTSIDE * len(sample)
