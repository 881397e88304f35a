"""One run a day over a range of days."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from pathlib import Path

from prefect import flow
from prefect.futures import PrefectFuture

from dailyopf.flows.attempt import already_done
from dailyopf.flows.retrain import retrain
from dailyopf.flows.stages import prepare_day
from dailyopf.run.announce import announce_failure, describe, redraw, warn_on_error
from dailyopf.run.cluster import task_runner
from dailyopf.run.context import Run
from dailyopf.run.exclusive import exclusive
from dailyopf.run.inputs import Request
from dailyopf.run.killed import tracked
from dailyopf.run.progress import report
from dailyopf.store import stages
from dailyopf.store.faults import explained
from dailyopf.store.home import Home
from dailyopf.store.outcome import FailedDay, PlannedDay, RunOutcome
from dailyopf.store.registry import Registry
from dailyopf.store.settings import Settings
from dailyopf.tasks.ingest import read_inputs, read_shared_inputs
from dailyopf.tasks.score import score
from opfcore.errors import InputError

_DAYS_AHEAD = 16  # prepared days wait on disk, so the cluster is not let run further ahead


@flow(persist_result=False)
def backfill(
    settings: Settings, home: Path, first: date, last: date, force: bool = False
) -> list[RunOutcome | FailedDay]:
    """Retrain for each day from `first` to `last`, in order, going on past a bad day."""
    with tracked(place := Home.at(home)):
        return _each_day(settings, place, first, last, force)


@explained()
def plan(
    settings: Settings, home: Path, first: date, last: date, force: bool = False
) -> list[PlannedDay]:
    """Say what `backfill` would do, and do none of it."""
    place = Home.at(home)
    request, days = _checked(place, settings, first, last)
    registry = Registry(place)
    planned = []
    for day in days:
        try:
            done = already_done(Run(place, request, read_inputs(request, day)), registry)
        except InputError as error:
            planned.append(PlannedDay(day=day, action="fail", reason=str(error)))
            continue
        if done and not force:
            reason = f"Version {done.version} has the same inputs and settings."
            planned.append(PlannedDay(day=day, action="skip", version=done.version, reason=reason))
        else:
            reason = "Forced." if done else "No version has these inputs and settings."
            planned.append(PlannedDay(day=day, action="train", reason=reason))
    return planned


def _each_day(
    settings: Settings, home: Home, first: date, last: date, force: bool
) -> list[RunOutcome | FailedDay]:
    try:
        with explained():
            request, days = _checked(home, settings, first, last)
            results: list[RunOutcome | FailedDay] = []
            for day in _prepared(home, request, days, force):
                report("backfill", len(results), len(days))
                results.append(_one_day(settings, home, day, force))
    except Exception as error:
        announce_failure(home, settings, error, "backfill")
        raise
    if done := [result.day for result in results if isinstance(result, RunOutcome)]:
        _score_last(home, request, done[-1], last)
    report("backfill", len(days), len(days))
    return results


def _checked(home: Home, settings: Settings, first: date, last: date) -> tuple[Request, list[date]]:
    """Read what all days share, so that a fault in it is reported once."""
    if last < first:
        raise InputError(f"The last day, {last}, is before the first, {first}. Swap them.")
    request = Request.of(home, settings)
    read_shared_inputs(request)
    return request, [first + timedelta(days) for days in range((last - first).days + 1)]


def _one_day(settings: Settings, home: Home, day: date, force: bool) -> RunOutcome | FailedDay:
    try:
        return retrain(settings, home.root, day, force)
    except Exception as error:  # the day's own run has announced it
        kind, message = describe(error)
        return FailedDay(day=day, error=message, kind=kind)


def _prepared(home: Home, request: Request, days: list[date], force: bool) -> Iterator[date]:
    """Yield each day, once the cluster, if there is one, has written the stages that it can."""
    if not (address := request.settings.dask.address):
        yield from days
        return
    registry = Registry(home)
    futures: dict[date, PrefectFuture[None]] = {}
    with task_runner(address) as runner:
        unsent = list(days)
        for day in days:
            while unsent and len(futures) < _DAYS_AHEAD:
                ahead = unsent.pop(0)
                # A day that cannot be prepared fails in its own run, where it is reported.
                with suppress(InputError):
                    run = Run(home, request, read_inputs(request, ahead))
                    if force:
                        stages.discard_if_finished(run.folder)
                    if force or not already_done(run, registry):
                        futures[ahead] = runner.submit(prepare_day, {"run": run})
            if day in futures:
                futures.pop(day).wait()
            yield day


def _score_last(home: Home, request: Request, done: date | None, last: date) -> None:
    """Each day's run scores the days before it, which leaves the last."""
    with warn_on_error("The last day was not scored"):
        run = Run(home, request, read_inputs(request, done))
        with exclusive(run):
            score(run, Registry(home), before=last + timedelta(days=1))
    redraw(home)
