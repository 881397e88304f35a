"""The samples and solver labels that the benchmarks share. Labels are cached, as they are slow."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opfcore.arrays import digest, flatten, join, restore
from opfcore.dispatch.model import Model
from opfcore.formats.grids import read_grid
from opfcore.grid.model import Grid
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.branch_set import reduce_branches
from opfcore.learning.fit import fit_model
from opfcore.learning.labels import Labels, label
from opfcore.learning.pseudo_labels import PseudoLabels, pseudo_label
from opfcore.learning.settings import TrainingSettings
from opfcore.problem.snapshots import Snapshots


@dataclass(frozen=True)
class Dataset:
    """Training samples, of which `labels` are the first that solve, and labelled test snapshots."""

    grid: Grid
    train: Snapshots
    labels: Labels
    test: Labels
    labelling_seconds: float  # of `labels`, on every core, when they were made


def uniform_dataset(
    source: str, out: Path, *, samples: int | None = None, labels: int = 100, tested: int = 40
) -> Dataset:
    """Return the paper's uniform loads. With the defaults, they are those of `dailyopf retrain`."""
    grid = read_grid(source)
    drawn = draw_samples(grid, None, None, SamplingSettings(), 0)
    train = drawn.train[:samples]
    if samples and samples > len(train):
        more = SamplingSettings(samples=samples - len(train))
        train = join([train, draw_samples(grid, None, None, more, 1).train])
    known, seconds = cached_labels(grid, train, labels, out)
    return Dataset(grid, train, known, cached_labels(grid, drawn.held_out, tested, out)[0], seconds)


def cached_labels(grid: Grid, pool: Snapshots, count: int, out: Path) -> tuple[Labels, float]:
    """Return labels for the front of a pool, and how long they took to make."""
    path = label_path(grid, pool, count, out)
    if not path.exists():
        began = time.perf_counter()
        labels = label(grid, [(pool, count)])[0]
        path.parent.mkdir(parents=True, exist_ok=True)
        arrays = flatten(labels) | {"seconds": np.array(time.perf_counter() - began)}
        np.savez(path.with_suffix(".part.npz"), allow_pickle=False, **arrays)
        path.with_suffix(".part.npz").replace(path)
    with np.load(path) as stored:
        return restore(Labels, stored), float(stored["seconds"])


def label_path(grid: Grid, pool: Snapshots, count: int, out: Path) -> Path:
    """Return where such labels are cached."""
    front = pool[: 2 * count]
    key = digest({"grid": np.array(grid.fingerprint), "p": front.p_mw, "q": front.q_mvar})
    return out / "labels" / f"{grid.name}-{count}-{key[:16]}.npz"


def trained(
    data: Dataset, settings: TrainingSettings, seed: int = 0, start: Model | None = None
) -> tuple[Model, PseudoLabels]:
    """Run the stages after labelling."""
    targets = pseudo_label(data.grid, data.train, data.labels, settings, seed)
    stages = (
        data.grid,
        data.train,
        data.labels,
        targets,
        reduce_branches(data.grid, targets, settings),
    )
    return fit_model(*stages, settings, seed, start=start), targets
