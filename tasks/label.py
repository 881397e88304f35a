"""Solve a few samples with the conventional solver."""

from dataclasses import dataclass
from functools import partial

from dailyopf.run.cluster import job_mapper
from dailyopf.run.context import Run, StageResult, stage
from dailyopf.run.progress import report
from opfcore.inputs.sampling import Samples
from opfcore.learning import labels


@dataclass(frozen=True, eq=False)
class LabelSets:
    """Labels to learn from, and labels that training never sees."""

    train: labels.Labels
    held_out: labels.Labels


@stage
def label(run: Run, samples: StageResult[Samples]) -> StageResult[LabelSets]:
    """Label on every core, or on the Dask cluster where there is one."""
    training = run.settings.training
    counts = (training.labels, training.held_out)
    pools = list(zip((samples.value.train, samples.value.held_out), counts, strict=True))

    def solve() -> LabelSets:
        with job_mapper(run.settings.dask) as map_jobs:
            progress = partial(report, "label")
            return LabelSets(*labels.label(run.grid, pools, map_jobs=map_jobs, progress=progress))

    return run.resume_arrays((samples.key, counts), LabelSets, solve)
