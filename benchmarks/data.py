"""The samples and solver labels that the benchmarks share. Labels are cached, as they are slow."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opfcore.arrays import digest, flatten, join, restore, take
from opfcore.dispatch.model import Model
from opfcore.formats.grids import read_grid
from opfcore.grid.model import Grid
from opfcore.inputs.sampling import Samples, draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.labels import Labels, LabelSets, label
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.stages import PLAIN_STAGES, Results, TrainingJob, run_stages, skip
from opfcore.problem.snapshots import Snapshots

CACHE_FORMAT = 3


@dataclass(frozen=True)
class Dataset:
    """Training samples, of which `labels` are the first that solve, and labelled test snapshots."""

    grid: Grid
    train: Snapshots
    labels: Labels
    test: Labels
    labelling_seconds: float  # of `labels`, on every core, when they were made
    in_time: bool = False  # whether `test` follows in time, or is independent draws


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
    held_out = drawn.held_out
    if 2 * tested > len(held_out):
        held_out = draw_samples(grid, None, None, SamplingSettings(samples=2 * tested), 2).train
    known, seconds = cached_labels(grid, train, labels, out)
    return Dataset(grid, train, known, cached_labels(grid, held_out, tested, out)[0], seconds)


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
    return out / "labels" / f"{grid.name}-{count}-{key[:16]}-{CACHE_FORMAT}.npz"


def trained(
    data: Dataset, settings: TrainingSettings, seed: int = 0, start: Model | None = None
) -> tuple[Model, PseudoLabels]:
    """Run the stages from pseudo-labels to training."""
    made = run_on_labels(data.grid, data.train, data.labels, settings, seed, start)
    return made.model, made.targets


def run_on_labels(
    grid: Grid,
    train: Snapshots,
    labels: Labels,
    /,
    settings: TrainingSettings,
    seed: int = 0,
    start: Model | None = None,
    **stand_ins: Callable[..., None],
) -> Results:
    """Run the stages on samples and labels that are already there, and evaluate nothing."""
    stages = PLAIN_STAGES._replace(
        ingest=lambda _: Samples(train, train[:0]),
        label=lambda *_: LabelSets(labels, take(labels, slice(0))),
        evaluate=skip,
        **stand_ins,
    )
    return run_stages(stages, TrainingJob(grid, SamplingSettings(), settings, seed), start)
