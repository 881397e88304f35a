"""What varies beside the loads, as the settings' files give it: units, outages and shunts."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from dailyopf.run.sources import generators_from, outages_from
from dailyopf.store.local_day import day_of_each
from dailyopf.store.naming import for_days
from dailyopf.store.settings import Settings
from opfcore.arrays import Floats, fingerprint, join
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.inputs.generators.table import GeneratorTable
from opfcore.inputs.loads.table import Times
from opfcore.inputs.loads.window import clock, day_bounds
from opfcore.inputs.outages import Outages
from opfcore.inputs.shunts import read_shunts
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Operations:
    """A part that is None leaves the snapshots as they are."""

    generators: GeneratorTable | None = None
    outages: Outages | None = None
    shunts: SwitchedShunts | None = None
    # With a plan, the zone of its days. Each then has the outages that were known before it.
    plan_timezone: str | None = None
    notes: tuple[str, ...] = ()

    @property
    def warnings(self) -> list[str]:
        """What the files' readers doubted, and what is left out of them."""
        parts = [part for part in (self.generators, self.outages) if part is not None]
        return [*(warning for part in parts for warning in part.warnings), *self.notes]

    def apply(self, snapshots: Snapshots) -> Snapshots:
        """Return the snapshots with what holds at their time stamps."""
        outages, zone = self.outages, self.plan_timezone
        if outages is not None and zone and len(snapshots):
            outages = _as_known_before(outages, local_days(snapshots.timestamps, zone), zone)
        for part in (self.generators, outages):
            if part is not None:
                snapshots = part.apply(snapshots)
        return snapshots if self.shunts is None else replace(snapshots, shunts=self.shunts)


def read_operations(
    settings: Settings, grid: Grid, days: Collection[date], timezone: str, *, is_plan: bool
) -> Operations:
    """Read the files for some days. The units are the settings' generators, or their plan."""
    units = for_days(settings.plan if is_plan else settings.generators, days)
    outages = for_days(settings.outages, days)
    found = Operations(
        generators_from(units, grid, settings, timezone) if units else None,
        outages_from(outages, grid, settings, timezone) if outages else None,
        chosen_shunts(settings, grid, days),
    )
    if not is_plan or found.generators is None or found.outages is None:
        return found
    first, end = found.generators.span
    days = days or local_days(np.arange(first, end, np.timedelta64(1, "h")), timezone)
    return replace(found, plan_timezone=timezone, notes=_unforeseen(found.outages, days, timezone))


def _as_known_before(outages: Outages, days: Collection[date], timezone: str) -> Outages:
    """Return, within each of the days, the outages as they could be known before that day."""
    parts = []
    for day in days:
        start, end = day_bounds(day, timezone)
        rows = outages.between(start, end).known_before(start).rows
        parts.append(replace(rows, start=np.maximum(rows.start, start), end=np.fmin(rows.end, end)))
    return replace(outages, rows=join(parts))


def _unforeseen(outages: Outages, days: Collection[date], timezone: str) -> tuple[str, ...]:
    starts = outages.rows.start[~outages.rows.planned]
    starts = starts[np.array([day in days for day in day_of_each(starts, timezone)], bool)]
    if not len(starts):
        return ()
    return (
        f"{outages.source}: a plan cannot know of an unplanned outage on the day that it starts, "
        f"so there it is left out ({len(starts):,} in all, the first at "
        f"{clock(starts.min(), timezone)}). For the day as it was, give --generators.",
    )


def chosen_shunts(settings: Settings, grid: Grid, days: Collection[date]) -> SwitchedShunts | None:
    """Return the switched shunts, or None if the settings make no choice."""
    if settings.switched_shunts is None:
        return None
    first, *others = for_days([settings.switched_shunts], days)
    shunts = read_shunts(first, grid)
    for other in others:
        if fingerprint(read_shunts(other, grid)) != fingerprint(shunts):
            raise InputError(
                f"The loads span days with different switched shunts, {first} and {other}. "
                "Solve one day at a time, or name one file with --switched-shunts."
            )
    return shunts


def local_days(times: Times, timezone: str) -> set[date]:
    """Return the days on which some times fall, on the clock of a zone."""
    return set(day_of_each(times, timezone))


def require_cover(generators: GeneratorTable, grid: Grid, times: Times) -> None:
    """Raise the table's own error for the first time that it lacks."""
    if len(lacking := times[~generators.covers(times)]):
        generators.apply(nominal_at(grid, lacking[:1]))


def nominal_at(grid: Grid, times: Times) -> Snapshots:
    """Return the case's own loads at each of some times."""
    return replace(Snapshots.nominal(grid)[np.zeros(len(times), int)], timestamps=times)


def supply_by_snapshot(grid: Grid, snapshots: Snapshots) -> tuple[Floats, Floats]:
    """Return the least and the most MW that the units that are on can serve, losses aside."""
    conditions = Conditions.of(grid, snapshots)
    fixed = np.full(len(snapshots), conditions.grid.buses.p_fixed.sum())
    least, most = (p.sum(axis=-1) + fixed for p in (conditions.p_min, conditions.p_max))
    return least * grid.base_mva, most * grid.base_mva
