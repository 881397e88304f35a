"""The lines and switching devices of a PSS/E case, and the form that all its branches share."""

from dataclasses import dataclass, replace

import numpy as np

from opfcore.arrays import Bools, Complex, Floats, Ints, Texts
from opfcore.formats.grid_checks import Place, warn
from opfcore.formats.psse.layouts import RATING_SETS
from opfcore.formats.psse.records import Case, Records
from opfcore.grid.balance import ZERO_IMPEDANCE
from opfcore.grid.model import Branches, Buses, EndShunts

# Below this, in p.u., an impedance stands for none, and would only spoil the solvers' accuracy.
_MIN_IMPEDANCE = 1e-6


@dataclass(frozen=True, eq=False)
class BranchRows:
    """Branches of any kind, in p.u."""

    record: Ints  # the row of each in its own section
    from_bus: Ints
    to_bus: Ints
    circuit: Texts
    winding: Ints
    in_service: Bools
    impedance: Complex
    charging: Floats
    from_shunt: Complex
    to_shunt: Complex
    tap: Floats
    shift: Floats
    ratings: Floats  # (branches, `RATING_SETS`), in MVA


def read_ratings(records: Records, rated: str = "rate") -> Floats:
    """Return each record's ratings. Those that its version lacks are 0."""
    return np.transpose(
        [records.numbers(f"{rated}{n + 1}", 0, limit=True) for n in range(RATING_SETS)]
    )


def plain_branches(
    records: Records, from_bus: Ints, to_bus: Ints, impedance: Complex, rated: str = "rate"
) -> BranchRows:
    """Return branches in service that are an impedance and no more."""
    count = len(records)
    return BranchRows(
        record=np.arange(count),
        from_bus=from_bus,
        to_bus=to_bus,
        circuit=records.identifiers("ckt"),
        winding=np.zeros(count, np.int64),
        in_service=np.ones(count, bool),
        impedance=impedance,
        charging=np.zeros(count),
        from_shunt=np.zeros(count, complex),
        to_shunt=np.zeros(count, complex),
        tap=np.ones(count),
        shift=np.zeros(count),
        ratings=read_ratings(records, rated),
    )


def read_lines(line: Records, numbers: Ints) -> BranchRows:
    """Return the branches that are not transformers."""
    start, end = line.buses("ibus", numbers), line.buses("jbus", numbers)
    return replace(
        plain_branches(line, start, end, np.asarray(line["rpu"] + 1j * line["xpu"])),
        in_service=line.status(),
        charging=line["bpu"],
        from_shunt=np.asarray(line["gi"] + 1j * line["bi"]),
        to_shunt=np.asarray(line["gj"] + 1j * line["bj"]),
    )


def read_switches(case: Case, buses: Buses, name: str) -> BranchRows:
    """Return the switching devices. As branches, they keep their buses apart and can be opened."""
    switch = case["sysswd"]
    start, end = switch.buses("ibus", buses.number), switch.buses("jbus", buses.number)
    closed = switch.code("stat", range(3)) > 0  # 2 is stuck closed
    rows = plain_branches(switch, start, end, np.asarray(1j * switch["xpu"]))
    named = _ratings_by_name(case, buses.base_kv[start], closed, name)
    return replace(rows, in_service=closed, ratings=np.where(named != 0, named, rows.ratings))


def _ratings_by_name(case: Case, kv: Floats, closed: Bools, name: str) -> Floats:
    """Return the MVA of the rating set that each switching device names, as from version 36."""
    switch, sets, units = case["sysswd"], case["swdratset"], case["swdratnam"]
    rows = {key: row for row, key in enumerate(sets.identifiers("rsetnam").tolist()) if key}
    wanted = switch.identifiers("rsetnam")
    row = np.array([rows.get(key, -1) for key in wanted.tolist()], int)
    switch.warn(
        closed & (wanted != "") & (row < 0),
        name,
        "the rating set that it names is not in the case, so it has no limit. Add the set.",
    )
    ratings = np.vstack([read_ratings(sets), np.zeros(RATING_SETS)])[row]
    amperes = np.zeros(RATING_SETS)  # in a unit of each rating; 0 where that is the MVA
    in_amperes = np.where(units.identifiers("unit") == "KA", 1e3, units["rtyp"] != 0)
    amperes[units.code("irate", range(1, RATING_SETS + 1)) - 1] = in_amperes
    mva = ratings * np.where(amperes > 0, np.sqrt(3) * kv[:, None] * amperes / 1e3, 1)
    switch.warn(
        closed & (kv <= 0) & (ratings * amperes > 0).any(axis=1),
        name,
        "its ratings in amperes are not used, since its bus has no base voltage. Give it BASKV.",
    )
    return np.asarray(mva)


def as_branches(rows: BranchRows, buses: Buses, base: float, name: str, place: Place) -> Branches:
    """Return the grid's table."""
    on = rows.in_service & buses.in_service[rows.from_bus] & buses.in_service[rows.to_bus]
    looped = on & (rows.from_bus == rows.to_bus)
    warn(looped, name, place, "both ends are at one bus, so it is taken out of service.")
    tied = np.abs(rows.impedance) < _MIN_IMPEDANCE
    warn(on & tied, name, place, f"it has no impedance, and is given {ZERO_IMPEDANCE:g} p.u.")
    shunts = [part + 0.0 for y in (rows.from_shunt, rows.to_shunt) for part in (y.real, y.imag)]
    normal = rows.ratings[:, 0] / base
    count = len(on)
    return Branches(
        number=np.arange(count) + 1,
        from_bus=rows.from_bus,
        to_bus=rows.to_bus,
        in_service=on & ~looped,
        r=np.where(tied, 0, rows.impedance.real) + 0.0,
        x=np.where(tied, ZERO_IMPEDANCE, rows.impedance.imag) + 0.0,
        g=np.zeros(count),
        b=rows.charging,
        tap=rows.tap,
        shift=rows.shift,
        rating=np.where(normal == 0, np.inf, normal),
        angle_min=np.full(count, -np.inf),
        angle_max=np.full(count, np.inf),
        end_shunts=EndShunts(*shunts) if np.any(shunts) else None,
        circuit=rows.circuit,
        winding=rows.winding if rows.winding.any() else None,
    )
