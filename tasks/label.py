"""Solve a few samples with the conventional solver."""

from functools import partial

from dailyopf.run.cluster import job_mapper
from dailyopf.run.context import Run, StageResult, stage
from dailyopf.run.progress import report
from dailyopf.store.keys import with_earlier_defaults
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

    # Labels that an earlier release stored name no solver, and may hold out fewer by default.
    training = run.settings.training
    chosen = [] if training.solver == "auto" else [training.solver]
    counts, earlier = (
        (training.labels, held_out, *chosen)
        for held_out in (training.held_out, with_earlier_defaults(training)["held_out"])
    )
    if run.security_key:
        counts = (training.labels, run.job.held_out, *chosen, run.security_key)
    elif run.has_finished((samples.key, earlier)) and not run.has_finished((samples.key, counts)):
        counts = earlier
    migrate = partial(labels_in_format_2, run.grid)
    return run.resume_arrays((samples.key, counts), LabelSets, solve, migrate)
