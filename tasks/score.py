"""Score earlier models on their day as it went, and measure how the loads drifted."""

from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from dailyopf.run.announce import describe
from dailyopf.run.cluster import job_mapper
from dailyopf.run.context import Run, stage
from dailyopf.run.inputs import total_load
from dailyopf.run.operations import Operations, nominal_at
from dailyopf.run.sources import arrived, generators_from, outages_from
from dailyopf.store import tracking
from dailyopf.store.faults import LateDataError, explained
from dailyopf.store.naming import for_days
from dailyopf.store.records import Realised
from dailyopf.store.registry import Entry, Registry
from opfcore.arrays import fingerprint
from opfcore.grid.model import Grid
from opfcore.inputs.loads import window
from opfcore.inputs.loads.drift import drift
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.spikes import without_spikes
from opfcore.inputs.loads.table import LoadTable
from opfcore.learning.evaluation import WARM_UP, evaluate
from opfcore.learning.labels import label_all
from opfcore.problem.snapshots import Snapshots

# Each snapshot takes a solve, so a run catches up on a week at most, and on a day's hours.
_MAX_VERSIONS, _MAX_SNAPSHOTS = 7, 25
# Telling whether a day's units or outages were revised takes reading its files again.
_REVISIONS_UNTIL = timedelta(days=7)


class _Day(NamedTuple):
    """A version's day as it went."""

    day: date
    loads: LoadTable  # of every day
    operations: Operations
    hash: str


@stage
def score(run: Run, registry: Registry, before: date) -> None:
    """Score the versions whose actual values have arrived or been revised. A fault only warns."""
    try:
        with explained():
            actual = run.request.actual_loads()
            due = _due(run, registry, actual, before) if actual else []
    except Exception as error:
        run.warnings.append(f"Earlier versions were not scored: {describe(error)[1]}")
        return
    for entry, went in due:
        try:
            with explained():
                tracking.log_realised(registry, entry, _realised(run, registry, entry, went))
        except Exception as error:
            why = describe(error)[1]
            run.warnings.append(f"Version {entry.version} was not scored on {went.day}: {why}")


def _due(run: Run, registry: Registry, actual: LoadTable, before: date) -> list[tuple[Entry, _Day]]:
    due: list[tuple[Entry, _Day]] = []
    for entry in reversed(registry.entries(run.name)):
        if not (entry.verdict and entry.day and entry.day < before) or len(due) == _MAX_VERSIONS:
            continue
        bounds = window.day_bounds(entry.day, run.inputs.timezone)
        loads = actual.between(*bounds)
        same_loads = loads.fingerprint == (entry.scored_loads or "").partition("+")[0]
        watched = run.settings.timed_inputs and before - entry.day <= _REVISIONS_UNTIL
        if (same_loads and not watched) or window.missing_spans(actual, *bounds):
            continue
        operations, hashed = Operations(), loads.fingerprint
        if run.settings.timed_inputs:
            grid = (
                run.grid if entry.grid_hash == run.grid.fingerprint else registry.load(entry).grid
            )
            if (found := _actual_operations(run, grid, entry.day, loads)) is None:
                continue
            operations = found
            hashed += "+" + fingerprint(found.apply(nominal_at(grid, loads.timestamps)))
        if hashed != entry.scored_loads:
            due.append((entry, _Day(entry.day, actual, operations, hashed)))
    return due


def _actual_operations(run: Run, grid: Grid, day: date, loads: LoadTable) -> Operations | None:
    """Return a day's units and all of its outages, or None until they have arrived."""
    settings, zone = run.settings, run.inputs.timezone
    # The next day's file may be the one that holds this day. Without actual units, the plan is
    # the best account of them.
    units = arrived(settings.generators, [day, day + timedelta(1)])
    if not settings.generators:
        units = for_days(settings.plan, [day])
    elif not units:
        return None
    outages = for_days(settings.outages, [day])
    try:
        found = Operations(
            generators_from(units, grid, settings, zone) if units else None,
            outages_from(outages, grid, settings, zone) if outages else None,
        )
    except LateDataError:
        return None
    covered = found.generators is None or found.generators.covers(loads.timestamps).all()
    return found if covered else None


def _realised(run: Run, registry: Registry, entry: Entry, went: _Day) -> Realised:
    day, table = went.day, went.loads
    model, zone, reading = registry.load(entry), run.inputs.timezone, run.settings.loads
    of_day = table.between(*window.day_bounds(day, zone))
    placement = place(of_day, model.grid, reading, model.scaling)
    actual = placement.snapshots(of_day)
    days = registry.record(entry).settings["sampling"]["history_days"]
    history = without_spikes(table.between(*window.history_bounds(day, zone, days)), reading)
    rows = np.linspace(0, len(actual) - 1, min(len(actual), _MAX_SNAPSHOTS)).round().astype(int)
    solver, before = run.settings.training.solver, placement.snapshots(history)
    scored = replace(went.operations.apply(actual[rows]), shunts=model.switched_shunts)
    with job_mapper(run.settings.dask) as map_jobs:
        # Against the version's own list, whatever the settings name by now.
        labels = label_all(
            model.grid, scored, solver=solver, map_jobs=map_jobs, security=model.security
        )
    loads = (before if len(before) else Snapshots.nominal(model.grid))[:WARM_UP]
    # With the day's own units, since the case may give them no costs.
    others = replace(scored[np.zeros(len(loads), int)], p_mw=loads.p_mw, q_mvar=loads.q_mvar)
    figures = evaluate(model, labels, others, solver, model.security)
    return Realised(
        scored_at=datetime.now(UTC),
        loads_hash=went.hash,
        metrics=figures | {"unsolvable_snapshots": len(rows) - len(labels)},
        drift=drift(before, actual),
        actual=total_load(actual),
    )
