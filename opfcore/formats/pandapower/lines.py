"""Lines, series impedances and switches that have an impedance."""

import numpy as np

from opfcore.arrays import Bools, Complex, Floats, Ints, take
from opfcore.formats.grid_checks import bus_rows, refuse
from opfcore.formats.pandapower.sections import (
    Sections,
    circuits_of,
    closed_ends,
    places_of,
    rating_of,
)
from opfcore.formats.pandapower.tables import PandapowerNet, Table

# pandapower's default: a switch's resistance is twice its reactance.
SWITCH_PHASOR = (2 + 1j) / np.sqrt(5)


def lines(net: PandapowerNet) -> Sections:
    """Return the lines. A current limit becomes the apparent power it has at nominal voltage."""
    line = net["line"]
    start, end = net.buses_of(line, "from_bus"), net.buses_of(line, "to_bus")
    start_closed, end_closed = closed_ends(net, line, "l", "from_bus", "to_bus")
    kv, parallel = net.bus_kv[start], line.numbers("parallel", 1)
    km, base_ohms = line.required("length_km"), kv**2 / net.base_mva
    ohms = line.required("r_ohm_per_km") + 1j * line.required("x_ohm_per_km")
    siemens = 1e-6 * line.numbers("g_us_per_km", 0)
    siemens = siemens + 2e-9j * np.pi * net.hertz * line.required("c_nf_per_km")
    full_load = np.sqrt(3) * kv * line.numbers("max_i_ka") * line.numbers("df", 1) * parallel
    return Sections(
        place=places_of(line),
        from_bus=start,
        to_bus=end,
        # In pandapower, a line to a bus that is out of service stays charged from its other end.
        from_closed=start_closed & net.bus_on[start],
        to_closed=end_closed & net.bus_on[end],
        in_service=line.in_service & (net.bus_on[start] | net.bus_on[end]),
        series=np.asarray(ohms * km / parallel / base_ohms),
        shunt=np.asarray(siemens * km * parallel * base_ohms),
        tap=np.ones(len(line)),
        shift=np.zeros(len(line)),
        rating=rating_of(line, full_load / net.base_mva),
        parallel=circuits_of(line),
        winding=np.zeros(len(line), np.int64),
    )


def impedances(net: PandapowerNet) -> Sections:
    """Return the series impedances, each limited to its rated power as in pandapower's OPF."""
    table = net["impedance"]
    forth, back = (
        table.required(f"r{s}_pu") + 1j * table.required(f"x{s}_pu") for s in ("ft", "tf")
    )
    near, far = (table.numbers(f"g{s}_pu", 0) + 1j * table.numbers(f"b{s}_pu", 0) for s in "ft")
    table.unmodelled(
        ~(np.isclose(forth, back, atol=0) & np.isclose(near, far, atol=0)),
        "asymmetric impedances",
        "Give both directions the same values.",
    )
    size = table.required("sn_mva") / net.base_mva
    ends = net.buses_of(table, "from_bus"), net.buses_of(table, "to_bus")
    on = table.in_service & net.bus_on[ends[0]] & net.bus_on[ends[1]]
    return _untapped(table, ends, on, forth / size, 2 * near * size, size)


def bus_switches(net: PandapowerNet) -> tuple[Sections, Sections]:
    """Return the switches between buses: those with an impedance, and the closed ones without."""
    switch = net["switch"]
    kind = switch.texts("et")
    known = np.array([et in ("b", "l", "t", "t3") for et in kind], dtype=bool)
    refuse(~known, switch.place, "et is not b, l, t or t3. Correct it.")
    between = kind == "b"
    start = net.buses_of(switch)
    named = np.where(between, switch.required("element"), switch.numbers("bus"))
    end = bus_rows(net.bus_number, named, switch.place)
    on = between & switch.flags("closed", default=True) & net.bus_on[start] & net.bus_on[end]
    ohms = switch.numbers("z_ohm", 0)
    series = SWITCH_PHASOR * ohms * net.base_mva / net.bus_kv[start] ** 2
    unlimited = np.full(len(switch), np.inf)
    sections = _untapped(switch, (start, end), on, series, np.zeros_like(series), unlimited)
    return take(sections, between & (ohms > 0)), take(sections, on & (ohms <= 0))


def _untapped(
    table: Table,
    ends: tuple[Ints, Ints],
    on: Bools,
    series: Complex,
    shunt: Complex,
    rating: Floats,
) -> Sections:
    closed, tap, shift = np.ones_like(on), np.ones(len(on)), np.zeros(len(on))
    single = np.ones(len(on), np.int64)
    return Sections(
        places_of(table),
        *ends,
        closed,
        closed,
        on,
        series,
        shunt,
        tap,
        shift,
        rating,
        parallel=single,
        winding=0 * single,
    )
