"""The stages of the method, and the one place that puts them in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model
from opfcore.dispatch.options import Options
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts, marked_shunts
from opfcore.inputs.generators.rules import require_costs
from opfcore.inputs.sampling import HELD_OUT, Infeasible, Samples, draw_samples, with_status
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning import branch_set, evaluation, labels, pseudo_labels, pseudo_prices
from opfcore.learning.branch_set import BranchSet
from opfcore.learning.fit import OnEpoch, fit_model
from opfcore.learning.labels import LabelSets, Progress
from opfcore.learning.presets.catalog import PRESETS
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.solvable import cut_off
from opfcore.problem.contingencies import Security
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.status import Status
from opfcore.solvers.workers import MapJobs

HELD_OUT_IF_SECURE = 100  # in place of the default: each takes a check of every outage, twice


class Stages(NamedTuple):
    """A function for each stage: the plain ones below, or others that stand in for them.

    The Prefect tasks are such a set. They take a run in place of a job, and keep their results.
    """

    ingest: Callable[..., Any]
    label: Callable[..., Any]
    pseudo_label: Callable[..., Any]
    reduce_branches: Callable[..., Any]
    train: Callable[..., Any]
    evaluate: Callable[..., Any]


class Results(NamedTuple):
    """What each stage returned."""

    samples: Any
    solved: Any
    targets: Any
    branches: Any
    model: Any
    evaluation: Any


def run_stages(stages: Stages, job: object, start: object = None) -> Results:
    """Make a model, from the weights of `start` if there is one."""
    samples = stages.ingest(job)
    solved = stages.label(job, samples)
    targets = stages.pseudo_label(job, samples, solved)
    branches = stages.reduce_branches(job, targets, solved)
    model = stages.train(job, samples, solved, targets, branches, start)
    figures = stages.evaluate(job, model, solved, targets)
    return Results(samples, solved, targets, branches, model, figures)


def skip(*_: object) -> None:
    """Stand in for a last stage that is not wanted."""


@dataclass(frozen=True, eq=False)
class TrainingJob:
    """What one model is made from. With neither history nor forecast, loads are drawn uniformly."""

    grid: Grid
    sampling: SamplingSettings
    training: TrainingSettings
    seed: int
    history: Snapshots | None = None
    forecast: Snapshots | None = None
    planned: bool = False  # the forecast has the day's plan, so history is not learned from
    shunts: SwitchedShunts | None = None
    security: Security | None = None

    @property
    def held_out(self) -> int:
        """How many snapshots to hold out."""
        chosen = "held_out" in self.training.model_fields_set
        return HELD_OUT_IF_SECURE if self.security and not chosen else self.training.held_out

    @property
    def held_out_draws(self) -> int:
        """How many to draw for those. Some have no dispatch."""
        return HELD_OUT if self.held_out <= HELD_OUT else 2 * self.held_out

    @property
    def sampling_in_force(self) -> SamplingSettings:
        """`sampling`, with the preset's number of samples if it sets none."""
        samples = self.sampling.samples or PRESETS[self.training.preset].samples(
            self.grid.bus_count
        )
        return self.sampling.model_copy(update={"samples": samples})


def default_shunts(grid: Grid, training: TrainingSettings) -> SwitchedShunts | None:
    """Return those that are switched where no choice is made. The paper's preset switches none."""
    return None if training.preset == "paper" else marked_shunts(grid)


