"""The DC lines of a PSS/E case, as what their converters put into the buses at their set-points.

Voltages are in kV, currents in kA, resistances in ohms and powers in MW and MVAr.
"""

from dataclasses import dataclass, replace

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, join, take
from opfcore.formats.grid_checks import HELD_DC_LINE, refuse
from opfcore.formats.psse.records import Case, Records
from opfcore.grid.balance import stored_mismatch
from opfcore.grid.model import Buses, Grid

_BRIDGE = 3 * np.sqrt(2) / np.pi  # a six-pulse bridge's DC voltage at no load, over its AC voltage
_POWER_ORDER = 1  # of MDC
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # of TYPE
_HOLDS_AC_VOLTAGE = 1  # of MODE
_LOSS_ROUNDS = 8  # each gains about two digits, as losses are near 1% of the power
_NO_OPERATING_POINT = "its set-points fit no operating point. Correct them, or set MDC to 0."


@dataclass(frozen=True, eq=False)
class Converters:
    """One row a converter in service, with what it puts into its bus."""

    bus: Ints
    p: Floats
    q_min: Floats  # the same as the maximum, unless the converter holds a voltage
    q_max: Floats


def read_converters(case: Case, buses: Buses, name: str) -> Converters:
    """Return both ends of each two-terminal and VSC line."""
    classic, vsc = case["twotermdc"], case["vscdc"]
    classic = _connected(classic.where(classic.code("mdc", range(3)) > 0), ("ipr", "ipi"), buses)
    vsc = _connected(vsc.where(vsc.code("mdc", range(2)) > 0), ("ibus1", "ibus2"), buses)
    for lines in (classic, vsc):
        lines.warn(np.ones(len(lines), bool), name, HELD_DC_LINE)
    return join([*_line_commutated(classic, buses, name), *_voltage_source(vsc, buses, name)])


def with_converters(grid: Grid, converters: Converters) -> Grid:
    """Add the injections. One that holds a voltage gives the Q that the stored voltages imply."""
    buses, base = grid.buses, grid.base_mva
    ends = take(converters, buses.in_service[converters.bus])
    p, low, high = (
        np.bincount(ends.bus, part, grid.bus_count) / base
        for part in (ends.p, ends.q_min, ends.q_max)
    )
    lack = np.zeros(grid.bus_count)
    if (low < high).any():
        lack[buses.in_service] = stored_mismatch(grid.live).imag
    q = lack.clip(low, high)
    return replace(grid, buses=replace(buses, p_fixed=buses.p_fixed + p, q_fixed=buses.q_fixed + q))


def _connected(lines: Records, ends: tuple[str, str], buses: Buses) -> Records:
    start, end = (buses.in_service[lines.buses(field, buses.number)] for field in ends)
    return lines.where(start & end)


def _line_commutated(lines: Records, buses: Buses, name: str) -> list[Converters]:
    order, scheduled, resistance = lines["setvl"], lines["vschd"], lines["rdc"]
    # The scheduled voltage is the inverter's plus the drop over RCOMP. A negative order is the
    # inverter's power, and a positive one the rectifier's.
    beyond = np.where(order > 0, resistance, 0) - lines["rcomp"]
    current = np.where(
        lines["mdc"] == _POWER_ORDER,
        _current(np.abs(order), scheduled, beyond),
        np.abs(order) / 1e3,
    )
    at_inverter = scheduled - lines["rcomp"] * current
    lines.warn(
        (lines["xcapr"] != 0) | (lines["xcapi"] != 0),
        name,
        "commutating capacitors are not modelled, so the converters draw too much reactive power.",
    )
    ends = [
        _bridges(lines, "r", buses, at_inverter + resistance * current, current),
        _bridges(lines, "i", buses, at_inverter, current),
    ]
    sound = np.isfinite([end.q_min for end in ends]).all(axis=0) & (at_inverter > 0)
    refuse(~sound & (order != 0), lines.place, _NO_OPERATING_POINT)
    return [take(end, order != 0) for end in ends]


def _current(power: Floats, voltage: Floats, resistance: Floats) -> Floats:
    """Solve power = (voltage + resistance * current) * current."""
    return np.asarray(2 * power / (voltage + np.sqrt(voltage**2 + 4 * resistance * power)))


