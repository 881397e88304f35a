"""Which buses each series stands for."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from opfcore.arrays import Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.tables.names import buses_of_loads, listing, numbered, series_key, series_keys
from opfcore.grid.model import Grid
from opfcore.inputs.loads.mapping import read_mapping
from opfcore.inputs.loads.nonconforming import Nonconforming, nonconforming_load
from opfcore.inputs.loads.pairings import PAIRINGS
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.table import LoadTable

SYSTEM = "system total"
_PLURAL = {"bus": "buses", "area": "areas", "zone": "zones"}


class _Region(NamedTuple):
    """Buses that share a load."""

    name: str
    rows: Ints
    shares: Floats
    fixed: Floats | None = None  # (2, rows): the P and Q that do not follow that load, in p.u.


Spread = list[tuple[_Region, float]]  # where a series goes, and how much of it


@dataclass(frozen=True, eq=False)
class Match:
    """The part of each series that each bus takes."""

    shares: sparse.csr_array  # (series, buses)
    keys: tuple[str, ...]  # name the scale factors, the same for every spelling
    targets: tuple[str, ...]  # in words
    pairing: str | None = None  # the built-in map from zones to areas, if one was used
    warnings: tuple[str, ...] = ()
    nonconforming: Nonconforming | None = None


class _Places:
    """A grid's buses, areas and zones, by the names that a file may use for them."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        buses = grid.buses
        self.rows: dict[str, dict[str, list[int]]] = {}
        for level, numbers in (("bus", buses.number), ("area", buses.area), ("zone", buses.zone)):
            self.rows[level] = defaultdict(list)
            for row, number in enumerate(numbers.tolist()):
                self.rows[level][str(number)].append(row)
        self.bus_names: dict[str, list[int]] = defaultdict(list)
        for row, name in enumerate(buses.name.tolist()):
            if name:
                self.bus_names[series_key(name)].append(row)

    def find(self, level: str, name: str) -> list[int]:
        found = numbered(name)
        if found and found[0] in (None, level) and str(found[1]) in self.rows[level]:
            return self.rows[level][str(found[1])]
        named = self.bus_names.get(series_key(name), []) if level == "bus" else []
        # A bare number is a bus's number or nothing: cases often name their buses by another count.
        return named if len(named) == 1 and not (found and found[0] is None) else []

    def find_all(self, level: str, names: Sequence[str]) -> list[list[int]]:
        """Find each name's buses. At the level of buses, a name may be that of one of its loads."""
        buses = {name: bus for name, (bus, _) in buses_of_loads(names).items() if level == "bus"}
        buses = {name: re.sub(r"^bus (?=\D)", "", bus) for name, bus in buses.items()}
        return [self.find(level, name) or self.find(level, buses.get(name, name)) for name in names]

    def candidates(self, level: str) -> str:
        return f"{_PLURAL[level]} {listing(sorted(self.rows[level], key=int))}"

    def spread(self, rows: list[int], what: str, share: float = 1.0) -> Spread:
        """Share a load among buses as the case shares its conforming load."""
        if len(rows) == 1:
            return [(_Region(what, np.array(rows), np.ones(1)), share)]
        nominal = (self.grid.buses.p_load * self.grid.buses.in_service)[rows]
        if (fixed := nonconforming_load(self.grid, rows)) is not None:
            nominal = nominal - fixed[0]
        if nominal.sum() <= 0:
            raise InputError(
                f"{self.grid.name} has no nominal load in {what} to show how its buses share a "
                "load. Give their shares in a mapping file, with loads.mapping."
            )
        return [(_Region(what, np.array(rows), nominal / nominal.sum(), fixed), share)]


def match_series(
    table: LoadTable, grid: Grid, settings: LoadSettings, *, as_system: bool = False
) -> Match:
    """Match by mapping file, else by a known pairing, else by name or number."""
    places = _Places(grid)
    if settings.mapping is not None:
        match = _by_mapping(table, places, settings)
    elif settings.by == "system":
        match = _as_system(table, places)
    elif paired := _by_pairing(table, places):
        match = paired
    else:
        level = settings.by or _level(table, places, as_system)
        match = _as_system(table, places) if level == "system" else _by_name(table, places, level)
    return replace(match, warnings=match.warnings + _unusual_buses(table, grid, match))


