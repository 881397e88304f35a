"""The operating day as it can be expected the day before: its units, outages and shunts."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from dailyopf.run.inputs import DayInputs
from dailyopf.run.operations import chosen_shunts, nominal_at, require_cover, supply_by_snapshot
from dailyopf.run.sources import arrived, generators_from, outages_from
from dailyopf.store.faults import LateDataError
from dailyopf.store.naming import for_days
from dailyopf.store.settings import Settings
from opfcore.arrays import Ints
from opfcore.errors import InputError
from opfcore.formats.tables.names import listing
from opfcore.inputs.elements import unit_label
from opfcore.inputs.generators.table import GeneratorTable
from opfcore.inputs.loads import window
from opfcore.inputs.loads.table import Times
from opfcore.inputs.outages import Outages
from opfcore.learning.stages import default_shunts
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.supply import Supply, short_by_outages

_DAY, _HOUR, _FINEST_STEP = (np.timedelta64(minutes, "m") for minutes in (1440, 60, 5))
_INSTANT = np.timedelta64(1, "ns")
_LOSSES = 0.03  # of the load, for which a made-up profile leaves room


def with_expected_day(inputs: DayInputs, settings: Settings, due: window.Span | None) -> DayInputs:
    """Add what the settings give beside the loads. `due` is what a scheduled run waits for."""
    day, loads = inputs.day, inputs.history
    shunts = chosen_shunts(settings, inputs.grid, [day] if day else [])
    shunts = shunts or default_shunts(inputs.grid, settings.training)
    if shunts is not None and len(shunts.bus):
        inputs = replace(inputs, shunts=shunts)
    if not settings.timed_inputs:
        return inputs
    if day is None:
        raise InputError(
            f"The {' and '.join(settings.timed_inputs)} belong to certain days, and no operating "
            "day is known. Give --loads or --day."
        )
    past = None
    if settings.generators:
        inputs, past = _with_past_units(inputs, day, settings, due)
    if settings.plan:
        inputs = _with_plan(inputs, day, settings, loads, past)
    elif past and inputs.history and inputs.forecast:
        inputs = replace(inputs, forecast=_with_similar_units(inputs.forecast, inputs.history))
    return _with_outages(inputs, day, settings) if settings.outages else inputs


def past_generator_sources(settings: Settings, day: date) -> list[str]:
    """Return the sources of the units' history.

    A file named for a day holds that day, or what was known before it. So the operating day's own
    is read too, though only for earlier times.
    """
    days = [day - timedelta(back) for back in range(settings.sampling.history_days, -1, -1)]
    return arrived(settings.generators, days)


def _with_past_units(
    inputs: DayInputs, day: date, settings: Settings, due: window.Span | None
) -> tuple[DayInputs, GeneratorTable | None]:
    """Keep the history that the generator files cover. A run with a plan can do without any."""
    history, zone = inputs.history, inputs.timezone
    sources = past_generator_sources(settings, day)
    if not sources and settings.plan:
        return _warned(inputs, f"{listing(settings.generators, longest=1000)}: no file yet."), None
    sources = sources or for_days(settings.generators, [day - timedelta(1)])
    table = generators_from(sources, inputs.grid, settings, zone)
    inputs = _warned(inputs, *table.warnings)
    if history is None:
        if settings.plan:
            return inputs, table
        raise InputError(
            f"{table.source}: past generators need the loads of the same hours. Give --loads too, "
            "or give the operating day's units with --plan."
        )
    times = history.timestamps
    covered = table.covers(times)
    if not settings.plan:
        awaited = times[(times >= due[0]) & (times < due[1])] if due else times[:0]
        _require_arrived(table, inputs, awaited if covered.any() else times)
    if not covered.all():
        inputs = _warned(
            inputs,
            f"{table.source} lacks the units of {np.sum(~covered):,} of the history's "
            f"{len(times):,} snapshots, first at {window.clock(times[~covered][0], zone)}. "
            "Those are left out.",
        )
    if covered.any():
        inputs = replace(inputs, history=table.apply(history[covered]))
    return inputs, table


def _with_plan(
    inputs: DayInputs,
    day: date,
    settings: Settings,
    history: Snapshots | None,
    past: GeneratorTable | None,
) -> DayInputs:
    plan = generators_from(for_days(settings.plan, [day]), inputs.grid, settings, inputs.timezone)
    inputs = _warned(inputs, *plan.warnings)
    if past and (lacking := [name for name in past.quantities if name not in plan.quantities]):
        inputs = _warned(
            inputs,
            f"{plan.source} has no {listing(lacking)}, which the past generators have. "
            "The day is learned with the case's values for that.",
        )
    if inputs.forecast is not None:
        _require_arrived(plan, inputs, inputs.forecast.timestamps)
        return replace(inputs, forecast=plan.apply(inputs.forecast), planned=True)
    times = _times_of(day, inputs.timezone, np.clip(plan.interval, _FINEST_STEP, _HOUR))
    _require_arrived(plan, inputs, times)
    origin = "the latest loads at the same time of day" if history else "the case's own loads"
    return replace(
        _warned(inputs, f"There is no forecast, so the plan is learned with {origin}."),
        forecast=_with_likely_loads(inputs, plan, times, history),
        planned=True,
    )


def _with_likely_loads(
    inputs: DayInputs, plan: GeneratorTable, times: Times, history: Snapshots | None
) -> Snapshots:
    """Stand in for a forecast, scaled wherever the planned units could not serve it."""
    if history:
        loads = history[[_same_time_of_day(history, time)[-1] for time in times]]
        loads = Snapshots(loads.p_mw, loads.q_mvar, times)
    else:
        loads = nominal_at(inputs.grid, times)
    planned = plan.apply(loads)
    least, most = supply_by_snapshot(inputs.grid, planned)
    total = loads.p_mw.sum(axis=1, where=inputs.grid.buses.in_service)
    served = np.clip(total, least, most / (1 + _LOSSES))
    factor = np.divide(served, total, out=np.ones(len(total)), where=total > 0)[:, None]
    return replace(planned, p_mw=loads.p_mw * factor, q_mvar=loads.q_mvar * factor)


def _with_similar_units(forecast: Snapshots, history: Snapshots) -> Snapshots:
    """Stand in for a plan: the units of the past day whose load at that time was nearest."""
    past_mw, rows = history.p_mw.sum(axis=1), []
    for time, total in zip(forecast.timestamps, forecast.p_mw.sum(axis=1), strict=True):
        alike = _same_time_of_day(history, time)
        rows.append(alike[np.abs(past_mw[alike] - total).argmin()])
    return replace(
        history[rows], p_mw=forecast.p_mw, q_mvar=forecast.q_mvar, timestamps=forecast.timestamps
    )


def _with_outages(inputs: DayInputs, day: date, settings: Settings) -> DayInputs:
    """Put the day's known outages on all that is learned from, by the time of day."""
    grid, zone = inputs.grid, inputs.timezone
    start, end = window.day_bounds(day, zone)
    every = outages_from(for_days(settings.outages, [day]), grid, settings, zone)
    known = every.between(start, end).known_before(start)
    # A day on which nothing is out must make the same kind of model, to start the next one from.
    known = replace(known, fields=known.fields | {"closed"})

    def on_the_day(snapshots: Snapshots) -> Snapshots:
        return replace(snapshots, timestamps=start + (snapshots.timestamps - start) % _DAY)

    past, forecast = inputs.history, inputs.forecast
    if past is None and forecast is None:
        forecast = nominal_at(grid, _times_of(day, zone, _HOUR))
    history = past and on_the_day(past)
    learned = [some for some in (forecast, None if inputs.planned else history) if some]
    return replace(
        _warned(inputs, *every.warnings, *_unsupplied(known, learned, day, zone)),
        history=history and past and replace(known.apply(history), timestamps=past.timestamps),
        forecast=forecast and known.apply(forecast),
        known_outages=len(known),
    )


