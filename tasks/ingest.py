"""Ingest: from the day's files to its training and held-out snapshots.

The files are read before the task starts, because their content says whether the day is done.
"""

import time
from dataclasses import replace
from datetime import UTC, date, timedelta
from pathlib import Path

import numpy as np

from dailyopf.run.context import Run, StageResult, stage
from dailyopf.run.expected_day import past_generator_sources, with_expected_day
from dailyopf.run.inputs import DayInputs, Request
from dailyopf.run.operations import chosen_shunts
from dailyopf.run.security import chosen_security
from dailyopf.run.sources import (
    generators_from,
    grid_from,
    grid_stamps,
    outages_from,
    source_stamps,
    stamps,
    table_from,
)
from dailyopf.store.faults import LateDataError
from dailyopf.store.naming import for_day, for_days, varies_by_day
from dailyopf.store.settings import Settings
from opfcore.errors import InputError
from opfcore.inputs.contingencies.read import rating_warnings
from opfcore.inputs.loads import window
from opfcore.inputs.loads.example import EXAMPLE_DAY
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.spikes import without_spikes
from opfcore.inputs.loads.table import LoadTable
from opfcore.inputs.sampling import Samples
from opfcore.learning import stages
from opfcore.learning.device import choose_device

_SPANS_NAMED = 6
_STILL_ARRIVING_SECONDS = 60


@stage
def ingest(run: Run) -> StageResult[Samples]:
    """Draw the training and held-out snapshots from what `read_inputs` read."""
    return run.resume_arrays(run.samples_key, Samples, lambda: stages.ingest(run.job))


def read_inputs(request: Request, day: date | None = None, *, strict: bool = False) -> DayInputs:
    """Read a day's inputs. With `strict`, the newest values that are due must all be there."""
    settings = request.settings
    warnings: list[str] = []
    choose_device(settings.training.device, warnings.append)
    actual = request.actual_loads()
    zone = _stated_zone(settings, actual)
    if day is None and actual:
        last = window.local_time(actual.timestamps[-1], zone or "UTC").date()
        day = EXAMPLE_DAY if request.is_example else last + timedelta(days=1)
    forecast = None
    if settings.forecast:
        forecast = table_from([for_day(settings.forecast, day)], settings, forecast=True)
        zone = zone or forecast.timezone
        day = day or window.local_time(forecast.timestamps[0], zone).date()
    source = for_day(request.grid, day)
    if varies_by_day(request.grid) and not Path(source).exists():
        raise LateDataError(f"{source}: the grid for {day} is not there. Add that file.")
    grid = grid_from(source, settings.emergency_rating)
    if settings.plan and not (day and zone):
        sources = for_days(settings.plan, [day] if day else [])
        plan = generators_from(sources, grid, settings, zone or "UTC")
        zone = zone or plan.timezone
        day = day or window.local_time(plan.span[0], zone).date()
    security = chosen_security(settings, grid, day) if settings.secure else None
    warnings += rating_warnings(security, grid) if security else []
    inputs = DayInputs(day, zone or "UTC", grid, warnings=tuple(warnings), security=security)
    if day and actual is not None:
        inputs = _with_history(inputs, day, actual, request, strict)
    if day and forecast is not None:
        inputs = _with_forecast(inputs, day, forecast, settings, strict)
    due = _due_span(settings, day, inputs.timezone) if strict and day else None
    return with_expected_day(inputs, settings, due)


def read_shared_inputs(request: Request) -> None:
    """Read the files that are the same for every day, and raise their faults."""
    settings = request.settings
    rating = request.settings.emergency_rating
    grid = None if varies_by_day(request.grid) else grid_from(request.grid, rating)
    zone = _stated_zone(settings, request.actual_loads()) or "UTC"
    if grid is None:
        return
    for sources, read in (
        (settings.generators, generators_from),
        (settings.plan, generators_from),
        (settings.outages, outages_from),
    ):
        if sources and not any(map(varies_by_day, sources)):
            read(sources, grid, settings, zone)
    if not varies_by_day(settings.switched_shunts or ""):
        chosen_shunts(settings, grid, [])
    if settings.secure and not varies_by_day(settings.contingencies or ""):
        chosen_security(settings, grid, None)


