"""Every method in the comparison, ours and the rivals, behind one interface."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks.data import Dataset, trained
from benchmarks.rivals.catalog import RIVALS
from benchmarks.rivals.interface import BATCH, Answer, Optima, Rival, Task
from opfcore.arrays import take
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.grid.model import Grid
from opfcore.learning.evaluation import evaluate_ridge, raw_figures
from opfcore.learning.presets.paper import published_for
from opfcore.learning.pseudo_labels import PseudoLabelling, pseudo_label
from opfcore.learning.settings import TrainingSettings
from opfcore.parts import Problem
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import OperatingPoint

LARGE_GRID = 500  # buses: from here on the defaults are cut down, to keep a run to minutes
MAX_PAPER_EPOCHS = (40, 20)  # on a small grid, and on a large one
OUR_LABELS = TrainingSettings().labels

# Scores what was learned: figures for each row of the table that the method gives.
Score = Callable[[], dict[str, dict[str, Any]]]


@dataclass(frozen=True)
class Entrant:
    """`train(data, effort, seed)` is what is timed."""

    kind: str
    train: Callable[[Dataset, float, int], Score]

    def labels(self, most: int) -> int:
        """Return how many labels it uses, where a supervised method has `most`."""
        return {"supervised": most, "unsupervised": 0}.get(self.kind, min(OUR_LABELS, most))


def with_labels(data: Dataset, count: int) -> Dataset:
    """Keep the first labels, and charge for their share of the labelling time."""
    count, made = min(count, len(data.labels)), len(data.labels)
    seconds = data.labelling_seconds * count / made
    kept = take(data.labels, slice(count))
    if count < made:
        # Training takes every attempt that left no label for a failure of the solver.
        kept = replace(kept, attempts=int(kept.rows.max(initial=-1)) + 1)
    return replace(data, labels=kept, labelling_seconds=seconds)


def task_for(rival: Rival, data: Dataset, steps: int) -> Task:
    """Give a supervised rival the labelled samples, and another all samples and no label."""
    problem, known = Problem(data.grid), data.labels.optima.point
    if not rival.supervised:
        return Task(problem, load_tensor(data.grid, data.train).float(), None, steps)
    labels = Optima(*map(torch.tensor, (known.p, known.q, known.vm, known.va)))
    return Task(problem, load_tensor(data.grid, data.labels.snapshots).float(), labels, steps)


def load_tensor(grid: Grid, snapshots: Snapshots) -> torch.Tensor:
    """Return loads as `opfcore.parts` takes them."""
    conditions = Conditions.of(grid, snapshots)
    return torch.from_numpy(np.stack([conditions.p_load, conditions.q_load], axis=1))


def judge(answer: Answer, data: Dataset) -> dict[str, float]:
    """Score a rival from its dispatches alone, by the check that scores our own."""
    found = answer(load_tensor(data.grid, data.test.snapshots))
    point = [part.numpy() for part in (found.p, found.q, found.vm, found.va)]
    good = np.flatnonzero(found.converged.numpy() & np.isfinite(np.hstack(point)).all(axis=1))
    builder, kept = (
        DispatchBuilder(data.grid, data.test.snapshots),
        take(OperatingPoint(*point), good),
    )
    builder.keep_unchecked(good, builder.conditions(good), kept, np.full(len(good), np.nan))
    return raw_figures(builder.finish(), data.test)


def _rival(name: str, data: Dataset, effort: float, seed: int) -> Score:
    rival = RIVALS[name]
    steps = max(math.ceil(effort * rival.steps[data.grid.bus_count >= LARGE_GRID]), 2)
    task = task_for(rival, data, steps)
    answer = rival.train(task, seed)
    epochs = math.ceil(steps / max(len(task.loads) // BATCH, 1))
    return lambda: {name: {"samples": len(task.loads), "epochs": epochs} | judge(answer, data)}


def _ridge(data: Dataset, effort: float, seed: int) -> Score:
    # Ridge alone needs no pseudo-labels, so it is not charged for any beyond the labelled rows.
    front = data.train[: data.labels.rows[-1] + 1]
    targets = pseudo_label(data.grid, front, data.labels, PseudoLabelling(), seed)

    def score() -> dict[str, dict[str, Any]]:
        figures = evaluate_ridge(data.grid, targets, data.test).items()
        named = {name.removeprefix("ridge_"): value for name, value in figures}
        return {"ridge": {"samples": len(data.labels)} | named}

    return score


def _paper(method: Any, data: Dataset, effort: float, seed: int) -> Score:
    buses = data.grid.bus_count
    epochs = min(published_for(buses).epochs, MAX_PAPER_EPOCHS[buses >= LARGE_GRID])
    # The first epoch is the warm-up, so it takes two to try the method at all.
    epochs = max(math.ceil(effort * epochs), 2)
    settings = TrainingSettings(preset="paper", method=method, epochs=epochs, device="cpu")
    model = trained(data, settings, seed)[0]
    counts = {"samples": len(data.train), "epochs": epochs}
    return lambda: {
        method: counts | raw_figures(model.answer(data.test.snapshots, raw=True), data.test)
    }


def _defaults(data: Dataset, effort: float, seed: int) -> Score:
    """Run the defaults as they are: only a rehearsal, with no effort at all, is cut short."""
    model = trained(data, TrainingSettings(epochs=None if effort else 2, device="cpu"), seed)[0]

    def score() -> dict[str, dict[str, Any]]:
        counts = {"samples": len(data.train), "epochs": len(model.curves)}
        raw = model.answer(data.test.snapshots, raw=True)
        # Without the solver, whose own answers would flatter the gap.
        certified = model.answer(data.test.snapshots, fallback=False)
        return {
            "defaults": counts | raw_figures(raw, data.test),
            "certified": counts | raw_figures(certified, data.test),
        }

    return score


ENTRANTS = (
    {
        name: Entrant("supervised" if rival.supervised else "unsupervised", partial(_rival, name))
        for name, rival in RIVALS.items()
    }
    | {"ridge": Entrant("baseline", _ridge)}
    | {f"m{number}": Entrant("paper", partial(_paper, f"m{number}")) for number in range(5)}
    | {"defaults": Entrant("ours", _defaults)}
)