def _unsupplied(known: Outages, learned: list[Snapshots], day: date, timezone: str) -> list[str]:
    """Name the outages that leave load without supply. Refuse them if they do so all day."""
    grid = known.grid
    short = [short_by_outages(grid, known.apply(some), some) for some in learned if len(known)]
    # Where the forecast has no load there, it is known to be off, and the history is passed over.
    if not (short and short[0].any()):
        return []
    some, rows = learned[0], short[0]
    times = some.timestamps[rows]
    first = Conditions.of(grid, known.apply(some[rows][[times.argmin()]]))
    supply, out = Supply(first.grid), known.between(times.min(), times.min() + _INSTANT).rows
    inside = first.grid.buses.number[supply.unmatched_island(first[0])]
    units = np.unique(out.element[out.of_unit])
    units = units[np.isin(grid.buses.number[grid.generators.bus[units]], inside)]
    cause = f"At {window.clock(times.min(), timezone)}, {supply.explain(first[0])}"
    if len(units):
        cause += f", with the outage of {listing([unit_label(grid, row) for row in units], 6)}"
    if all(map(np.all, short)):
        raise InputError(
            f"{known.source}: its outages leave load without supply all through {day}, so there "
            f"is no dispatch to learn from. {cause}. Correct the outage, or give a --forecast "
            "without the load that will be off. `dailyopf solve --relax` dispatches the rest."
        )
    return [
        f"{known.source}: its outages leave load without supply for part of {day}, which the "
        f"model cannot answer. {cause}."
    ]


def _require_arrived(table: GeneratorTable, inputs: DayInputs, times: Times) -> None:
    try:
        require_cover(table, inputs.grid, times)
    except InputError as error:
        raise LateDataError(str(error)) from None


def _same_time_of_day(history: Snapshots, time: np.datetime64) -> Ints:
    """Return the rows that are nearest to it on the clock, oldest first."""
    apart = (time - history.timestamps) % _DAY
    apart = np.minimum(apart, _DAY - apart)
    return np.flatnonzero(apart < apart.min() + np.timedelta64(1, "m"))


def _times_of(day: date, timezone: str, step: np.timedelta64) -> Times:
    return np.arange(*window.day_bounds(day, timezone), step)


def _warned(inputs: DayInputs, *warnings: str) -> DayInputs:
    return replace(inputs, warnings=tuple(dict.fromkeys([*inputs.warnings, *warnings])))
