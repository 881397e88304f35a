"""From a request to the snapshots that each version is to answer."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from dailyopf.service.contingencies import SecurityChoice
from dailyopf.service.follower import Follower
from dailyopf.service.refusal import NOT_FOUND, TOO_LARGE, UNAVAILABLE, Refusal
from dailyopf.service.schema import DispatchRequest, Outage, Shunts
from dailyopf.service.versions import Loaded
from dailyopf.store.routing import BY_DAY, versions_for
from dailyopf.store.settings import Settings
from opfcore.arrays import Ints, fingerprint, flatten
from opfcore.dispatch.options import Options
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.inputs.from_arrays import require_usable, snapshots_from_arrays, with_operations
from opfcore.inputs.loads.table import Times
from opfcore.inputs.outages import OutageRows, Outages
from opfcore.problem.penalties import Penalties
from opfcore.problem.snapshots import Snapshots

# Snapshots times outages. It bounds the answer too, which can have a row for each.
MAX_OUTAGES_SOLVED = 2_000_000
_EARLIEST, _LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(2200, 1, 1, tzinfo=UTC)


@dataclass(frozen=True, eq=False)
class Job:
    """Some of a request's snapshots, and the version that they go to."""

    loaded: Loaded
    rows: Ints  # in the request
    snapshots: Snapshots
    options: Options
    exact: bool
    raw: bool
    flows: bool

    def part(self, places: Ints | slice) -> "Job":
        """Return the job for some of its snapshots."""
        return replace(self, rows=self.rows[places], snapshots=self.snapshots[places])

    @property
    def outage_count(self) -> int:
        """How many outages each snapshot is checked against."""
        return self.options.security.contingencies.count if self.options.security else 0

    @cached_property
    def kind(self) -> Hashable:
        """Jobs of one kind can be answered as one batch."""
        shunts, arrays = self.snapshots.shunts, flatten(replace(self.snapshots, shunts=None))
        fields = tuple((name, array.shape[1:]) for name, array in arrays.items())
        choices = self.options, self.exact, self.raw, self.flows
        return self.loaded, choices, fields, shunts and fingerprint(shunts)


def jobs_for(request: DispatchRequest, follower: Follower, settings: Settings) -> list[Job]:
    """Check a request, and share its snapshots among the versions."""
    count = len(request.p_mw) if len(request.p_mw) and np.ndim(request.p_mw[0]) else 1
    if count > (most := settings.service.max_snapshots):
        raise Refusal(TOO_LARGE, f"p_mw has over {most:,} snapshots. Send it in parts.")
    options, (times, chosen) = _options(request, settings), _routed(request, follower, count)
    grid = next(iter(chosen)).model.grid
    if any(loaded.model.grid.fingerprint != grid.fingerprint for loaded in chosen):
        raise InputError("timestamps: Their days have different grids. Send one day at a time.")
    snapshots = replace(snapshots_from_arrays(grid, request.p_mw, request.q_mvar), timestamps=times)
    shunts = request.switched_shunts
    columns = dict(shunts) if isinstance(shunts, Shunts) else shunts
    snapshots = with_operations(grid, snapshots, request.generators, request.branches, columns)
    if request.outages:
        snapshots = _with_outages(grid, snapshots, request.outages)
    require_usable(grid, snapshots)
    jobs, choice = [], SecurityChoice.of(request, settings)
    for loaded, its_rows in chosen.items():
        for security, rows in choice.split(loaded, times, its_rows):
            own = snapshots if len(rows) == count else snapshots[rows]
            own = replace(own, shunts=own.shunts or loaded.model.switched_shunts)
            asked = replace(options, security=security)
            jobs.append(Job(loaded, rows, own, asked, request.exact, request.raw, request.flows))
    if (solved := sum(len(job.rows) * job.outage_count for job in jobs)) > MAX_OUTAGES_SOLVED:
        raise Refusal(
            TOO_LARGE,
            f"contingencies: The snapshots have {solved:,} outages in all, which is over "
            f"{MAX_OUTAGES_SOLVED:,}. Send it in parts.",
        )
    return jobs


