"""The buses, with their loads, fixed injections, shunts and voltage limits."""

import numpy as np

from opfcore.arrays import Bools, Complex, Floats, Ints
from opfcore.formats.grid_checks import element_names, refuse
from opfcore.formats.pandapower.tables import PandapowerNet, Table, as_number
from opfcore.formats.pandapower.units import dispatched
from opfcore.grid.model import Buses

# What pandapower's OPF allows at a bus without limits.
LOWEST_VOLTAGE, HIGHEST_VOLTAGE = 0.0, 2.0


def read_buses(net: PandapowerNet) -> Buses:
    """Return the network's buses, then the star point of each three-winding transformer."""
    bus, trafo = net["bus"], net["trafo3w"]
    stars, high_side = len(trafo), net.buses_of(trafo, "hv_bus")

    def padded(values: Floats, at_stars: float = 0) -> Floats:
        return np.concatenate([values, np.full(stars, at_stars)])

    def inherited(values: Ints) -> Ints:
        return np.concatenate([values, values[high_side]])

    load, fixed, shunt = (part(net) / net.base_mva for part in (_loads, _fixed, _shunts))
    vm, va, is_reference = _set_points(net)
    vm_min, vm_max = _voltage_limits(net)
    star_names = [f"star point of {trafo.place(row)}" for row in range(stars)]
    return Buses(
        number=np.concatenate([net.bus_number, net.bus_number.max() + 1 + np.arange(stars)]),
        name=element_names([*bus.texts("name"), *star_names]),
        in_service=np.concatenate([net.bus_on, trafo.in_service]),
        is_reference=np.concatenate([is_reference, np.zeros(stars, dtype=bool)]),
        area=inherited(_groups(bus, "area")),
        zone=inherited(_groups(bus, "zone")),
        base_kv=np.concatenate([net.bus_kv, net.bus_kv[high_side]]),
        p_load=padded(load.real),
        q_load=padded(load.imag),
        p_fixed=padded(fixed.real),
        q_fixed=padded(fixed.imag),
        g_shunt=padded(shunt.real),
        b_shunt=padded(shunt.imag),
        vm_min=padded(vm_min, LOWEST_VOLTAGE),
        vm_max=padded(vm_max, HIGHEST_VOLTAGE),
        vm=padded(vm, 1),
        va=padded(va),
    )


def _groups(bus: Table, column: str) -> Ints:
    """Return areas or zones: their own numbers, or names numbered from 1 in alphabetical order."""
    numbers = np.array([as_number(0 if c is None else c) for c in bus.cells(column)], dtype=float)
    if np.all((np.abs(numbers) <= 2**53) & (numbers % 1 == 0)):
        return numbers.astype(np.int64)
    names = bus.texts(column)
    number = {name: rank for rank, name in enumerate(sorted({"", *names}))}
    return np.array([number[name] for name in names], dtype=np.int64)


def _by_bus(
    net: PandapowerNet, table: Table, on: Bools, power: Complex, column: str = "bus"
) -> Complex:
    refuse(on & ~np.isfinite(power), table.place, "its power is not a finite number. Correct it.")
    total = np.zeros(len(net.bus_number), dtype=complex)
    np.add.at(total, net.buses_of(table, column)[on], power[on])
    return total


def _held(net: PandapowerNet, table: Table) -> Complex:
    """Return the power of the rows that are not dispatched, by bus."""
    on = table.in_service & ~dispatched(table)
    power = table.required("p_mw", on) + 1j * table.required("q_mvar", on)
    return _by_bus(net, table, on, np.asarray(power * table.numbers("scaling", 1)))


def _loads(net: PandapowerNet) -> Complex:
    load, motor = net["load"], net["motor"]
    shares = [f"const_{kind}{part}_percent" for kind in "zi" for part in ("", "_p", "_q")]
    load.unmodelled(
        np.any([load.flags(share) for share in shares], axis=0),
        "voltage-dependent loads",
        "Set its const_z and const_i shares to 0.",
    )
    shaft = motor.required("pn_mech_mw") * motor.numbers("loading_percent", 100)
    p = shaft * motor.numbers("scaling", 1) / motor.numbers("efficiency_percent", 100)
    q = np.abs(p * np.tan(np.arccos(motor.required("cos_phi"))))
    return _held(net, load) + _by_bus(net, motor, motor.in_service, p + 1j * q)