def _level(table: LoadTable, places: _Places, as_system: bool) -> str:
    # Operators' zones are as often a case's areas, so only these two words are taken on trust.
    if table.level in ("bus", "system"):
        return table.level
    fitting = [lvl for lvl in _PLURAL if all(places.find_all(lvl, table.series))]
    if table.level in fitting:
        return str(table.level)
    meanings = {str(places.find_all(level, table.series)) for level in fitting}
    if len(meanings) > 1:
        raise InputError(
            f"{table.source}: the series {listing(table.series)} could be "
            f"{' or '.join(_PLURAL[level] for level in fitting)} of {places.grid.name}. "
            f"Say which with loads.by."
        )
    if fitting:
        return fitting[0]
    if as_system or (len(table.series) == 1 and not numbered(table.series[0])):
        return "system"
    hits = {lvl: sum(map(bool, places.find_all(lvl, table.series))) for lvl in _PLURAL}
    return table.level or (max(hits, key=hits.__getitem__) if any(hits.values()) else "area")


def _by_name(table: LoadTable, places: _Places, level: str) -> Match:
    found = places.find_all(level, table.series)
    unknown = [name for name, rows in zip(table.series, found, strict=True) if not rows]
    if unknown:
        levels = ["bus"] if level == "bus" else ["area", "zone"]
        # Adding up is no remedy for a stray series among known ones: it may be a total or a price.
        fix = (
            "if they are no loads on this grid, keep only the others with loads.series."
            if len(unknown) < len(table.series) and not all(map(numbered, unknown))
            else "choose the loads among them with loads.series. Only if every series is a part of "
            'one load, spread their sum over the grid with loads.by = "system".'
        )
        raise InputError(
            f"{table.source}: {places.grid.name} has no {level} {listing(unknown)}. It has "
            f"{', and '.join(map(places.candidates, levels))}. Correct the names, give a mapping "
            f"file with loads.mapping, or {fix}"
        )
    numbers = getattr(places.grid.buses, "number" if level == "bus" else level)
    targets = [f"{level} {numbers[rows[0]]}" for rows in found]
    loads = buses_of_loads([name for name in table.series if not places.find(level, name)])
    keys = [
        f"{target} load {loads[name][1]}" if name in loads else target
        for name, target in zip(table.series, targets, strict=True)
    ]
    # A bus's own series holds its loads already.
    counts = Counter([*keys, *{own for own, key in zip(targets, keys, strict=True) if own != key}])
    named = zip(table.series, keys, targets, strict=True)
    if twice := [name for name, key, target in named if max(counts[key], counts[target]) > 1]:
        raise InputError(
            f"{table.source}: {listing(twice)} name the same {level}. Keep one with loads.series. "
            "Only if they are parts of its load, have a mapping file add them up (loads.mapping)."
        )
    spreads = [places.spread(rows, target) for rows, target in zip(found, targets, strict=True)]
    others = sorted({f"{level} {number}" for number in places.rows[level]} - set(targets))
    warnings = []
    if level != "bus" and others:
        warnings.append(f"{table.source} has no series for {listing(others)}: nominal load stays.")
    return _match(spreads, places.grid, keys, targets, warnings)


def _as_system(table: LoadTable, places: _Places) -> Match:
    spread = places.spread(list(range(places.grid.bus_count)), "the system")
    count = len(table.series)
    return _match([spread] * count, places.grid, [SYSTEM] * count, ["the whole grid"] * count)


def _by_pairing(table: LoadTable, places: _Places) -> Match | None:
    keys = series_keys(table.series)
    sizes = {int(area): len(rows) for area, rows in places.rows["area"].items()}
    for pairing in PAIRINGS:
        if set(keys) == set(pairing.zones) and sizes == dict(enumerate(pairing.buses_by_area, 1)):
            areas = tuple(f"area {pairing.zones.index(key) + 1}" for key in keys)
            spreads = [places.spread(places.find("area", area), area) for area in areas]
            return replace(_match(spreads, places.grid, keys, areas), pairing=pairing.name)
    return None


