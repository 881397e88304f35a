"""From a request to the snapshots that each version is to answer."""

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cache, cached_property
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from dailyopf.run.model_on_case import security_warnings
from dailyopf.service.contingencies import SecurityChoice
from dailyopf.service.follower import Follower
from dailyopf.service.queues import size_of
from dailyopf.service.refusal import NOT_FOUND, TOO_LARGE, UNAVAILABLE, Refusal
from dailyopf.service.schema import DispatchRequest, Outage, Shunts
from dailyopf.service.versions import Loaded
from dailyopf.store.routing import BY_DAY, versions_for
from dailyopf.store.settings import Settings
from opfcore.arrays import Floats, Ints, fingerprint, flatten
from opfcore.dispatch.options import Options
from opfcore.errors import InputError
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts
from opfcore.inputs.from_arrays import require_usable, snapshots_from_arrays, with_operations
from opfcore.inputs.loads.table import Times
from opfcore.inputs.outages import OutageRows, Outages
from opfcore.kernels.threads import stop_if_abandoned
from opfcore.problem.penalties import Penalties
from opfcore.problem.snapshots import Snapshots
from opfcore.solvers.catalog import solver_kind

# Snapshots times outages. It bounds the answer too, which can have a row for each.
MAX_OUTAGES_SOLVED = 2_000_000
# A batch has about this many buses in all, so a large request keeps another waiting for little.
BUSES_A_BATCH, MIN_BATCH, MAX_BATCH = 2**16, 8, 256
OUTAGE_BUSES_A_TURN = 2**24  # outages times buses in one turn of a check, which is about a second
OUTAGES_A_SNAPSHOT = 256  # checking so many takes about as long as a dispatch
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
    def batch_size(self) -> int:
        """How many snapshots of its kind are answered at a time."""
        return _batch_size(self.loaded, self.options)

    @cached_property
    def kind(self) -> Hashable:
        """Jobs of one kind can be answered as one batch."""
        shunts, arrays = self.snapshots.shunts, flatten(replace(self.snapshots, shunts=None))
        fields = tuple((name, array.shape[1:]) for name, array in arrays.items())
        choices = self.options, self.exact, self.raw, self.flows
        return self.loaded, choices, fields, shunts and fingerprint(shunts)


class _Route(NamedTuple):
    """The rows of a request that one version answers, on one case and with one list of outages."""

    loaded: Loaded
    options: Options
    rows: Ints


