"""The buses of a PSS/E case, with their loads and shunts."""

from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.formats.grid_checks import check_bus_count, check_distinct
from opfcore.formats.psse.layouts import SHUNT_BLOCKS
from opfcore.formats.psse.records import Case, Records
from opfcore.grid.model import Buses

LOAD_BUS, SWING_BUS, ISOLATED_BUS = 1, 3, 4
_LOCKED, _CONTINUOUS = 0, 2


def read_buses(case: Case, base: float, name: str) -> Buses:
    """Return the buses that the case lists, which the star points of transformers will follow."""
    bus = case["bus"]
    check_bus_count(len(bus))
    number, kind = np.abs(bus.integers("ibus")), bus.code("ide", range(1, 5))
    check_distinct(number, bus.place)
    zeros = np.zeros(len(bus))
    buses = Buses(
        number=number,
        name=bus.texts("name"),
        in_service=kind != ISOLATED_BUS,
        is_reference=kind == SWING_BUS,
        area=bus.integers("area"),
        zone=bus.integers("zone"),
        base_kv=bus["baskv"],
        p_load=zeros,
        q_load=zeros,
        p_fixed=zeros,
        q_fixed=zeros,
        g_shunt=zeros,
        b_shunt=zeros,
        vm_min=bus.numbers("nvlo", 0.9),
        vm_max=bus.numbers("nvhi", 1.1),
        vm=np.where(bus["vm"] <= 0, 1, bus["vm"]),
        va=np.radians(bus["va"]),
    )
    return _with_shunts(_with_loads(buses, case["load"], base, name), case, base, name)


def _summed(buses: Buses, at: Ints, on: Bools, values: Floats) -> Floats:
    return np.bincount(at[on], values[on], len(buses.number)).astype(float)


def _with_loads(buses: Buses, load: Records, base: float, name: str) -> Buses:
    at, on = load.buses("ibus", buses.number), load.status()
    vm = buses.vm[at]
    p_varying = load["ip"] * vm + load["yp"] * vm**2
    q_varying = load["iq"] * vm - load["yq"] * vm**2  # YQ is a susceptance: negative if inductive
    load.warn(
        on & ((p_varying != 0) | (q_varying != 0)),
        name,
        "constant-current and constant-admittance load is held at what it draws at the stored "
        "voltage.",
    )
    area, zone = buses.area[at], buses.zone[at]
    load.warn(
        on
        & ((load.numbers("area", area + 0.0) != area) | (load.numbers("zone", zone + 0.0) != zone)),
        name,
        "the load has an area or zone of its own, and is counted in that of its bus.",
    )
    generating = on & (load["dgenm"] == 1)
    p, q = load["pl"] + p_varying, load["ql"] + q_varying
    if (held := on & (load["scale"] == 0) & buses.in_service[at] & ((p != 0) | (q != 0))).any():
        p_held, q_held = (_summed(buses, at, held, part) / base for part in (p, q))
        buses = replace(buses, p_nonconforming=p_held, q_nonconforming=q_held)
    return replace(
        buses,
        p_load=_summed(buses, at, on, p) / base,
        q_load=_summed(buses, at, on, q) / base,
        p_fixed=_summed(buses, at, generating, load["dgenp"]) / base,
        q_fixed=_summed(buses, at, generating, load["dgenq"]) / base,
    )


def _with_shunts(buses: Buses, case: Case, base: float, name: str) -> Buses:
    fixed, switched = case["fixshunt"], case["swshunt"]
    at, on = fixed.buses("ibus", buses.number), fixed.status()
    g_fixed, b_fixed = (
        _summed(buses, at, on, fixed[part]) + case["bus"].numbers(part, 0) for part in ("gl", "bl")
    )
    at, on = switched.buses("ibus", buses.number), switched.status()
    mode, present = switched.code("modsw", range(7)), switched["binit"]
    b_shunt, b_min, b_max = (
        (b_fixed + _summed(buses, at, on, np.where(mode == _LOCKED, present, mvar))) / base
        for mvar in (present, *_reach(switched))
    )
    buses = replace(buses, g_shunt=g_fixed / base, b_shunt=b_shunt)
    if not (movable := buses.in_service & (b_min < b_max)).any():
        return buses
    switched.warn(
        on & movable[at] & (mode != _LOCKED) & (mode != _CONTINUOUS),
        name,
        "the steps are not modelled. Where the shunt is switched, it takes any value in its range.",
    )
    return replace(buses, b_min=b_min, b_max=b_max)


def _reach(switched: Records) -> tuple[Floats, Floats]:
    """Return the MVAr with all the reactors on, and with all the capacitors on."""
    blocks = np.array([switched[f"n{n}"] * switched[f"b{n}"] for n in SHUNT_BLOCKS])
    usable = np.array([switched.numbers(f"s{n}", 1) != 0 for n in SHUNT_BLOCKS])
    blocks *= usable & np.logical_and.accumulate(blocks != 0)  # an empty block ends the list
    return (
        np.minimum(blocks.clip(max=0).sum(axis=0), switched["binit"]),
        np.maximum(blocks.clip(min=0).sum(axis=0), switched["binit"]),
    )
