"""The part of a backfill day that needs no other day, for a Dask worker to run."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from dailyopf.run.context import Run
from dailyopf.run.warm_start import starts_warm
from dailyopf.tasks.ingest import ingest
from dailyopf.tasks.label import label
from dailyopf.tasks.pseudo_label import pseudo_label
from dailyopf.tasks.reduce_branches import reduce_branches
from dailyopf.tasks.train import train


@task(cache_policy=NO_CACHE, persist_result=False)
def prepare_day(run: Run) -> None:
    """Write the stage files, from which the day's own run resumes."""
    samples = ingest(run)
    labels = label(run, samples)
    targets = pseudo_label(run, samples, labels)
    branches = reduce_branches(run, targets)
    if not starts_warm(run.settings):  # otherwise it needs the day before, and waits its turn
        train(run, samples, labels, targets, branches, None)
