"""Judging an answer by other code: pandapower's power flow, and IPOPT on a case for that moment."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeYbus import makeYbus

from opfcore.arrays import Complex, Floats, take
from opfcore.dispatch.exact import solve
from opfcore.dispatch.result import Dispatch
from opfcore.grid.islands import settle_islands
from opfcore.grid.model import Grid
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE
from opfcore.problem.snapshots import Snapshots


class Verdict(NamedTuple):
    """All in p.u. or radians, but the cost."""

    mismatch: float
    violation: float
    cost: float


def rebuilt_case(grid: Grid, snapshots: Snapshots, dispatch: Dispatch, row: int) -> Grid:
    """Return a case that holds one snapshot as its own, with its shunts as the answer set them."""
    return settle_islands(_with_snapshot(grid, snapshots, dispatch, row))


def _with_snapshot(grid: Grid, snapshots: Snapshots, dispatch: Dispatch, row: int) -> Grid:
    own, base, units, branches = snapshots[row], grid.base_mva, grid.generators, grid.branches
    given = {
        "p_min": own.p_min_mw,
        "p_max": own.p_max_mw,
        "q_min": own.q_min_mvar,
        "q_max": own.q_max_mvar,
    }
    limits = {name: mw.astype(float) / base for name, mw in given.items() if mw is not None}
    vm = dispatch.vm_pu[row]
    b_shunt = np.divide(dispatch.shunt_mvar[row], base * vm**2, out=0 * vm, where=vm > 0)
    on = units.in_service if own.status is None else own.status
    closed = branches.in_service & (True if own.closed is None else own.closed)
    rating = branches.rating if own.rating_mva is None else own.rating_mva / base
    return replace(
        grid,
        buses=replace(
            grid.buses, p_load=own.p_mw / base, q_load=own.q_mvar / base, b_shunt=b_shunt
        ),
        generators=replace(units, in_service=on, **limits),
        branches=replace(branches, in_service=closed, rating=rating),
        costs=own.costs or grid.costs,
    )


def judge(grid: Grid, snapshots: Snapshots, dispatch: Dispatch, row: int) -> Verdict:
    """Measure one answer by pandapower's admittances, on the case rebuilt for its snapshot."""
    lacking, excess, cost = _measured(grid, snapshots, dispatch, row)
    return Verdict(np.abs(lacking).max(), max(part.max() for part in excess.values()), cost)


def unlisted(grid: Grid, snapshots: Snapshots, dispatch: Dispatch, row: int) -> list[str]:
    """Return the kinds of limit that an answer breaks otherwise than its `constraints` say."""
    assert dispatch.constraints is not None
    (lacking, excess, _), base = _measured(grid, snapshots, dispatch, row), grid.base_mva
    limits = take(dispatch.constraints, dispatch.constraints.snapshot == row)
    bus, branch, wrong = grid.buses.number, grid.branches.number, []
    for unit, numbers, amounts, tolerance in (
        ("MW", bus, base * lacking.real, base * BALANCE_TOLERANCE),
        ("MVAr", bus, base * lacking.imag, base * BALANCE_TOLERANCE),
        ("p.u.", bus, excess.pop("vm").clip(0), LIMIT_TOLERANCE),
        ("MVA", branch, base * excess.pop("flow").clip(0), base * LIMIT_TOLERANCE),
        ("degrees", branch, np.degrees(excess.pop("angle").clip(0)), np.degrees(LIMIT_TOLERANCE)),
    ):
        own = take(limits, (limits.unit == unit) & limits.broken)
        said = own.value if unit in ("MW", "MVAr") else np.abs(own.value - own.limit)
        if np.abs((numbers[:, None] == own.element) @ said - amounts).max() > tolerance:
            wrong.append(unit)
    return wrong + [kind for kind, part in excess.items() if part.max() > LIMIT_TOLERANCE]