def read_due_inputs(request: Request, day: date) -> DayInputs:
    """Read a scheduled run's inputs, taking a file that is still being copied for late data."""
    settings = request.settings
    files = stamps(settings.loads.files, settings.loads)
    if settings.loads.files and not files:
        zone = settings.schedule_timezone
        hours = window.describe_span(_due_span(settings, day, zone), zone)
        raise LateDataError(f"{', '.join(settings.loads.files)} lacks the loads of {hours}.")
    try:
        return read_inputs(request, day, strict=True)
    except InputError as error:
        listed = settings.contingencies if settings.secure else None
        single = settings.forecast, settings.switched_shunts, listed
        others = for_days([*filter(None, single), *settings.plan, *settings.outages], [day])
        others += past_generator_sources(settings, day)
        files += tuple(file for source in others for file in source_stamps([source]))
        files += grid_stamps(for_day(request.grid, day))
        if any(abs(time.time() - changed) < _STILL_ARRIVING_SECONDS for *_, changed in files):
            raise LateDataError(str(error)) from None
        raise


def _stated_zone(settings: Settings, actual: LoadTable | None) -> str | None:
    return settings.timezone or (actual.timezone if actual else settings.loads.timezone)


def _with_history(
    inputs: DayInputs, day: date, actual: LoadTable, request: Request, strict: bool
) -> DayInputs:
    settings, zone = request.settings, inputs.timezone
    start, end = window.history_bounds(day, zone, settings.sampling.history_days)
    # The cut comes first, so that neither scaling nor despiking sees the day itself.
    past = actual.between(None, end - actual.interval / 2)
    due = end
    if strict and not request.is_example:
        first_due, due = _due_span(settings, day, zone)
        if missing := window.missing_hours(past, first_due, due, zone):
            raise LateDataError(f"{actual.source} lacks the loads of {_listed(missing)}.")
    if past.filled is not None:  # a gap at the very end was filled from the day's first load
        past = past[: np.flatnonzero(~past.filled).max(initial=-1) + 1]
    if not len(past.between(start, end)):
        covered = window.describe_span((actual.timestamps[0], actual.timestamps[-1]), zone)
        raise InputError(
            f"{actual.source} has no history for {day}: it needs loads from "
            f"{window.describe_span((start, end), zone)}, and they run from {covered}. "
            "Choose another --day, or add those loads."
        )
    past = without_spikes(past, settings.loads)
    placement = place(past, inputs.grid, settings.loads)
    warnings = [*inputs.warnings, *actual.warnings, *placement.warnings]
    if missing := window.missing_hours(past, start, due, zone):
        warnings.append(f"The history for {day} lacks {_listed(missing)}.")
    return replace(
        inputs,
        history=placement.snapshots(past.between(start, end)),
        series=placement.series,
        scaling=placement.scaling,
        warnings=tuple(warnings),
    )


def _due_span(settings: Settings, day: date, timezone: str) -> window.Span:
    """Return the newest day of loads that a scheduled run waits for, on the local clock."""
    midnight = window.local_time(window.day_bounds(day, timezone)[0], timezone)
    end = midnight - timedelta(hours=settings.schedule.lag_hours)
    first, last = (
        np.datetime64(moment.astimezone(UTC).replace(tzinfo=None), "ns")
        for moment in (end - timedelta(days=1), end)
    )
    return first, last


def _with_forecast(
    inputs: DayInputs, day: date, forecast: LoadTable, settings: Settings, strict: bool
) -> DayInputs:
    start, end = window.day_bounds(day, inputs.timezone)
    table = forecast.between(start, end)
    warnings = [*inputs.warnings, *forecast.warnings]
    if missing := window.missing_hours(table, start, end, inputs.timezone):
        lack = f"{forecast.source} lacks the forecast for {_listed(missing)}."
        if strict or not len(table):
            raise LateDataError(f"{lack} Give a forecast that covers {day}.")
        warnings.append(lack)
    placement = place(table, inputs.grid, settings.loads, inputs.scaling)
    return replace(
        inputs,
        forecast=placement.snapshots(table),
        series=inputs.series or placement.series,
        scaling=placement.scaling if inputs.scaling is None else inputs.scaling,
        warnings=tuple(dict.fromkeys([*warnings, *placement.warnings])),
    )


def _listed(spans: list[str]) -> str:
    more = len(spans) - _SPANS_NAMED
    return ", ".join(spans[:_SPANS_NAMED]) + (f" and {more} more stretches" if more > 0 else "")
