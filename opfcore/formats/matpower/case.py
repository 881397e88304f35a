"""A MATPOWER case as a grid, with MATPOWER's meaning for every column."""

import logging
from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.errors import InputError
from opfcore.formats.cost_curves import CostCurve, build_costs
from opfcore.formats.fuels import unit_fuels
from opfcore.formats.grid_checks import (
    HELD_DC_LINE,
    Places,
    bus_rows,
    check_base,
    check_bus_count,
    check_distinct,
    check_values,
    element_names,
    emergency_ratings,
    refuse,
    unit_names,
    warn,
    warn_of_unlimited_draw,
    whole_numbers,
)
from opfcore.formats.matpower.dispatchable_loads import (
    check_dispatchable_loads,
    refuse_fixed_power_factor,
)
from opfcore.formats.matpower.format import BUS_TYPES, COLUMNS, COST_MODELS
from opfcore.formats.matpower.tables import Case, Table, case_among, is_format_1, is_numeric
from opfcore.formats.standby import with_standby
from opfcore.grid.islands import settle_islands
from opfcore.grid.model import Branches, Buses, Generators, Grid

logger = logging.getLogger(__name__)

# MATPOWER takes a rating from here up, in MVA, as no limit.
UNLIMITED_RATING = 1e10
# RTS-GMLC has each unit's type and fuel after its name.
_FUEL_COLUMNS = (("genfuel", 0), ("gen_name", 2), ("gentype", 0), ("gen_name", 1))
_CAPABILITY_CURVE = (
    "a PQ capability curve that cuts into the unit's limits is not modelled. "
    "Set PC1 and PC2 to 0, and narrow QMIN and QMAX to suit."
)


def from_matpower(
    variables: Case, name: str, emergency_rating: int | None, *, pglib: bool = False
) -> Grid:
    """Return the grid in the variables of a `.m` or `.mat` file, which may be one of PGLib's."""
    case = case_among(variables, name)
    bus, gen, branch = (Table(case, table) for table in ("bus", "gen", "branch"))
    check_bus_count(len(bus))
    if is_format_1(case):
        gen = Table(case, "gen", COLUMNS["gen"]["PMIN"])
        # No table of format 1 ends at this column, so one that does has angle limits.
        if branch.values.shape[1] != COLUMNS["branch"]["ANGMAX"]:
            branch = Table(case, "branch", COLUMNS["branch"]["BR_STATUS"])
    stated = case["baseMVA"]
    base = check_base(stated.item() if is_numeric(stated) and stated.size == 1 else None, "baseMVA")
    buses = _buses(bus, case, base, name)
    units = _generators(gen, case, buses, base)
    check_dispatchable_loads(gen, units.in_service, name, pglib=pglib)
    warn_of_unlimited_draw(
        gen["PMIN"], units.in_service & (units.p_max > 0), name, gen.place, "PMIN"
    )
    ratings = np.array([branch[f"RATE_{letter}"] for letter in "ABC"])
    emergency = emergency_ratings(
        ratings * (ratings < UNLIMITED_RATING) / base, emergency_rating, name
    )
    branches = replace(_branches(branch, case, buses, base), emergency_rating=emergency)
    cost = Table(case, "gencost")
    costs = build_costs(_curves(cost, units.in_service), len(gen), base)
    grid = Grid(name, base, buses, units, branches, costs)
    check_values(grid, Places(bus.place, gen.place, branch.place))

    def curves_when_on(on: Bools) -> dict[int, CostCurve]:
        refuse(on & _curve_binds(gen), gen.place, _CAPABILITY_CURVE)
        if not pglib:
            refuse_fixed_power_factor(gen, on)
        return _curves(cost, on)

    return with_standby(settle_islands(grid), gen.place, curves_when_on)