def _fixed(net: PandapowerNet) -> Complex:
    storage, ward = net["storage"], net["ward"]
    storage.unmodelled(
        dispatched(storage),
        "the energy limits of controllable storage",
        "Set controllable to False to hold it at p_mw, or make it a controllable sgen.",
    )
    drawn = ward.required("ps_mw") + 1j * ward.required("qs_mvar")
    wards = _by_bus(net, ward, ward.in_service, drawn)
    return _held(net, net["sgen"]) - _held(net, storage) - wards + _dc_lines(net)


def _dc_lines(net: PandapowerNet) -> Complex:
    """Return the DC lines' injections: the set-point, and as little reactive power as allowed."""
    line = net["dcline"]
    on, p = line.in_service, line.required("p_mw")
    for side in ("from", "to"):
        on = on & net.bus_on[net.buses_of(line, f"{side}_bus")]
    received = np.abs(p) * (1 - line.numbers("loss_percent", 0) / 100) - line.numbers("loss_mw", 0)
    total = np.zeros(len(net.bus_number), dtype=complex)
    for side, sends in (("from", p > 0), ("to", p <= 0)):
        low, high = (line.numbers(f"{end}_q_{side}_mvar") for end in ("min", "max"))
        power = np.where(sends, -np.abs(p), received) + 1j * np.fmin(np.fmax(0, low), high)
        total += _by_bus(net, line, on, power, f"{side}_bus")
    return total


def _shunts(net: PandapowerNet) -> Complex:
    """Return each bus's admittance to earth, in MVA at its nominal voltage."""
    shunt, ward = net["shunt"], net["ward"]
    shunt.unmodelled(
        shunt.flags("step_dependency_table"),
        "tables of values by step",
        "Enter the present step's values in the shunt's own row.",
    )
    kv = net.bus_kv[net.buses_of(shunt)]
    steps = shunt.numbers("step", 1) * (kv / shunt.numbers("vn_kv", kv)) ** 2
    own: Complex = np.asarray(steps * (shunt.numbers("p_mw", 0) - 1j * shunt.required("q_mvar")))
    wards = ward.required("pz_mw") - 1j * ward.required("qz_mvar")
    return _by_bus(net, shunt, shunt.in_service, own) + _by_bus(net, ward, ward.in_service, wards)


def _set_points(net: PandapowerNet) -> tuple[Floats, Floats, Bools]:
    """Return each bus's voltage and angle as far as they are set, and whether it is a slack."""
    count = len(net.bus_number)
    vm, va, is_reference = np.ones(count), np.zeros(count), np.zeros(count, dtype=bool)
    for table in (net["gen"], net["ext_grid"]):
        on = table.in_service
        bus = net.buses_of(table)[on]
        vm[bus] = table.numbers("vm_pu", 1)[on]
        va[bus] = np.radians(table.numbers("va_degree", 0))[on]
        is_reference[bus[table.flags("slack", default=table.name == "ext_grid")[on]]] = True
    return vm, va, is_reference


def _voltage_limits(net: PandapowerNet) -> tuple[Floats, Floats]:
    """Return the tighter of each bus's and its generators' limits."""
    bus, gen = net["bus"], net["gen"]
    low, high = bus.numbers("min_vm_pu", LOWEST_VOLTAGE), bus.numbers("max_vm_pu", HIGHEST_VOLTAGE)
    at, on = net.buses_of(gen), gen.in_service
    np.fmax.at(low, at[on], gen.numbers("min_vm_pu")[on])
    np.fmin.at(high, at[on], gen.numbers("max_vm_pu")[on])
    return low, high


def held_voltages(net: PandapowerNet, merged_row: Ints) -> Floats:
    """Return the voltage that a unit which is not controllable holds at each bus, or else NaN."""
    held = np.full(merged_row.max() + 1, np.nan)
    for table in (net["ext_grid"], net["gen"]):
        bus = net.buses_of(table)
        free = table.flags("controllable", default=table.name == "gen")
        holds = table.in_service & net.bus_on[bus] & ~free
        at, vm = merged_row[bus], table.required("vm_pu", holds)
        refuse(holds & ~((vm > 0) & (vm < np.inf)), table.place, "vm_pu is not above 0. Set it.")
        first = holds & np.isnan(held[at])
        held[at[first]] = vm[first]
        refuse(
            holds & ~np.isclose(held[at], vm),
            table.place,
            "another unit holds its bus at another vm_pu. Make them equal, or one controllable.",
        )
    return held
