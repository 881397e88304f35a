"""Warnings where the answer is not `pandapower.runopp`'s, or a value has no effect on it."""

import logging
from collections.abc import Mapping

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.formats.grid_checks import HELD_DC_LINE, warn, warn_of_unlimited_draw
from opfcore.formats.pandapower.buses import HIGHEST_VOLTAGE, LOWEST_VOLTAGE
from opfcore.formats.pandapower.costs import Element, costed_elements, segments_of
from opfcore.formats.pandapower.tables import PandapowerNet
from opfcore.formats.pandapower.units import dispatched, held
from opfcore.grid.model import Grid

logger = logging.getLogger(__name__)

AS_SGEN = "For one answer from both, make the load a controllable sgen with negative output."


def warn_of_units(net: PandapowerNet, name: str) -> None:
    """Name the elements that are held otherwise than their owner may expect."""
    gen, line = net["gen"], net["dcline"]
    warn(
        held(gen) & net.energised(gen) & (gen.numbers("scaling", 1) != 1) & gen.flags("p_mw"),
        name,
        gen.place,
        "held at p_mw without its scaling, as in runopp, though runpp scales it. "
        "To hold the scaled power, multiply p_mw by it and set scaling to 1.",
    )
    warn(
        net.energised(line, "from_bus") & net.energised(line, "to_bus"),
        name,
        line.place,
        f"{HELD_DC_LINE} runopp dispatches its P and Q.",
    )
    for table in (gen, net["sgen"]):
        free = net.energised(table) & dispatched(table) & ~held(table)
        warn_of_unlimited_draw(
            table.numbers("min_p_mw", -np.inf), free, name, table.place, "min_p_mw"
        )


def warn_of_unused_ratings(net: PandapowerNet, name: str) -> None:
    """Name the elements that have a rating which, as in runopp, is no limit."""
    for kind, column in (("line", "max_i_ka"), ("trafo", "sn_mva"), ("trafo3w", "sn_hv_mva")):
        table = net[kind]
        warn(
            table.in_service & table.flags(column) & ~table.flags("max_loading_percent"),
            name,
            table.place,
            f"it has no max_loading_percent, so as in runopp its {column} is no limit, and no "
            f'overload of it is found. To hold it, set net.{kind}["max_loading_percent"] = 100.',
        )
    switch = net["switch"]
    warn(
        switch.flags("in_ka") & switch.flags("closed", default=True),
        name,
        switch.place,
        "as in runopp, its in_ka is no limit. To hold it, make the switch a short line.",
    )


def warn_of_costs(net: PandapowerNet, live: Mapping[Element, int], name: str) -> None:
    """Name the costs that runopp takes otherwise than they are written, and those not counted."""
    poly, pwl = net["poly_cost"], net["pwl_cost"]
    elements = costed_elements(net, poly)
    counted = np.array([element in live for element in elements], dtype=bool)
    is_load = poly.texts("et") == "load"
    warn(
        counted & is_load & (poly.flags("cp2_eur_per_mw2") | poly.flags("cp0_eur")),
        name,
        poly.place,
        "the load's cost is read as written, cp2 * p^2 + cp1 * p + cp0 of the power p that it "
        f"draws. runopp reverses the signs of cp2 and cp0. {AS_SGEN}",
    )
    warn(
        counted & poly.flags("cp0_eur") & bool(len(pwl)),
        name,
        poly.place,
        "cp0_eur is counted. runopp leaves it out of res_cost in a network with a pwl_cost, "
        "which does not change the dispatch.",
    )
    bent = [
        element in live and element[0] == "load" and np.ptp(segments_of(pwl, row)[:, 2]) > 0
        for row, element in enumerate(costed_elements(net, pwl))
    ]
    warn(
        np.array(bent, dtype=bool),
        name,
        pwl.place,
        "the load's segments are read as written, over the power that it draws. runopp lays "
        f"them over the power that it generates, which is negative. {AS_SGEN}",
    )
    _warn_of_held_elements(net, name)
    _warn_of_stray_cost(net, live, name)