def _measured(
    grid: Grid, snapshots: Snapshots, dispatch: Dispatch, row: int
) -> tuple[Complex, dict[str, Floats], float]:
    """Return what each bus lacks, how far beyond its limits each element is, and the cost."""
    case, base = _with_snapshot(grid, snapshots, dispatch, row), grid.base_mva
    buses, units, branches = case.buses, case.generators, case.branches
    y_bus, y_from, y_to = makeYbus(base, *matpower_tables(case))
    vm, va = dispatch.vm_pu[row], np.radians(dispatch.va_deg[row])
    p, q, voltage = dispatch.p_mw[row] / base, dispatch.q_mvar[row] / base, vm * np.exp(1j * va)
    net = buses.p_fixed - buses.p_load + 1j * (buses.q_fixed - buses.q_load)
    np.add.at(net, units.bus, p + 1j * q)
    start, end, on = branches.from_bus, branches.to_bus, units.in_service & (vm[units.bus] != 0)
    flow = np.abs([voltage[start] * (y_from @ voltage), voltage[end] * (y_to @ voltage)])
    angle = va[start] - va[end]
    b_min, b_max = snapshots.shunts.by_bus(grid) if snapshots.shunts else [grid.buses.b_shunt] * 2
    excess = {
        "p": np.where(on, np.maximum(p - units.p_max, units.p_min - p), np.abs(p)),
        "q": np.where(on, np.maximum(q - units.q_max, units.q_min - q), np.abs(q)),
        "vm": np.where(vm != 0, np.maximum(vm - buses.vm_max, buses.vm_min - vm), -np.inf),
        "shunt": np.where(vm != 0, np.maximum(buses.b_shunt - b_max, b_min - buses.b_shunt), 0),
        "flow": flow.max(axis=0) - branches.rating,
        "angle": np.where(
            branches.in_service,
            np.maximum(angle - branches.angle_max, branches.angle_min - angle),
            -np.inf,
        ),
    }
    costs = case.costs
    cost = np.polynomial.polynomial.polyval(p, costs.polynomial.T, tensor=False)
    cost += (costs.slopes * p[:, None] + costs.intercepts).max(axis=1)
    return voltage * (y_bus @ voltage).conj() - net, excess, cost[on].sum()


def rebuilt_optimum(grid: Grid, snapshots: Snapshots, dispatch: Dispatch, row: int) -> float:
    """Return IPOPT's cost for the rebuilt case, which goes through none of a snapshot's inputs."""
    return float(solve(rebuilt_case(grid, snapshots, dispatch, row), solver="ipopt").cost[0])


def power_flow_error(grid: Grid, snapshots: Snapshots, dispatch: Dispatch, row: int) -> float:
    """Return how far pandapower's power flow ends from an answer's voltages, in p.u.

    It gets the units' active outputs and voltages, and starts from a DC flow.
    """
    import pandapower
    from pandapower.converter.pypower import from_ppc

    case, base = rebuilt_case(grid, snapshots, dispatch, row), grid.base_mva
    (bus, branch), buses, units = matpower_tables(case), case.buses, case.generators
    vm, va, at = dispatch.vm_pu[row], dispatch.va_deg[row], np.unique(units.bus[units.in_service])
    slack = at[np.argmax(np.bincount(units.bus, units.p_max * units.in_service)[at])]
    bus[:, idx_bus.BUS_TYPE], bus[:, idx_bus.BASE_KV] = np.where(buses.in_service, 1, 4), 100
    bus[at, idx_bus.BUS_TYPE], bus[slack, idx_bus.BUS_TYPE] = 2, 3
    bus[:, idx_bus.PD] = base * (buses.p_load - buses.p_fixed)
    bus[:, idx_bus.QD] = base * (buses.q_load - buses.q_fixed)
    bus[slack, idx_bus.VA] = va[slack]
    gen = np.zeros((len(at), 21))
    gen[:, :2] = np.c_[at, np.bincount(units.bus, dispatch.p_mw[row])[at]]
    gen[:, 5], gen[:, 6], gen[:, 7] = vm[at], base, 1
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # its use of pandas
        net = from_ppc({"baseMVA": base, "bus": bus[:, :13], "gen": gen, "branch": branch[:, :13]})
    pandapower.runpp(net, init="dc", trafo_model="pi", tolerance_mva=1e-8, numba=False)
    found = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    return float(np.abs(found.to_numpy() - vm * np.exp(1j * np.radians(va)))[vm != 0].max())


def matpower_tables(case: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Return the bus and branch tables in MATPOWER's columns."""
    buses, branches, base = case.buses, case.branches, case.base_mva
    bus = np.zeros((case.bus_count, idx_bus.bus_cols))
    bus[:, idx_bus.BUS_I] = np.arange(case.bus_count)
    bus[:, idx_bus.GS], bus[:, idx_bus.BS] = base * buses.g_shunt, base * buses.b_shunt
    branch = np.zeros((len(branches.r), idx_brch.branch_cols))
    branch[:, :5] = np.c_[branches.from_bus, branches.to_bus, branches.r, branches.x, branches.b]
    branch[:, idx_brch.TAP], branch[:, idx_brch.SHIFT] = branches.tap, np.degrees(branches.shift)
    branch[:, idx_brch.BR_STATUS], branch[:, idx_brch.RATE_A] = branches.in_service, base
    return bus, branch