def ingest(job: TrainingJob) -> Samples:
    """Find the hours of the forecast that have no dispatch, and draw the samples."""
    sources, hours = [None if job.planned else job.history, job.forecast], _infeasible(job)
    among, why = hours, ""
    # No sample near one whose load is cut off has a dispatch, and the solver is slow to find that.
    for place, source in enumerate(sources):
        if source and (found := cut_off(job.grid, source))[0].any():
            kept, why = np.flatnonzero(~found[0]), found[1]
            sources[place] = source[kept] if len(kept) else None
            if hours and source is job.forecast:
                rows = np.flatnonzero(np.isin(kept, hours.rows))
                among = Infeasible(rows, hours.reason[np.isin(hours.rows, kept)])
    history, forecast = sources
    if why and not (history or forecast):
        raise InputError(
            f"{job.grid.name}: no snapshot has a dispatch to learn from. In the first, {why}. "
            "Close a branch, or take that load out of the snapshots."
        )
    drawing = job.sampling_in_force, job.seed, job.shunts, among, job.held_out_draws
    samples = replace(draw_samples(job.grid, history, forecast, *drawing), infeasible=hours)
    if job.security:  # only the price network has a repair that can heed outages
        train, held_out = (
            with_status(job.grid, part) for part in (samples.train, samples.held_out)
        )
        samples = replace(samples, train=train, held_out=held_out)
    require_costs(job.grid, samples.train)
    if samples.train.has_operations and job.training.preset == "paper":
        raise InputError(
            "The paper's preset learns from loads alone, and not from units, outages, switched"
            " shunts or contingencies. Use the default preset, or give only loads."
        )
    return samples


def _infeasible(job: TrainingJob) -> Infeasible | None:
    if not job.forecast:
        return None
    exact = ExactDispatcher(job.grid, Options(job.training.solver))
    dispatch = exact.answer(replace(job.forecast, shunts=job.shunts))
    rows = np.flatnonzero(dispatch.status == Status.FAILED)
    return Infeasible(rows, dispatch.reason[rows]) if len(rows) else None


def label(
    job: TrainingJob,
    samples: Samples,
    map_jobs: MapJobs | None = None,
    progress: Progress | None = None,
) -> LabelSets:
    """Solve a few of each with the conventional solver."""
    pools = (samples.train, job.training.labels), (samples.held_out, job.held_out)
    try:
        made = labels.label(
            job.grid,
            pools,
            solver=job.training.solver,
            map_jobs=map_jobs,
            progress=progress,
            security=job.security,
        )
    except InputError as error:
        if not (job.forecast and (infeasible := samples.infeasible)):
            raise
        raise InputError(
            f"{error} The day itself has none in {len(infeasible.rows)} of its {len(job.forecast)}"
            f" snapshots. In the first, {infeasible.reason[0]}."
        ) from None
    return LabelSets(*made)


def pseudo_label(job: TrainingJob, samples: Samples, solved: LabelSets) -> PseudoLabels:
    """Label the other training samples by ridge regression."""
    if samples.train.has_operations:
        return pseudo_prices.pseudo_label(job.grid, samples.train, solved.train, job.seed)
    wanted = PRESETS[job.training.preset].pseudo_labelling
    return pseudo_labels.pseudo_label(job.grid, samples.train, solved.train, wanted, job.seed)


def reduce_branches(job: TrainingJob, targets: PseudoLabels, solved: LabelSets | None) -> BranchSet:
    """Keep the branches that the pseudo-labels load heavily, and secure labels' pairs."""
    beta, securing = job.training.beta, solved and solved.train.optima.securing
    branches = branch_set.reduce_branches(targets, beta)
    if not (job.security and securing):
        return BranchSet(branches)
    return BranchSet(branches, branch_set.reduce_pairs(job.security, securing, beta))


def train(
    job: TrainingJob,
    samples: Samples,
    solved: LabelSets,
    targets: PseudoLabels,
    reduced: BranchSet,
    start: Model | None,
    on_epoch: OnEpoch | None = None,
) -> Model:
    """Train the neural network through the power flow."""
    earlier = samples.train, solved.train, targets, reduced.branches
    return fit_model(
        job.grid,
        *earlier,
        job.training,
        job.seed,
        start=start,
        on_epoch=on_epoch,
        watched=reduced.watched,
    )


def evaluate(
    job: TrainingJob, model: Model, solved: LabelSets, targets: PseudoLabels
) -> dict[str, float]:
    """Measure the model on the held-out labels, and ridge alone as the baseline."""
    figures = evaluation.evaluate(
        model, solved.held_out, solved.train.snapshots, job.training.solver, job.security
    )
    figures["solver_fallbacks"] = float(
        (solved.train.fallbacks or 0) + (solved.held_out.fallbacks or 0)
    )
    return figures | evaluation.evaluate_ridge(job.grid, targets, solved.held_out)


PLAIN_STAGES = Stages(ingest, label, pseudo_label, reduce_branches, train, evaluate)