def _bridges(lines: Records, end: str, buses: Buses, dc: Floats, current: Floats) -> Converters:
    """Return the rectifiers or the inverters, at the stored voltage of their buses."""
    bus, bridges, reactance = (
        lines.buses(f"ip{end}", buses.number),
        lines[f"nb{end}"],
        lines[f"xc{end}"],
    )
    drawn = 1 if end == "r" else -1
    lossless = dc / bridges + drawn * 2 * lines[f"rc{end}"] * current
    commutation = 3 / np.pi * reactance * current
    needed = lossless + commutation  # the no-load voltage times the cosine of the angle
    untapped = _BRIDGE * buses.vm[bus] * lines[f"ebas{end}"] * lines[f"tr{end}"]
    least, most = (needed / np.cos(np.radians(lines[f"anm{side}{end}"])) for side in "nx")
    # The tap moves only to keep the firing or extinction angle in its range.
    no_load = np.minimum(
        untapped / lines[f"tap{end}"], np.maximum(most, untapped / lines[f"tmx{end}"])
    )
    no_load = np.maximum(no_load, least)
    start, stop = np.arccos(needed / no_load), np.arccos((needed - 2 * commutation) / no_load)
    tangent = np.where(
        stop > start,
        (2 * (stop - start) + np.sin(2 * start) - np.sin(2 * stop))
        / (np.cos(2 * start) - np.cos(2 * stop)),
        np.tan(stop),
    )
    p = bridges * lossless * current
    return Converters(bus, -drawn * p, -p * tangent, -p * tangent)


def _voltage_source(lines: Records, buses: Buses, name: str) -> list[Converters]:
    kinds = np.array([lines.code(f"type{n}", range(3)) for n in (1, 2)])
    refuse(
        (kinds[0] == kinds[1]) & (kinds[0] > 0),
        lines.place,
        "both converters have the same TYPE. Let one hold the DC voltage, and the other the power.",
    )

    def of(field: str, chosen: Bools | None = None) -> Floats:
        """Return a field of both converters, or that of the chosen one."""
        both = np.array([lines[f"{field}{n}"] for n in (1, 2)])
        return both if chosen is None else np.asarray((both * chosen).sum(axis=0))

    holds_power, both_on = kinds == _HOLDS_POWER, (kinds > 0).all(axis=0)
    order, voltage = of("dcset", holds_power), of("dcset", kinds == _HOLDS_DC_VOLTAGE)
    current = np.zeros(len(lines))  # towards the converter that holds the power
    for _ in range(_LOSS_ROUNDS):
        losses = np.maximum(of("aloss") + of("bloss") * np.abs(current) * 1e3, of("minloss")) / 1e3
        delivered = order + (losses * holds_power).sum(axis=0)
        current = np.where(both_on, _current(delivered, voltage, -lines["rdc"]), 0)
    refuse(both_on & ~(np.isfinite(current) & (voltage > 0)), lines.place, _NO_OPERATING_POINT)
    p = np.where(holds_power & both_on, order, -voltage * current - losses)

    regulates, factor = of("mode") == _HOLDS_AC_VOLTAGE, of("acset")
    at_factor = p * np.sqrt(1 - factor**2) / factor
    refuse(
        ((kinds > 0) & ~regulates & ~np.isfinite(at_factor)).any(axis=0),
        lines.place,
        "MODE is 2, and ACSET is not a power factor. Correct one of them.",
    )
    lines.warn(
        ((kinds > 0) & regulates).any(axis=0),
        name,
        "a converter's control of AC voltage is not modelled. It holds the reactive power that "
        "the stored voltages imply.",
    )
    room = np.where(of("smax") > 0, np.sqrt((of("smax") ** 2 - p**2).clip(min=0)), np.inf)
    low, high = (
        np.where(regulates, of(limit).clip(-room, room), at_factor) for limit in ("minq", "maxq")
    )
    return [
        take(Converters(lines.buses(f"ibus{n + 1}", buses.number), p[n], low[n], high[n]), on)
        for n, on in enumerate(kinds > 0)
    ]
