"""Everything that a day's model may learn from, read and checked before any work starts."""

from dataclasses import dataclass, replace
from datetime import UTC, date, timedelta
from functools import cached_property
from pathlib import Path

import numpy as np

from dailyopf.store.faults import LateDataError
from dailyopf.store.home import Home
from dailyopf.store.keys import key_of
from dailyopf.store.naming import for_day, model_name, varies_by_day, with_home_grid
from dailyopf.store.records import Curve
from dailyopf.store.settings import Settings
from dailyopf.tasks.sources import example_table, grid_from, table_from
from opfcore.arrays import fingerprint
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.learning.device import choose_device
from opfcore.loads import window
from opfcore.loads.example import EXAMPLE_DAY, EXAMPLE_GRID
from opfcore.loads.placement import place
from opfcore.loads.snapshots import Snapshots
from opfcore.loads.spikes import without_spikes
from opfcore.loads.table import LoadTable

_CURVE_POINTS = 1500
_SPANS_NAMED = 6


@dataclass(frozen=True, eq=False)
class Request:
    """What was asked for, with the grid and the model's name settled."""

    settings: Settings
    grid: str
    name: str
    is_example: bool

    @classmethod
    def of(cls, home: Home, settings: Settings) -> "Request":
        """A grid that was left out is the home's only one, or else the example's."""
        known = with_home_grid(home, settings)
        grid = known.grid or EXAMPLE_GRID
        bare = not (settings.grid or settings.loads.files or settings.forecast)
        name = known.name or model_name(grid)
        settled = known.model_copy(update={"grid": grid})
        return cls(settled, grid, name, is_example=bare and grid == EXAMPLE_GRID)

    def actual_loads(self) -> LoadTable | None:
        """Return all the actual loads, of any day."""
        if self.is_example:
            return example_table()
        files = self.settings.loads.files
        return table_from(files, self.settings) if files else None


@dataclass(frozen=True, eq=False)
class Inputs:
    """The grid, and loads from before the day. Without history or forecast, draws are uniform."""

    day: date | None
    timezone: str
    grid: Grid
    history: Snapshots | None = None
    forecast: Snapshots | None = None
    series: tuple[str, ...] = ()
    scaling: dict[str, float] | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def data_hash(self) -> str:
        """A hash of the loads as placed on the grid, whatever files they came from."""
        parts = (self.history, self.forecast)
        return key_of([None if loads is None else fingerprint(loads) for loads in parts])


def read_inputs(request: Request, day: date | None = None, *, strict: bool = False) -> Inputs:
    """Read a day's inputs. With `strict`, the newest loads that are due must all be there."""
    settings = request.settings
    warnings: list[str] = []
    choose_device(settings.training.device, warnings.append)
    actual = request.actual_loads()
    zone = settings.timezone or (actual.timezone if actual else settings.loads.timezone)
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
    inputs = Inputs(day, zone or "UTC", grid_from(source), warnings=tuple(warnings))
    if day and actual is not None:
        inputs = _with_history(inputs, day, actual, request, strict)
    if day and forecast is not None:
        inputs = _with_forecast(inputs, day, forecast, settings, strict)
    return inputs


def total_load(loads: Snapshots | None) -> Curve:
    """Return the total load over time, thinned to what a chart can show."""
    if loads is None:
        return Curve()
    rows = slice(None, None, len(loads) // _CURVE_POINTS + 1)
    times = loads.timestamps[rows].astype("datetime64[us]").tolist()
    totals = loads.p_mw[rows].sum(axis=1, dtype=np.float64).round(3).tolist()
    return Curve(times=[time.replace(tzinfo=UTC) for time in times], total_mw=totals)


def _with_history(
    inputs: Inputs, day: date, actual: LoadTable, request: Request, strict: bool
) -> Inputs:
    settings, zone = request.settings, inputs.timezone
    start, end = window.history_bounds(day, zone, settings.sampling.history_days)
    # The cut comes first, so that neither scaling nor despiking sees the day itself.
    past = actual.between(None, end - actual.interval / 2)
    due = end
    if strict and not request.is_example:
        first_due, due = due_span(settings, day, zone)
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


def due_span(settings: Settings, day: date, timezone: str) -> window.Span:
    """Return the newest day of loads that a scheduled run waits for, on the local clock."""
    midnight = window.local_time(window.day_bounds(day, timezone)[0], timezone)
    end = midnight - timedelta(hours=settings.schedule.lag_hours)
    first, last = (
        np.datetime64(moment.astimezone(UTC).replace(tzinfo=None), "ns")
        for moment in (end - timedelta(days=1), end)
    )
    return first, last


def _with_forecast(
    inputs: Inputs, day: date, forecast: LoadTable, settings: Settings, strict: bool
) -> Inputs:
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
