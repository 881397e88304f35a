"""What answers `solve`: a registered model, or a solver alone."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache, partial

from dailyopf.cli.registry import opened_registry
from dailyopf.run.model_on_case import ModelOnCase, require_case_to_rate
from dailyopf.run.operations import local_days
from dailyopf.run.security import emergency_hash
from dailyopf.store import records
from dailyopf.store.home import Home
from dailyopf.store.naming import for_day, varies_by_day, with_home_grid
from dailyopf.store.settings import Settings
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.options import Options
from opfcore.dispatch.result import Dispatch
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.grid.model import Grid
from opfcore.grid.shunts import SwitchedShunts, marked_shunts
from opfcore.inputs.loads.stream import LoadStream
from opfcore.inputs.loads.table import Times
from opfcore.problem.contingencies import Contingencies, Security
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.status import EXACT_STATUSES, MODEL_STATUSES, RAW_STATUSES, Status
from opfcore.solvers.catalog import solver_kind

_ROWS_A_CHUNK = 1_500_000  # of the bus and branch tables together
_MIN_SNAPSHOTS, _MAX_SNAPSHOTS = 16, 1024
_IPOPT_SNAPSHOTS = 32  # it gains nothing from a batch, and progress shows between chunks
# Outages times the rows of a chunk. For every outage of 2,000 buses, that takes a few seconds.
_OUTAGE_ROWS_A_CHUNK, _MIN_CHECKED_SNAPSHOTS = 160_000_000, 4
_SAMPLE_OUTAGES = 8


@dataclass(frozen=True)
class Answerer:
    """A way to answer snapshots of one grid."""

    grid: Grid
    answer: Callable[[Snapshots, Security | None], Dispatch]
    statuses: tuple[Status, ...]
    chunk: int  # snapshots at a time
    scaling: Mapping[str, float] | None
    model: str | None = None
    version: int | None = None
    # So that this is not timed as solving.
    load_kernels: Callable[[Snapshots, Security | None], object] | None = None
    shunts: SwitchedShunts | None = None  # those that are switched unless others are chosen
    learned_from: tuple[str, ...] = ()  # the model's inputs beside the loads
    on_case: ModelOnCase | None = None  # None with no model

    def chunk_with(self, security: Security | None) -> int:
        """Return how many snapshots to answer at a time, so that progress shows between them."""
        if security is None:
            return self.chunk
        work = _rows(self.grid) * max(security.contingencies.count, 1)
        return min(self.chunk, max(_OUTAGE_ROWS_A_CHUNK // work, _MIN_CHECKED_SNAPSHOTS))


# From some times to who answers each run of them.
Runs = Callable[[Times], Iterator[tuple[Answerer, slice]]]


def model_answerer(
    home: Home, settings: Settings, which: str, loads: LoadStream | None, *, raw: bool = False
) -> Answerer:
    """Return a registered model."""
    if settings.contingency_list:
        require_case_to_rate(settings)
    with opened_registry(home) as registry:
        from dailyopf.store.catalog import open_model

        days = _days_of(settings.grid, loads, settings.timezone)
        stored, name, version = open_model(registry, settings, which, days)
        on_case = ModelOnCase(stored)
        if settings.grid:
            case = _case_on(settings.grid, days or [registry.entry(name, version).day], settings)
            on_case = ModelOnCase.of(stored, case)
    model = on_case.model
    options = Options(settings.training.solver) if raw else _options(settings)

    def answer(snapshots: Snapshots, security: Security | None) -> Dispatch:
        return model.answer(snapshots, raw=raw, **vars(replace(options, security=security)))

    def load_kernels(first: Snapshots, security: Security | None) -> Dispatch:
        if options.prices:
            return answer(first, _a_few_of(security))
        return model.answer(first, raw=raw, fallback=False, security=_a_few_of(security))

    return Answerer(
        grid=model.grid,
        answer=answer,
        statuses=_statuses(RAW_STATUSES if raw else MODEL_STATUSES, options),
        chunk=_chunk(model.grid),
        scaling=model.scaling,
        model=name,
        version=version,
        load_kernels=load_kernels,
        shunts=model.switched_shunts,
        learned_from=tuple(model.details.get("learned_from", ())),
        on_case=on_case,
    )


def exact_answerer(
    home: Home, settings: Settings, which: str | None, loads: LoadStream | None
) -> Answerer:
    """Return a solver, with the scaling and shunts of the grid's model: both solve one problem."""
    exact = partial(_exact, replace(_options(settings), prices=True))
    if which:
        model = model_answerer(home, settings, which, loads)
        solver = exact(model.grid, model.scaling)
        return replace(solver, model=model.model, version=model.version, shunts=model.shunts)
    grid = _grid_of(home, settings, loads)
    for name in [settings.name] if settings.name else records.model_names(home):
        number = records.read_champion(home, name).version
        champion = records.read_version(home, name, number) if number else None
        if champion and champion.inputs.grid_hash == grid.fingerprint:
            given, shunts = champion.inputs, None
            if given.operating_day and given.operating_day.shunt_count:
                with opened_registry(home) as registry:
                    shunts = registry.load(registry.entry(name, champion.version)).switched_shunts
            if given.loads or shunts or marked_shunts(grid):
                return replace(exact(grid, given.scaling if given.loads else None), shunts=shunts)
    return replace(exact(grid, None), shunts=marked_shunts(grid))