def _warn_of_held_elements(net: PandapowerNet, name: str) -> None:
    """Name costs of elements in service that are not units: `controllable` may be forgotten."""
    fixed = {
        (table.name, index)
        for table in (net["sgen"], net["load"], net["storage"])
        if any(table.name in net[costs].cells("et") for costs in ("poly_cost", "pwl_cost"))
        for index in table.ids()[net.energised(table) & ~dispatched(table)].tolist()
    }
    for costs in (net["poly_cost"], net["pwl_cost"]):
        warn(
            np.array([element in fixed for element in costed_elements(net, costs)], dtype=bool),
            name,
            costs.place,
            "its element is not controllable, so it is held at p_mw and the cost is not counted.",
        )


def _warn_of_stray_cost(net: PandapowerNet, live: Mapping[Element, int], name: str) -> None:
    """Name the cost of an element that is no unit, if runopp charges it to the last unit.

    runopp looks such an element up as -1, if a unit of its table has a higher index. It then
    writes the piecewise costs and the polynomials in turn, and a unit keeps its last.
    """
    highest = dict(sorted(live))
    last = max(live, key=live.__getitem__)
    written = [
        (costs.place(row), (kind, index))
        for costs in (net["pwl_cost"], net["poly_cost"])
        for row, (kind, index) in enumerate(costed_elements(net, costs))
        if (kind, index) == last or ((kind, index) not in live and index < highest.get(kind, index))
    ]
    if written and written[-1][1] != last:
        place, (kind, index) = written[-1]
        logger.warning(
            "%s, %s: not counted, since %s %d is not dispatched. runopp charges it to %s %d "
            "instead. For one answer from both, remove the row.",
            *(name, place, kind, index, *last),
        )


def warn_of_voltage_limits(net: PandapowerNet, grid: Grid, merged_row: Ints) -> None:
    """Name the buses that have several voltage limits, of which runopp keeps just one."""
    gen, buses = net["gen"], grid.buses
    on = net.energised(gen)
    bus_at, gen_at = merged_row[: len(net.bus_on)], merged_row[net.buses_of(gen)]
    disputed = np.zeros(grid.bus_count, dtype=bool)
    # With these signs, the higher of two limits is the looser.
    for column, sign, widest, kept in (
        ("min_vm_pu", -1, LOWEST_VOLTAGE, buses.vm_min),
        ("max_vm_pu", 1, HIGHEST_VOLTAGE, buses.vm_max),
    ):
        of_bus, tightest = sign * net["bus"].numbers(column, widest), np.full(len(kept), np.inf)
        np.minimum.at(tightest, bus_at, of_bus)
        disputed[bus_at[of_bus > tightest[bus_at]]] = True
        if column in gen.columns:
            # In runopp, a gen's empty cell lifts its bus's limit.
            of_gen = np.minimum(sign * gen.numbers(column), tightest[gen_at])
            of_gen[np.isnan(of_gen)] = sign * widest
            disputed[gen_at[on & (of_gen > sign * kept[gen_at])]] = True
    warn(
        disputed & buses.in_service & (buses.vm_min < buses.vm_max),
        grid.name,
        lambda row: f"bus {buses.number[row]}",
        "the tightest voltage limits of the bus, its gens and the buses switched to it are held. "
        "runopp may keep looser ones. For one answer from both, give them all the same limits.",
    )


def warn_of_islands(grid: Grid, is_slack: Bools) -> None:
    """Name the islands that were given a reference bus. `is_slack` marks the network's own."""
    warn(
        grid.buses.is_reference & ~is_slack,
        grid.name,
        lambda row: f"bus {grid.buses.number[row]}",
        "its island has no ext_grid or slack gen, and is solved with this bus as its reference. "
        "runopp leaves such an island out.",
    )