@dataclass(frozen=True, eq=False)
class Order:
    """A request that has been understood. Its snapshots are formed a part at a time.

    They can take many times the memory of the request, which may give one row for them all.
    """

    routes: list[_Route]
    tables: Mapping[tuple[str, str], Floats]  # by group and name. The loads' group has no name.
    times: Times
    outages: Outages | None
    shunts: SwitchedShunts | None
    flags: tuple[bool, bool, bool]  # the last fields of a job
    only: list[Job] | None = None  # all its jobs, if it has just one part

    @property
    def count(self) -> int:
        """The number of snapshots."""
        return len(self.times)

    @cached_property
    def parts(self) -> list[range]:
        """Runs of rows, each of which is one batch at most."""
        size = min(_batch_size(route.loaded, route.options) for route in self.routes)
        return [range(first, min(first + size, self.count)) for first in range(0, self.count, size)]

    @cached_property
    def size(self) -> int:
        """The class of its work, by a rough guess."""
        work = 0.0
        for loaded, options, rows in self.routes:
            slow = options.security, options.secure, not solver_kind(options.solver).batched
            each = 8 ** sum(map(bool, slow)) * (1 + _outage_count(options) / OUTAGES_A_SNAPSHOT)
            work += len(rows) * loaded.model.grid.bus_count * each
        return size_of(work)

    @cached_property
    def bytes(self) -> int:
        """The memory of its arrays."""
        lists = {route.options.security for route in self.routes}
        records = filter(None, [self.outages and self.outages.rows, *lists])
        arrays = [array for record in records for array in flatten(record).values()]
        return sum(array.nbytes for array in (*arrays, *self.tables.values()))

    @cached_property
    def warnings(self) -> list[str]:
        """The doubts about its answer."""
        found: list[str] = []
        for loaded, options, _ in self.routes:
            found += [loaded.fault] if loaded.fault else []
            found += security_warnings(options.security, loaded.model.grid, loaded.on_case)
        return list(dict.fromkeys(found))

    def jobs(self, part: range) -> list[Job]:
        """Form and check the snapshots of one part."""
        stop_if_abandoned()
        jobs = []
        for loaded, options, rows in self.routes:
            if len(rows := rows[(part.start <= rows) & (rows < part.stop)]):
                try:
                    snapshots = self._snapshots(loaded, rows)
                except InputError as error:
                    raise InputError(self._of_the_whole(str(error), rows)) from None
                jobs.append(Job(loaded, rows, snapshots, options, *self.flags))
        return jobs

    def _snapshots(self, loaded: Loaded, rows: Ints) -> Snapshots:
        grid, times = loaded.model.grid, self.times[rows]
        given: dict[str, dict[str, Any]] = {}
        for (group, name), table in self.tables.items():
            is_each = table.ndim == 2 and len(table) == self.count
            given.setdefault(group, {})[name] = table[rows] if is_each else table
        snapshots = snapshots_from_arrays(grid, given[""]["p_mw"], given[""].get("q_mvar"))
        snapshots = with_operations(grid, snapshots, given.get("generators"), given.get("branches"))
        if self.outages:
            some_time = np.where(np.isnat(times), self.outages.rows.start[0], times)
            snapshots = self.outages.apply(replace(snapshots, timestamps=some_time))
        shunts = self.shunts or loaded.model.switched_shunts
        snapshots = replace(snapshots, timestamps=times, shunts=shunts)
        require_usable(grid, snapshots)
        return snapshots

    def _of_the_whole(self, message: str, rows: Ints) -> str:
        """The library counts the snapshots that it was given, and the client counts its own."""
        message = message.replace(f"({len(rows)}, ", f"({self.count}, ")
        return re.sub(
            r"^((?:[\w ]+ in s|S)napshot )(\d+)",
            lambda found: f"{found[1]}{rows[int(found[2])]}",
            message,
        )


def order_for(request: DispatchRequest, follower: Follower, settings: Settings) -> Order:
    """Check a whole request, and share its snapshots among the versions."""
    count = len(request.p_mw) if len(request.p_mw) and np.ndim(request.p_mw[0]) else 1
    if count > (most := settings.service.max_snapshots):
        raise Refusal(TOO_LARGE, f"p_mw has over {most:,} snapshots. Send it in parts.")
    options, (times, chosen) = _options(request, settings), _routed(request, follower, count)
    grid = next(iter(chosen)).model.grid
    if any(loaded.model.grid.fingerprint != grid.fingerprint for loaded in chosen):
        raise InputError("timestamps: Their days have different grids. Send one day at a time.")
    routes, choice = [], SecurityChoice.of(request, settings)
    for version, its_rows in chosen.items():
        for loaded, on_case in follower.cases.split(version, times, its_rows):
            for security, rows in choice.split(loaded, times, on_case):
                if security and loaded.fault:  # its own ratings may be out of date
                    raise Refusal(UNAVAILABLE, f"No outage can be checked. {loaded.fault}")
                routes.append(_Route(loaded, replace(options, security=security), rows))
    solved = sum(len(route.rows) * _outage_count(route.options) for route in routes)
    if solved > MAX_OUTAGES_SOLVED:
        raise Refusal(
            TOO_LARGE,
            f"contingencies: The snapshots have {solved:,} outages in all, which is over "
            f"{MAX_OUTAGES_SOLVED:,}. Send it in parts.",
        )
    asked = request.switched_shunts
    columns = dict(asked) if isinstance(asked, Shunts) else asked
    order = Order(
        routes,
        dict(_tables(request, count)),
        times,
        _outages(grid, times, request.outages),
        with_operations(grid, Snapshots.nominal(grid), switched_shunts=columns).shunts,
        (request.exact, request.raw, request.flows),
    )
    if len(order.parts) == 1:
        return replace(order, only=order.jobs(order.parts[0]))
    for part in order.parts:
        order.jobs(part)  # so that a fault in the last is found before the first is solved
    return order


