"""A default training that is under way, for the benchmarks that time its steps."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from benchmarks.data import cached_labels, label_path, run_on_labels
from opfcore.arrays import join
from opfcore.formats.grids import read_grid
from opfcore.grid.model import Grid
from opfcore.inputs import sampling
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.device import backend_for
from opfcore.learning.labels import ATTEMPTS_PER_LABEL, Labels
from opfcore.learning.plan import Plan
from opfcore.learning.presets.default import default_plan
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.stages import skip
from opfcore.learning.trainer import Trainer
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.backend import Backend
from opfcore.problem.snapshots import Snapshots

CPU = torch.device("cpu")
DEFAULTS = TrainingSettings()
SAMPLES = sampling.SAMPLES
FEW_LABELS = 5


def labelled_samples(grid: Grid, samples: int, out: Path) -> tuple[Snapshots, Labels]:
    """Return uniform samples, with the default labels if they are cached, and otherwise a few.

    The few are drawn nearer the nominal load, where more of them have a dispatch.
    """
    train = draw_samples(grid, None, None, SamplingSettings(), 0).train
    if samples > len(train):
        more = SamplingSettings(samples=samples - len(train))
        train = join([train, draw_samples(grid, None, None, more, 1).train])
    train, count = train[:samples], DEFAULTS.labels
    if not label_path(grid, train, count, out).exists():
        count = FEW_LABELS
        tried = slice(ATTEMPTS_PER_LABEL * count)
        for load, nominal in ((train.p_mw, grid.buses.p_load), (train.q_mvar, grid.buses.q_load)):
            load[tried] = (load[tried] + 3 * nominal * grid.base_mva) / 4
    return train, cached_labels(grid, train, count, out)[0]


def training_data_for(source: str, samples: int, out: Path) -> TrainingData:
    """Run the stages before training."""
    grid = read_grid(source)
    train, labels = labelled_samples(grid, samples, out)
    made = run_on_labels(grid, train, labels, DEFAULTS, train=skip)
    return TrainingData.of(grid, train, labels, made.targets, made.branches.branches)


@dataclass(frozen=True)
class Training:
    """A training that was stopped a few epochs after its warm-up."""

    data: TrainingData
    plan: Plan
    device: torch.device
    curves: list[dict[str, float]]  # of those epochs

    def batches(self, count: int) -> list[Tensor]:
        """Return the same batches at every call."""
        random = np.random.default_rng(0)
        rows = [random.permutation(self.plan.rows)[: self.plan.batch] for _ in range(count)]
        return [torch.from_numpy(batch).to(self.device) for batch in rows]

    def stepper(self, backend: Backend) -> Callable[[Tensor], float]:
        """Return a function that takes a whole step on a back end, and gives its seconds.

        The learning rate is zero, so that every back end meets the same weights.
        """
        trainer = Trainer(self.data, self.plan, backend, self.device, 0)

        def step(rows: Tensor) -> float:
            began = time.perf_counter()
            trainer.step(rows, 0.0).tolist()  # reading the result waits for a GPU
            return time.perf_counter() - began

        return step


def begin_training(data: TrainingData, epochs: int, device: torch.device = CPU) -> Training:
    """Run the default plan through its warm-up and `epochs` more."""
    torch.manual_seed(0)
    plan = default_plan(data, DEFAULTS, device, None)
    trainer = Trainer(data, plan, backend_for(device, data.flow, plan.flow_settings), device, 0)
    curves = islice(trainer.epochs(), plan.warm_up_epochs, plan.warm_up_epochs + epochs)
    return Training(data, plan, device, list(curves))