def _by_mapping(table: LoadTable, places: _Places, settings: LoadSettings) -> Match:
    assert settings.mapping is not None
    mapping = read_mapping(settings.mapping)
    links = dict(zip(series_keys(mapping), mapping.values(), strict=True))
    links |= {series_key(name): own for name, own in mapping.items()}
    keys = series_keys(table.series)
    spreads, targets, warnings = [], [], []
    for name, key in zip(table.series, keys, strict=True):
        own = links.get(series_key(name)) or links.get(key)
        if not own:
            raise InputError(
                f"{settings.mapping} has no row for the series {name} of {table.source}. It names "
                f"{listing(list(mapping))}. Add one. Only if it is no load on this grid, leave it "
                "out with loads.series."
            )
        found = [places.find(link.level, link.target) for link in own]
        for link, rows in zip(own, found, strict=True):
            if not rows:
                raise InputError(
                    f"{link.place}: {places.grid.name} has no {link.level} {link.target}. "
                    f"Use one of its {places.candidates(link.level)}."
                )
        targets.append(listing([f"{link.level} {link.target}" for link in own], 4))
        if own[0].share is None:
            spreads.append(places.spread(sorted(set().union(*found)), targets[-1]))
            continue
        spreads.append([])
        for link, rows in zip(own, found, strict=True):
            spreads[-1] += places.spread(rows, f"{link.level} {link.target}", link.share or 0)
        if (placed := sum(share for _, share in spreads[-1])) < 0.999:
            warnings.append(f"{settings.mapping} places only {placed:.1%} of {name} on the grid.")
    return _match(spreads, places.grid, keys, targets, warnings)


def _match(
    spreads: list[Spread],
    grid: Grid,
    keys: Sequence[str],
    targets: Sequence[str],
    warnings: Sequence[str] = (),
) -> Match:
    parts = [
        (series, region.rows, share * region.shares)
        for series, spread in enumerate(spreads)
        for region, share in spread
    ]
    match = Match(_matrix(parts, len(spreads), grid), tuple(keys), tuple(targets))
    marked = grid.buses.p_nonconforming
    if marked is None:
        return replace(match, warnings=tuple(warnings))
    regions = {own.rows.tobytes(): own for spread in spreads for own, share in spread if share}
    if only_fixed := [
        own.name
        for own in regions.values()
        if len(own.rows) > 1 and own.fixed is None and (marked[own.rows] * own.shares).any()
    ]:
        warnings = [
            *warnings,
            f"{grid.name} marks all the load in {listing(only_fixed)} as non-conforming (SCALE 0). "
            "Nothing else can follow the total there, so that load does.",
        ]
    fixed = _nonconforming(spreads, list(regions.values()), grid)
    return replace(match, warnings=tuple(warnings), nonconforming=fixed)


def _nonconforming(spreads: list[Spread], every: list[_Region], grid: Grid) -> Nonconforming | None:
    # A bus's fixed load counts once however many regions it lies in, and a series that is the
    # bus's own replaces it.
    regions = [own for own in every if own.fixed is not None]
    if not regions:
        return None
    weight = grid.base_mva / np.bincount(
        np.concatenate([own.rows for own in regions]), minlength=grid.bus_count
    ).clip(1)
    weight[[own.rows[0] for own in every if len(own.rows) == 1]] = 0
    index = {own.rows.tobytes(): n for n, own in enumerate(regions)}
    of_series = sparse.dok_array((len(spreads), len(regions)))
    for series, spread in enumerate(spreads):
        for own, share in spread:
            if (n := index.get(own.rows.tobytes())) is not None:
                of_series[series, n] += share
    values = [np.vstack([own.shares, own.fixed * weight[own.rows]]) for own in regions]
    shares, p_mw, q_mvar = (
        _matrix([(n, own.rows, values[n][kind]) for n, own in enumerate(regions)], len(index), grid)
        for kind in range(3)
    )
    return Nonconforming(
        tuple(own.name for own in regions), of_series.tocsr(), shares, p_mw, q_mvar
    )


def _matrix(parts: list[tuple[int, Ints, Floats]], count: int, grid: Grid) -> sparse.csr_array:
    """Return (count, buses) from parts of its rows: the row, some buses and their values."""
    rows, buses, values = zip(*parts, strict=True)
    cells = np.repeat(rows, [len(own) for own in buses]), np.concatenate(buses)
    return sparse.csr_array((np.concatenate(values), cells), shape=(count, grid.bus_count))


def _unusual_buses(table: LoadTable, grid: Grid, match: Match) -> tuple[str, ...]:
    loaded = (table.p_mw != 0).any(axis=0).astype(float) @ abs(match.shares) > 0
    dead = grid.buses.number[loaded & ~grid.buses.in_service].tolist()
    if not dead:
        return ()
    return (f"{table.source}: the load at bus {listing(dead)} is not served: out of service.",)