def _buses(bus: Table, case: Case, base: float, name: str) -> Buses:
    kind = bus["BUS_TYPE"]
    refuse(~np.isin(kind, [*BUS_TYPES.values()]), bus.place, "the type is not 1 to 4. Correct it.")
    number = whole_numbers(bus["BUS_I"], bus.place, "bus number")
    check_distinct(number, bus.place)
    in_service = kind != BUS_TYPES["NONE"]
    p_fixed, q_fixed = _dc_injections(Table(case, "dcline"), number, in_service, name)
    return Buses(
        number=number,
        name=element_names(_names(case, "bus_name", len(bus))),
        in_service=in_service,
        is_reference=kind == BUS_TYPES["REF"],
        area=whole_numbers(bus["BUS_AREA"], bus.place, "area"),
        zone=whole_numbers(bus["ZONE"], bus.place, "zone"),
        base_kv=bus["BASE_KV"],
        p_load=bus["PD"] / base,
        q_load=bus["QD"] / base,
        p_fixed=p_fixed / base,
        q_fixed=q_fixed / base,
        g_shunt=bus["GS"] / base,
        b_shunt=bus["BS"] / base,
        vm_min=bus["VMIN"],
        vm_max=bus["VMAX"],
        vm=np.where(bus["VM"] <= 0, 1, bus["VM"]),
        va=np.radians(bus["VA"]),
    )


def _names(case: Case, field: str, count: int, column: int = 0) -> list[str]:
    """Return a column of a list of names, unless it is out of step with its table."""
    cells = case.get(field)
    if isinstance(cells, np.ndarray) and cells.size and count in (len(cells), cells.size):
        rows = cells.reshape(count, -1)
        if column < rows.shape[1]:
            return [name if isinstance(name, str) else "" for name in rows[:, column]]
    return [""] * count


def _dc_injections(line: Table, number: Ints, bus_on: Bools, name: str) -> tuple[Floats, Floats]:
    """Return what the DC lines put into each bus at their set-points, in MW and MVAr."""
    start, end = (bus_rows(number, line[side], line.place) for side in ("F_BUS", "T_BUS"))
    on = _status(line, "BR_STATUS") & bus_on[start] & bus_on[end]
    sent = line["PF"]
    received = sent - line["LOSS0"] - line["LOSS1"] * sent
    sound = np.isfinite([received, line["QF"], line["QT"]]).all(axis=0)
    refuse(on & ~sound, line.place, "a set-point or loss is not a number. Correct it.")
    warn(on, name, line.place, HELD_DC_LINE)
    if (differs := on & (line["PT"] != 0) & ~np.isclose(line["PT"], received, rtol=1e-3)).any():
        logger.warning(
            "%s: PT is not PF less the losses LOSS0 and LOSS1. As in MATPOWER, the losses decide.",
            line.place(int(differs.argmax())),
        )
    p, q = np.zeros((2, len(number)))
    for bus, p_in, q_in in ((start, -sent, line["QF"]), (end, received, line["QT"])):
        np.add.at(p, bus[on], p_in[on])
        np.add.at(q, bus[on], q_in[on])
    return p, q


def _status(table: Table, column: str) -> Bools:
    refuse(np.isnan(table[column]), table.place, "the status is not a number. Set it to 1 or 0.")
    return table[column] > 0


def _generators(gen: Table, case: Case, buses: Buses, base: float) -> Generators:
    bus = bus_rows(buses.number, gen["GEN_BUS"], gen.place)
    on = _status(gen, "GEN_STATUS") & buses.in_service[bus]
    refuse(on & _curve_binds(gen), gen.place, _CAPABILITY_CURVE)
    return Generators(
        number=np.arange(len(gen)) + 1,
        bus=bus,
        in_service=on,
        p_min=gen["PMIN"] / base,
        p_max=gen["PMAX"] / base,
        q_min=gen["QMIN"] / base,
        q_max=gen["QMAX"] / base,
        p=gen["PG"] / base,
        q=gen["QG"] / base,
        name=unit_names(_names(case, "gen_name", len(gen))),
        fuel=unit_fuels(*(_names(case, field, len(gen), at) for field, at in _FUEL_COLUMNS)),
    )


