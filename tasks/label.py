"""Solve a few samples with the conventional solver."""

from functools import partial

from dailyopf.run.cluster import job_mapper
from dailyopf.run.context import Run, StageResult, stage
from dailyopf.run.progress import report
from dailyopf.store.migrations import labels_in_format_2
from opfcore.inputs.sampling import Samples
from opfcore.learning import stages
from opfcore.learning.labels import LabelSets


@stage
def label(run: Run, samples: StageResult[Samples]) -> StageResult[LabelSets]:
    """Label on every core, or on the Dask cluster where there is one."""

    def solve() -> LabelSets:
        with job_mapper(run.settings.dask) as map_jobs:
            return stages.label(run.job, samples.value, map_jobs, partial(report, "label"))

    counts = run.settings.training.labels, run.settings.training.held_out
    migrate = partial(labels_in_format_2, run.grid)
    return run.resume_arrays((samples.key, counts), LabelSets, solve, migrate)