def _grid_of(home: Home, settings: Settings, loads: LoadStream | None) -> Grid:
    source = with_home_grid(home, settings).grid
    if not source:
        raise InputError(f"{home.root} has no grid yet. Name one with --grid.")
    if not loads and varies_by_day(source):
        raise InputError(f"The grid {source} depends on the day. Name one file with --grid.")
    return _case_on(source, _days_of(source, loads, settings.timezone), settings)


def _case_on(source: str, days: Iterable[date | None], settings: Settings) -> Grid:
    """Return the one case of some days."""
    read = partial(read_grid, emergency_rating=settings.emergency_rating)
    first, *others = sorted({for_day(source, day) for day in days}) or [source]
    grid = read(first)
    for other in others:
        another = read(other)
        rerated = settings.contingency_list and emergency_hash(another) != emergency_hash(grid)
        if another.fingerprint != grid.fingerprint or rerated:
            raise InputError(
                f"The loads span days with different grids, {first} and {other}. "
                "Solve one day at a time, or name one file with --grid."
            )
    return grid


def _days_of(grid: str | None, loads: LoadStream | None, timezone: str | None) -> set[date]:
    """Return the local days of the loads if the grid depends on them, which takes another pass."""
    days: set[date] = set()
    for table in loads if loads and grid and varies_by_day(grid) else ():
        days |= local_days(table.timestamps, timezone or table.timezone)
    return days


def _options(settings: Settings) -> Options:
    return Options(settings.training.solver, settings.prices, settings.relax, settings.penalties)


def _statuses(usual: tuple[Status, ...], options: Options) -> tuple[Status, ...]:
    return (*usual, Status.RELAXED) if options.relax else usual


def _exact(options: Options, grid: Grid, scaling: Mapping[str, float] | None) -> Answerer:
    @lru_cache(1)
    def dispatcher(security: Security | None) -> ExactDispatcher:
        return ExactDispatcher(grid, replace(options, security=security))

    def answer(snapshots: Snapshots, security: Security | None) -> Dispatch:
        return dispatcher(security).answer(snapshots)

    def load_kernels(first: Snapshots, security: Security | None) -> None:
        answer(first[:0], security)
        if security:  # the check needs an answer
            sample = replace(options, hurried=True, security=_a_few_of(security))
            ExactDispatcher(grid, sample).answer(first)

    statuses = _statuses(EXACT_STATUSES, options)
    if not solver_kind(options.solver).batched:
        return Answerer(grid, answer, statuses, _IPOPT_SNAPSHOTS, scaling)
    return Answerer(grid, answer, statuses, _chunk(grid), scaling, load_kernels=load_kernels)


def _a_few_of(security: Security | None) -> Security | None:
    """Return a check of the first few outages, which takes the same kernels and little time."""
    if security is None:
        return None
    listed, count = security.contingencies, min(security.contingencies.count, _SAMPLE_OUTAGES)
    branches, units = listed.branch_in < count, listed.unit_in < count
    opened = listed.branch[branches], listed.branch_in[branches]
    lost = listed.unit[units], listed.unit_in[units]
    return Security(Contingencies(count, *opened, *lost), security.emergency_factor)


def _chunk(grid: Grid) -> int:
    return min(max(_ROWS_A_CHUNK // _rows(grid), _MIN_SNAPSHOTS), _MAX_SNAPSHOTS)


def _rows(grid: Grid) -> int:
    return grid.bus_count + len(grid.branches.number)
