"""Transformers with two and three windings, in pandapower's T model, at their present taps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Bools, Complex, Floats, Ints, Texts, join, take
from opfcore.formats.pandapower.sections import (
    Sections,
    circuits_of,
    closed_ends,
    places_of,
    rating_of,
)
from opfcore.formats.pandapower.tables import PandapowerNet, Table

SIDES = ("hv", "mv", "lv")


class End(NamedTuple):
    """One end of some transformers."""

    bus: Ints
    closed: Bools
    ratio: Complex  # the winding's voltage at its tap, over the bus's nominal voltage


class Rated(NamedTuple):
    """The data of some transformers, in p.u. of the network's power and their own voltages."""

    series: Complex
    magnetising: Complex
    shift: Floats
    rating: Floats


def two_winding(net: PandapowerNet) -> Sections:
    """Return the two-winding transformers."""
    trafo = net["trafo"]
    _refuse_unmodelled(trafo)
    closed = closed_ends(net, trafo, "t", "hv_bus", "lv_bus")
    ends, on = [], trafo.in_service
    for side, side_closed in zip(("hv", "lv"), closed, strict=True):
        bus = net.buses_of(trafo, f"{side}_bus")
        taps = _tap(trafo, side, "tap") * _tap(trafo, side, "tap2")
        ends.append(End(bus, side_closed, taps * trafo.required(f"vn_{side}_kv") / net.bus_kv[bus]))
        on = on & net.bus_on[bus]
    parallel, mva = trafo.numbers("parallel", 1), trafo.required("sn_mva")
    size = mva * parallel / net.base_mva
    rated = Rated(
        series=_short_circuit(trafo, "") / size,
        magnetising=_magnetising(trafo, mva) * parallel / net.base_mva,
        shift=np.radians(trafo.numbers("shift_degree", 0)),
        rating=rating_of(trafo, size * trafo.numbers("df", 1)),
    )
    sections = _sections(places_of(trafo), on, ends[0], ends[1], rated)
    return replace(sections, parallel=circuits_of(trafo))


def three_winding(net: PandapowerNet) -> Sections:
    """Return three branches a transformer, which meet at star points after the last bus."""
    trafo = net["trafo3w"]
    _refuse_unmodelled(trafo)
    count = len(trafo)
    closed = closed_ends(net, trafo, "t3", *(f"{side}_bus" for side in SIDES))
    mva = [trafo.required(f"sn_{side}_mva") for side in SIDES]
    # The data are for the pairs hv–mv, mv–lv and lv–hv, each on the smaller of its two ratings.
    pairs = [
        _short_circuit(trafo, f"_{side}") * net.base_mva / np.minimum(mva[i], mva[(i + 1) % 3])
        for i, side in enumerate(SIDES)
    ]
    star_ratio = trafo.required("vn_hv_kv") / net.bus_kv[net.buses_of(trafo, "hv_bus")]
    at_star, loss_side = trafo.flags("tap_at_star_point"), trafo.texts("loss_side")
    loss_side[loss_side == ""] = "hv"
    elsewhere = np.array([side not in SIDES for side in loss_side], dtype=bool)
    trafo.unmodelled(elsewhere, "iron losses away from a winding", "Set loss_side to hv, mv or lv.")
    windings = []
    for i, side in enumerate(SIDES):
        bus, tap = net.buses_of(trafo, f"{side}_bus"), _tap(trafo, side, "tap")
        ratio = np.asarray(trafo.required(f"vn_{side}_kv") / net.bus_kv[bus], dtype=complex)
        outer = End(bus, closed[i], ratio * np.where(at_star, 1, tap))
        star = End(
            len(net.bus_number) + np.arange(count),
            np.ones(count, dtype=bool),
            np.asarray(star_ratio / np.where(at_star, tap, 1)),
        )
        rated = Rated(
            series=(pairs[i] + pairs[i - 1] - pairs[i - 2]) / 2,
            magnetising=(loss_side == side) * _magnetising(trafo, mva[i]) / net.base_mva,
            shift=np.radians(trafo.numbers(f"shift_{side}_degree", 0)),
            rating=rating_of(trafo, mva[i] / net.base_mva),
        )
        high, low = (outer, star) if side == "hv" else (star, outer)
        on = trafo.in_service & net.bus_on[bus]
        leg = _sections(places_of(trafo, f" ({side} winding)"), on, high, low, rated)
        windings.append(replace(leg, winding=np.full(count, i + 1)))
    return take(join(windings), np.arange(3 * count).reshape(3, count).T.ravel())