def _outage_count(options: Options) -> int:
    return options.security.contingencies.count if options.security else 0


def _batch_size(loaded: Loaded, options: Options) -> int:
    buses = loaded.model.grid.bus_count
    size = min(max(BUSES_A_BATCH // buses, MIN_BATCH), MAX_BATCH)
    if outages := _outage_count(options):
        return min(max(OUTAGE_BUSES_A_TURN // (buses * outages), 1), size)
    return size


def _tables(request: DispatchRequest, count: int) -> Iterator[tuple[tuple[str, str], Floats]]:
    loads = {"p_mw": request.p_mw, "q_mvar": request.q_mvar}
    groups = {"": loads, "generators": request.generators, "branches": request.branches}
    for group, columns in groups.items():
        for name, values in (columns or {}).items():
            if values is None:
                continue
            place = f"{group}.{name}".removeprefix(".")
            try:
                table = np.asarray(values, float)
            except ValueError:
                raise InputError(f"{place} must be numbers, in rows of one length.") from None
            if len(np.atleast_2d(table)) not in ((1, count) if group else (count,)):
                raise InputError(
                    f"{place} has the shape {table.shape}, and p_mw has {count} rows. Give a row "
                    "for each snapshot."
                )
            yield (group, name), table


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
    found, zone = np.empty(len(times), "datetime64[ns]"), ZoneInfo(timezone)
    for row, time in enumerate(times):
        if (
            not _EARLIEST
            <= (aware := time if time.tzinfo else time.replace(tzinfo=zone))
            <= _LATEST
        ):
            raise InputError(f"{field}: Give times between the years 1900 and 2200.")
        found[row] = aware.astimezone(UTC).replace(tzinfo=None)
    return found


def _outages(grid: Grid, times: Times, outages: Iterable[Outage]) -> Outages | None:
    numbers = {"generator": grid.generators.number, "branch": grid.branches.number}
    rows_of = cache(lambda kind: {number: row for row, number in enumerate(numbers[kind].tolist())})
    untimed, lowest = np.isnat(times).any(), dict[tuple[Any, ...], float]()
    for place, outage in enumerate(outages):
        of_unit = outage.generator is not None
        if of_unit == (outage.branch is not None) or (of_unit and outage.rating_mva):
            raise InputError(
                f"outages[{place}]: Name a branch or a generator. Only a branch has a rating."
            )
        kind, number = ("generator", outage.generator) if of_unit else ("branch", outage.branch)
        if number not in rows_of(kind):
            raise InputError(f"outages[{place}].{kind}: {grid.name} has no {kind} {number}.")
        if (outage.start or outage.end) and untimed:
            raise InputError(f"outages[{place}]: A start or an end needs timestamps.")
        if outage.start and outage.end and outage.end <= outage.start:
            raise InputError(f"outages[{place}].end: It must come after the start.")
        # Those that differ only in their rating count as one, so a long list takes little memory.
        span, rating = (outage.start or _EARLIEST, outage.end or _LATEST), outage.rating_mva
        key = *span, rows_of(kind)[number], of_unit, rating is None
        lowest[key] = min(rating or np.nan, lowest.get(key, np.inf))
    if not lowest:
        return None
    starts, ends, elements, of_units = ([key[at] for key in lowest] for at in range(4))
    rows = OutageRows(
        _in_utc("outages", starts),
        _in_utc("outages", ends),
        np.array(elements),
        np.array(of_units),
        np.array([*lowest.values()]),
        np.ones(len(lowest), bool),
    )
    return Outages(grid, rows, frozenset(rows.fields.tolist()))
