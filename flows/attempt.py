"""The frame around a run: reading its inputs, and reporting how it ended."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from functools import partial

from dailyopf.run.announce import announce_failure, call_webhook, redraw, warn_on_error
from dailyopf.run.context import Run
from dailyopf.run.inputs import Request
from dailyopf.run.progress import report
from dailyopf.run.sources import grid_from
from dailyopf.run.waiting import retry_until_deadline
from dailyopf.store import records, stages
from dailyopf.store.champion import champion_lock, settled_history
from dailyopf.store.faults import explained
from dailyopf.store.home import Home
from dailyopf.store.infeasible import infeasible_warning
from dailyopf.store.migrations import migrate_versions
from dailyopf.store.naming import varies_by_day
from dailyopf.store.outcome import RunOutcome
from dailyopf.store.registry import Entry, Registry
from dailyopf.store.settings import Settings
from dailyopf.tasks.ingest import read_due_inputs, read_inputs
from opfcore.errors import InputError


@contextmanager
def attempt(
    home: Home, settings: Settings, day: date | None, scheduled: datetime | None = None
) -> Iterator[Run]:
    """Read the inputs and yield the run. A failure, here or in the block, is announced."""
    request = run = None
    try:
        with explained():
            report("ingest", 0, 1)
            request = Request.of(home, settings)
            day = day or (settings.operating_day(scheduled) if scheduled else None)
            run = retry_until_deadline(
                partial(_read, home, request, day, scheduled), settings, scheduled
            )
            yield run
    except Exception as error:
        if run:
            announce_failure(home, settings, error, run.stage, run.name, run.inputs.day)
        else:
            announce_failure(home, settings, error, "ingest", _real_name(home, request), day)
        raise


def already_done(run: Run, registry: Registry) -> Entry | None:
    """Return the newest version made from the same inputs and settings, unless it is unfinished."""
    same = [entry for entry in registry.entries(run.name) if entry.key in run.keys]
    return same[-1] if same and same[-1].verdict else None


def conclude(run: Run, registry: Registry, record: records.Version, skipped: bool) -> RunOutcome:
    """Tidy up, redraw, and return the result. The version is safe by now, so nothing here fails."""
    webhook, infeasible = run.settings.webhook, infeasible_warning(record)
    if record.verdict == "rejected" and not skipped:
        call_webhook(
            webhook, "rejection", run.name, record.day, record.reason, "register", record.version
        )
    if infeasible and not skipped:
        call_webhook(
            webhook, "infeasible", run.name, record.day, infeasible, "ingest", record.version
        )
    with warn_on_error("Old stage files were not pruned"):
        stages.mark_finished(run.folder)
        stages.prune(run.folder.parent, run.settings.pruning.keep_runs)
    with warn_on_error("The home's records could not be brought up to date"):
        success = records.Success(model=run.name, time=datetime.now(UTC), version=record.version)
        records.write(run.home, success)
        registry.mirror(run.name)
        with champion_lock(registry, run.name):
            settled_history(registry, run.name)
    with warn_on_error("Versions of an earlier release were not migrated"):
        migrate_versions(registry, run.name)
    redraw(run.home)
    return RunOutcome(
        **record.model_dump(include={"model", "version", "day", "verdict", "reason", "metrics"}),
        promoted=record.verdict == "promoted",
        champion=records.read_champion(run.home, run.name).version,
        skipped=skipped,
        warm_start=record.inputs.warm_start,
        seconds=record.seconds if skipped else run.seconds,
        resumed=run.resumed,
        warnings=[*run.warnings, *filter(None, [infeasible])],
        infeasible=record.infeasible,
        security=record.inputs.security,
    )


def _read(home: Home, request: Request, day: date | None, scheduled: datetime | None) -> Run:
    start = time.perf_counter()
    inputs = read_due_inputs(request, day) if scheduled and day else read_inputs(request, day)
    run = Run(home, request, inputs)
    run.seconds["ingest"] = time.perf_counter() - start
    return run


def _real_name(home: Home, request: Request | None) -> str | None:
    """Return the model's name, unless a mistyped grid would put a new one on the dashboard."""
    if request is None:
        return None
    if request.name not in records.model_names(home) and not varies_by_day(request.grid):
        try:
            grid_from(request.grid, request.settings.emergency_rating)
        except (InputError, OSError):
            return None
    return request.name
