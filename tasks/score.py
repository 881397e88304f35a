"""Score earlier models on the actual loads of their day, and measure how the loads drifted."""

from datetime import UTC, date, datetime

import numpy as np

from dailyopf.run.announce import describe
from dailyopf.run.cluster import job_mapper
from dailyopf.run.context import Run, stage
from dailyopf.run.inputs import total_load
from dailyopf.store import tracking
from dailyopf.store.faults import explained
from dailyopf.store.records import Realised
from dailyopf.store.registry import Entry, Registry
from opfcore.inputs.loads import window
from opfcore.inputs.loads.drift import drift
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.spikes import without_spikes
from opfcore.inputs.loads.table import LoadTable
from opfcore.learning.evaluation import evaluate
from opfcore.learning.labels import label_all
from opfcore.problem.snapshots import Snapshots

# Each snapshot takes a solve, so a run catches up on a week at most, and on a day's hours.
_MAX_VERSIONS, _MAX_SNAPSHOTS = 7, 25


@stage
def score(run: Run, registry: Registry, before: date) -> None:
    """Score the versions whose day's loads have arrived or been revised. A fault only warns."""
    try:
        with explained():
            actual = run.request.actual_loads()
            due = _due(run, registry, actual, before) if actual else []
    except Exception as error:
        run.warnings.append(f"Earlier versions were not scored: {describe(error)[1]}")
        return
    for entry, day, loads in due:
        try:
            with explained():
                tracking.log_realised(registry, entry, _realised(run, registry, entry, day, loads))
        except Exception as error:
            why = describe(error)[1]
            run.warnings.append(f"Version {entry.version} was not scored on {day}: {why}")


def _due(
    run: Run, registry: Registry, actual: LoadTable, before: date
) -> list[tuple[Entry, date, LoadTable]]:
    due = []
    for entry in reversed(registry.entries(run.name)):
        if entry.verdict and entry.day and entry.day < before:
            bounds = window.day_bounds(entry.day, run.inputs.timezone)
            is_new = actual.between(*bounds).fingerprint != entry.scored_loads
            if is_new and not window.missing_spans(actual, *bounds):
                due.append((entry, entry.day, actual))
    return due[:_MAX_VERSIONS]


def _realised(run: Run, registry: Registry, entry: Entry, day: date, table: LoadTable) -> Realised:
    model, zone, reading = registry.load(entry), run.inputs.timezone, run.settings.loads
    of_day = table.between(*window.day_bounds(day, zone))
    placement = place(of_day, model.grid, reading, model.scaling)
    actual = placement.snapshots(of_day)
    days = registry.record(entry).settings["sampling"]["history_days"]
    history = without_spikes(table.between(*window.history_bounds(day, zone, days)), reading)
    rows = np.linspace(0, len(actual) - 1, min(len(actual), _MAX_SNAPSHOTS)).round().astype(int)
    solver, before = run.settings.training.solver, placement.snapshots(history)
    with job_mapper(run.settings.dask) as map_jobs:
        labels = label_all(model.grid, actual[rows], solver=solver, map_jobs=map_jobs)
    figures = evaluate(
        model, labels, before if len(before) else Snapshots.nominal(model.grid), solver
    )
    return Realised(
        scored_at=datetime.now(UTC),
        loads_hash=of_day.fingerprint,
        metrics=figures | {"unsolvable_snapshots": len(rows) - len(labels)},
        drift=drift(before, actual),
        actual=total_load(actual),
    )
