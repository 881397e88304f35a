"""The daily run: ingest, label, pseudo-label, reduce branches, train, evaluate, register."""

from datetime import date, datetime
from functools import partial
from pathlib import Path

from prefect import flow

from dailyopf.flows.attempt import already_done, attempt, conclude
from dailyopf.flows.stages import TASKS
from dailyopf.run.context import Run
from dailyopf.run.exclusive import exclusive
from dailyopf.run.killed import tracked
from dailyopf.run.waiting import retry_until_deadline
from dailyopf.run.warm_start import warm_start
from dailyopf.store import records, stages
from dailyopf.store.faults import explained
from dailyopf.store.home import Home
from dailyopf.store.outcome import RunOutcome
from dailyopf.store.registry import Registry
from dailyopf.store.settings import Settings
from dailyopf.tasks.register import register
from dailyopf.tasks.score import score
from opfcore.learning.stages import run_stages


@flow(persist_result=False)
def retrain(
    settings: Settings,
    home: Path,
    day: date | None = None,
    force: bool = False,
    scheduled: datetime | None = None,
) -> RunOutcome:
    """Make the model for one operating day, unless these inputs and settings already have one.

    With `scheduled`, the day is by default the local one after that time, and the run waits for
    late data and lost servers until its deadline.
    """
    place = Home.at(home)
    with tracked(place), attempt(place, settings, day, scheduled) as run, exclusive(run):
        registry = Registry(run.home)
        if force:
            stages.discard_if_finished(run.folder)
        step = partial(_version, run, registry, force)
        record, skipped = retry_until_deadline(step, settings, scheduled)
        if run.inputs.day:
            score(run, registry, before=run.inputs.day)
        return conclude(run, registry, record, skipped)


def read_ahead(settings: Settings, home: Path, day: date | None = None) -> None:
    """Read and check the inputs without a Prefect server, while one starts. They stay in memory."""
    with attempt(Home.at(home), settings, day):
        pass


@explained()
def _version(run: Run, registry: Registry, force: bool) -> tuple[records.Version, bool]:
    if not force and (done := already_done(run, registry)):
        return registry.record(done), True
    made = run_stages(TASKS, run, warm_start(run, registry))
    return register(run, registry, made.model, made.evaluation, made.solved, made.samples), False