def _refuse_unmodelled(trafo: Table) -> None:
    trafo.unmodelled(
        trafo.flags("tap_dependency_table")
        | trafo.flags("tap2_dependency_table")
        | trafo.flags("tap_dependent_impedance")
        | (trafo.texts("tap_changer_type") == "Tabular"),
        "tables of values by tap position",
        "Enter the present tap's values in the transformer's own row.",
    )
    shares = [
        trafo.numbers(f"leakage_{part}_ratio_hv", 0.5) for part in ("resistance", "reactance")
    ]
    magnetised = trafo.flags("pfe_kw") | trafo.flags("i0_percent")
    trafo.unmodelled(
        magnetised & (np.array(shares) != 0.5).any(axis=0),
        "uneven shares of the leakage impedance",
        "Set both leakage ratios to 0.5.",
    )


def _tap(trafo: Table, side: str, changer: str) -> Complex:
    """Return the factor by which a tap changer multiplies the voltage of one side."""
    steps = trafo.numbers(f"{changer}_pos") - trafo.numbers(f"{changer}_neutral")
    steps = np.where((trafo.texts(f"{changer}_side") == side) & ~np.isnan(steps), steps, 0)
    rise = steps * trafo.numbers(f"{changer}_step_percent", 0) / 100
    angle = np.radians(trafo.numbers(f"{changer}_step_degree", 0))
    if f"{changer}_changer_type" in trafo.columns:
        kind = trafo.texts(f"{changer}_changer_type")
        ideal, acts = kind == "Ideal", (kind == "Ratio") | (kind == "Symmetrical")
    else:  # format 2
        ideal = trafo.flags(f"{changer}_phase_shifter")
        acts = ~ideal
    turn = np.where(angle == 0, 2 * np.arcsin(rise / 2), steps * angle)
    return np.where(ideal, np.exp(1j * turn), 1 + acts * rise * np.exp(1j * angle))


def _short_circuit(trafo: Table, side: str) -> Complex:
    whole, real = (trafo.required(f"{name}{side}_percent") / 100 for name in ("vk", "vkr"))
    return np.asarray(real + 1j * np.sign(whole) * np.sqrt(whole**2 - real**2))


def _magnetising(trafo: Table, mva: Floats) -> Complex:
    """Return the admittance of the iron, in MVA at rated voltage."""
    loss, whole = trafo.numbers("pfe_kw", 0) / 1000, trafo.numbers("i0_percent", 0) / 100 * mva
    return np.asarray(loss - 1j * np.sqrt(np.maximum(whole**2 - loss**2, 0)))


def _sections(place: Texts, on: Bools, high: End, low: End, rated: Rated) -> Sections:
    referred = np.abs(low.ratio) ** 2
    # The π that equals a T with half of the series impedance on each side of the iron.
    spread = 1 + rated.series * rated.magnetising / 4
    return Sections(
        place=place,
        from_bus=high.bus,
        to_bus=low.bus,
        from_closed=high.closed,
        to_closed=low.closed,
        in_service=on,
        series=rated.series * spread * referred,
        shunt=rated.magnetising / spread / referred,
        tap=np.abs(high.ratio / low.ratio),
        shift=rated.shift + np.angle(high.ratio / low.ratio),
        rating=rated.rating,
        parallel=np.ones(len(on), np.int64),
        winding=np.zeros(len(on), np.int64),
    )
