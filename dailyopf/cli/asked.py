"""What `solve` is asked: the loads, with their units, outages, shunts and contingencies."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from dailyopf.cli.answerers import Answerer, Runs
from dailyopf.cli.daily_lists import DailyLists, are_daily
from dailyopf.cli.options import DayOptions
from dailyopf.run.model_on_case import security_warnings
from dailyopf.run.operations import (
    Operations,
    chosen_shunts,
    local_days,
    read_operations,
    require_cover,
)
from dailyopf.store.settings import Settings
from opfcore.errors import InputError
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.stream import LoadStream
from opfcore.problem.contingencies import Security
from opfcore.problem.snapshots import Snapshots

Chunk = tuple[Answerer, Snapshots, Security | None]


@dataclass(frozen=True)
class Asked:
    """Snapshots that are formed a chunk at a time, from files that have been checked through."""

    chunks: Iterator[Chunk]
    count: int
    timezone: str
    days: list[date]  # local ones; only those of the first piece if nothing depends on them
    warnings: list[str]


def asked_of(
    answerer: Answerer,
    loads: LoadStream | None,
    settings: Settings,
    options: DayOptions,
    *,
    rescale: bool,
    runs: Runs | None = None,
) -> Asked:
    """Return the loads' snapshots or, with no loads, the case as it stands.

    With `runs`, `answerer` is that of the first snapshot.
    """
    grid = answerer.grid
    if loads is None:
        shunts = chosen_shunts(settings, grid, []) or answerer.shunts
        case = replace(Snapshots.nominal(grid), shunts=shunts)
        if are_daily(settings):
            raise InputError(
                f"{settings.contingencies} depends on the day. Give --loads, or name one file with "
                "--contingencies."
            )
        security = DailyLists.read(settings, grid, []).first
        doubts = security_warnings(security, grid, answerer.on_case)
        return Asked(iter([(answerer, case, security)]), 1, settings.timezone or "UTC", [], doubts)
    zone, units = settings.timezone or loads.first.timezone, options.units(settings)
    placement = place(loads.first, grid, settings.loads, None if rescale else answerer.scaling)
    # All the times take another pass over a long file, which loads alone can be spared.
    by_time = units or settings.outages or settings.switched_shunts or are_daily(settings)
    tables = loads if by_time else [loads.first]
    times = np.concatenate([table.timestamps for table in tables])
    days = sorted(local_days(times, zone))
    operations = read_operations(settings, grid, days, zone, is_plan=options.is_plan)
    lists = DailyLists.read(settings, grid, days)
    try:
        if operations.generators is not None:
            require_cover(operations.generators, grid, times)
    except InputError as error:
        if options.generators or options.plan:
            raise
        raise InputError(f"{error} The settings name it, and --generators takes another.") from None

    def chunks() -> Iterator[Chunk]:
        placed, last = placement, answerer
        for table in loads:
            for own, run in runs(table.timestamps) if runs else [(answerer, slice(0, len(table)))]:
                if own is not last and not rescale:  # each version has its own scale factors
                    placed, last = place(loads.first, grid, settings.loads, own.scaling), own
                with_shunts = replace(operations, shunts=operations.shunts or own.shunts)
                for security, part in lists.runs(table.timestamps, run, zone):
                    size = own.chunk_with(security)
                    for start in range(part.start, part.stop, size):
                        rows = slice(start, min(start + size, part.stop))
                        yield own, with_shunts.apply(placed.snapshots(table, rows)), security

    warnings = [*loads.first.warnings, *placement.warnings, *operations.warnings]
    warnings += _not_given(answerer, operations)
    warnings += security_warnings(lists.first, grid, answerer.on_case)
    return Asked(chunks(), len(loads), zone, days, warnings)


def _not_given(answerer: Answerer, operations: Operations) -> list[str]:
    """An answer to the case's own units passes the check, and may be of no use on the day."""
    warnings = []
    if {"generators", "plan"} & {*answerer.learned_from} and operations.generators is None:
        warnings.append(
            "The model was trained on the units' commitment, limits or offers. With no "
            "--generators, every unit is as the case has it."
        )
    if "outages" in answerer.learned_from and operations.outages is None:
        warnings.append("The model was trained with outages. With no --outages, nothing is out.")
    return warnings
