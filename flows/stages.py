"""The method's stages as Prefect tasks. `run_stages` puts them in order."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from dailyopf.run.context import Run
from dailyopf.run.warm_start import starts_warm
from dailyopf.tasks.evaluate import evaluate
from dailyopf.tasks.ingest import ingest
from dailyopf.tasks.label import label
from dailyopf.tasks.pseudo_label import pseudo_label
from dailyopf.tasks.reduce_branches import reduce_branches
from dailyopf.tasks.train import train
from opfcore.learning.stages import Stages, run_stages, skip

TASKS = Stages(ingest, label, pseudo_label, reduce_branches, train, evaluate)


@task(cache_policy=NO_CACHE, persist_result=False)
def prepare_day(run: Run) -> None:
    """On a Dask worker, write the stage files that need no other day. The day's run resumes."""
    # A warm start needs the day before, so that training waits its turn.
    run_stages(
        TASKS._replace(train=skip if starts_warm(run.settings) else train, evaluate=skip), run
    )