def _curve_binds(gen: Table) -> Bools:
    """Say which units' capability curves exclude a corner of their box of limits."""
    binds = np.zeros(len(gen), dtype=bool)
    for p in (gen["PMIN"], gen["PMAX"]):
        along = (p - gen["PC1"]) / (gen["PC2"] - gen["PC1"])
        for side, sign in (("MAX", 1), ("MIN", -1)):
            rise = gen[f"QC2{side}"] - gen[f"QC1{side}"]
            q = gen[f"QC1{side}"] + np.where(rise == 0, 0, along * rise)
            binds |= ~(sign * (q - gen[f"Q{side}"]) > -1e-9)
    return np.asarray(binds & (gen["PC1"] != gen["PC2"]))


def _branches(branch: Table, case: Case, buses: Buses, base: float) -> Branches:
    start, end = (bus_rows(buses.number, branch[side], branch.place) for side in ("F_BUS", "T_BUS"))
    status = branch["BR_STATUS"]
    refuse(~np.isin(status, (0, 1)), branch.place, "the status is neither 1 nor 0. Correct it.")
    # pandapower's exports keep iron losses in a field of their own.
    conductance = case.get("branch_g", np.zeros(len(branch)))
    if not is_numeric(conductance) or conductance.size != len(branch):
        raise InputError("branch_g does not have one number a branch. Export the case again.")
    rating, low, high = branch["RATE_A"], branch["ANGMIN"], branch["ANGMAX"]
    free = (low == 0) & (high == 0)
    return Branches(
        number=np.arange(len(branch)) + 1,
        from_bus=start,
        to_bus=end,
        in_service=(status == 1) & buses.in_service[start] & buses.in_service[end],
        r=branch["BR_R"],
        x=branch["BR_X"],
        g=conductance.ravel() + 0.0,
        b=branch["BR_B"],
        tap=np.where(branch["TAP"] == 0, 1, branch["TAP"]),
        shift=np.radians(branch["SHIFT"]),
        rating=np.where((rating == 0) | (rating >= UNLIMITED_RATING), np.inf, rating / base),
        angle_min=np.where(free | (low <= -360), -np.inf, np.radians(low)),
        angle_max=np.where(free | (high >= 360), np.inf, np.radians(high)),
    )


def _curves(cost: Table, in_service: Bools) -> dict[int, CostCurve]:
    """Return the cost of each unit in service."""
    units = len(in_service)
    if units and not len(cost):
        raise InputError(
            "the case has no generator costs, so there is no cheapest dispatch. "
            "Add mpc.gencost, with a row such as `2 0 0 2 40 0` (40 a MWh) for each generator."
        )
    if len(cost) not in (units, 2 * units):
        raise InputError(
            f"gencost has {len(cost):,} rows for {units:,} generators. Give each generator one."
        )
    for row in np.flatnonzero(in_service[: len(cost) - units]) + units:
        place, values, _ = _curve(cost, int(row))
        if (values if values.ndim == 1 else values[:, 1]).any():
            raise InputError(
                f"{place}: costs of reactive power are not modelled. "
                f"Remove the rows after row {units:,} to solve the case without them."
            )
    return {int(unit): _curve(cost, int(unit)) for unit in np.flatnonzero(in_service)}


def _curve(cost: Table, row: int) -> CostCurve:
    place, (model, _, _, count), values = (
        cost.place(row),
        cost.values[row, :4],
        cost.values[row, 4:],
    )
    if model not in COST_MODELS.values():
        raise InputError(f"{place}: the model must be 1 (piecewise linear) or 2 (polynomial).")
    polynomial = model == COST_MODELS["POLYNOMIAL"]
    length = count if polynomial else 2 * count
    if not (0 <= length <= len(values) and count % 1 == 0):
        raise InputError(
            f"{place}: NCOST is {count:g}, which does not fit the {len(values)} numbers after it. "
            "Correct it."
        )
    values = values[: int(length)]
    return CostCurve(place, values[::-1] if polynomial else values.reshape(-1, 2))