def _options(request: DispatchRequest, settings: Settings) -> Options:
    if not request.raw:
        return Options(
            request.solver or settings.training.solver,
            request.exact or (settings.prices if request.prices is None else request.prices),
            settings.relax if request.relax is None else request.relax,
            settings.penalties.model_copy(
                update=(request.penalties or Penalties()).model_dump(exclude_unset=True)
            ),
        )
    if request.exact or request.prices or request.relax:
        raise InputError("raw: It leaves out the solver, which exact, prices and relax need.")
    return Options()


def _routed(
    request: DispatchRequest, follower: Follower, count: int
) -> tuple[Times, dict[Loaded, Ints]]:
    """Return the snapshots' times, and the rows that each version takes."""
    versions = follower.versions_of(request.grid)
    lineup, may_load = versions.lineup, not follower.registry_fault
    if isinstance(request.model, int):
        if request.model not in lineup.entries:
            raise Refusal(NOT_FOUND, f"model: {versions.name} has no version {request.model}.")
        usual = versions.ready(lineup.entries[request.model], may_load)
    else:
        usual = lineup.champion
    if usual is None:
        raise Refusal(UNAVAILABLE, " ".join(follower.health().problems) or "It does not load.")
    times = np.full(count, "NaT", "datetime64[ns]")
    if request.timestamps is not None:
        if len(request.timestamps) != count:
            raise InputError(
                f"timestamps: There are {len(request.timestamps)}, for {count} snapshots."
            )
        times = _in_utc("timestamps", request.timestamps, usual.timezone)
    days = lineup.days if request.model == BY_DAY else {}
    numbers, chosen = versions_for(times, usual.timezone, days, usual.entry.version), {}
    for number in set(numbers.tolist()) - {usual.entry.version}:
        if loaded := versions.ready(lineup.entries[number], may_load):
            chosen[loaded] = np.flatnonzero(numbers == number)
        else:
            numbers[numbers == number] = usual.entry.version
    rest = np.flatnonzero(numbers == usual.entry.version)
    return times, chosen | ({usual: rest} if len(rest) else {})


def _in_utc(field: str, times: Sequence[datetime], timezone: str = "UTC") -> Times:
    aware = [time if time.tzinfo else time.replace(tzinfo=ZoneInfo(timezone)) for time in times]
    if not all(_EARLIEST <= time <= _LATEST for time in aware):
        raise InputError(f"{field}: Give times between the years 1900 and 2200.")
    return np.array([time.astimezone(UTC).replace(tzinfo=None) for time in aware], "datetime64[ns]")


def _with_outages(grid: Grid, snapshots: Snapshots, outages: Sequence[Outage]) -> Snapshots:
    times, elements = snapshots.timestamps, []
    for place, outage in enumerate(outages):
        of_unit = outage.generator is not None
        if of_unit == (outage.branch is not None) or (of_unit and outage.rating_mva):
            raise InputError(
                f"outages[{place}]: Name a branch or a generator. Only a branch has a rating."
            )
        kind, number = ("generator", outage.generator) if of_unit else ("branch", outage.branch)
        numbers = (grid.generators if of_unit else grid.branches).number.tolist()
        if number not in numbers:
            raise InputError(f"outages[{place}].{kind}: {grid.name} has no {kind} {number}.")
        if (outage.start or outage.end) and np.isnat(times).any():
            raise InputError(f"outages[{place}]: A start or an end needs timestamps.")
        if outage.start and outage.end and outage.end <= outage.start:
            raise InputError(f"outages[{place}].end: It must come after the start.")
        elements.append(numbers.index(number))
    rows = OutageRows(
        _in_utc("outages", [outage.start or _EARLIEST for outage in outages]),
        _in_utc("outages", [outage.end or _LATEST for outage in outages]),
        np.array(elements),
        np.array([outage.generator is not None for outage in outages]),
        np.array([outage.rating_mva for outage in outages], float),
        np.ones(len(outages), bool),
    )
    timed = replace(snapshots, timestamps=np.where(np.isnat(times), rows.start.min(), times))
    return replace(
        Outages(grid, rows, frozenset(rows.fields.tolist())).apply(timed), timestamps=times
    )
