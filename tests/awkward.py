"""A small grid with every oddity at once, and a judge that knows only its MATPOWER tables."""

import functools
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import opfcore
from opfcore.grid.costs import Costs
from opfcore.problem.snapshots import Snapshots

# Two islands and an isolated bus. The reference of the first has no unit.
BUS = np.array(
    [
        [70, 3, 40, 12, 0, 0, 1, 1, 10, 230, 1, 1.06, 0.94],
        [5, 2, 0, 0, 0, 0, 1, 1, 10, 230, 1, 1.06, 0.94],
        [912, 2, 20, 5, 0, 0, 1, 1, 10, 230, 1, 1.05, 0.95],
        [8, 4, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [33, 1, 110, 35, 2, 12, 1, 1, 10, 230, 1, 1.05, 0.95],
        [2, 1, 70, 20, 0, -4, 1, 1, 10, 230, 1, 1.05, 0.95],
        [41, 2, -10, 3, 0, 0, 1, 1, 10, 230, 1, 1.05, 0.95],
        [600, 3, 0, 0, 0, 0, 2, 1, 0, 230, 1, 1.05, 0.95],
        [601, 2, 50, 10, 0, 0, 2, 1, 0, 230, 1, 1.05, 0.95],
    ]
)
GEN = np.array(
    [
        [5, 0, 0, 60, -40, 1, 100, 1, 150, 10],
        [5, 0, 0, 15, 5, 1, 100, 1, 80, 0],
        [912, 0, 0, 50, -50, 1, 100, 0, 500, 0],
        [912, 0, 0, np.inf, -np.inf, 1, 100, 1, 260, 20],
        [41, 0, 0, 8, -8, 1, 100, 1, 120, 0],
        [41, 0, 0, 0, 0, 1, 100, 1, 15, 15],
        [600, 0, 0, 40, -40, 1, 100, 1, 90, 0],
        [601, 0, 0, 10, -10, 1, 100, 1, 60, 0],
    ]
)
BRANCH = np.array(
    [
        [5, 70, 0.01, 0.06, 0.05, 0, 0, 0, 0, 0, 1, -360, 360],
        [33, 5, 0.02, 0.09, 0.04, 75, 0, 0, 0, 0, 1, -360, 360],
        [70, 912, 0.002, 0.08, 0, 200, 0, 0, 0.97, 3, 1, -30, 30],
        [912, 33, 0.01, 0.07, 0.03, 200, 0, 0, 0, 0, 1, -360, 360],
        [912, 33, 0.01, 0.07, 0.03, 200, 0, 0, 0, 0, 0, -360, 360],
        [33, 2, 0.004, 0.1, 0.01, 150, 0, 0, 1.02, 0, 1, -360, 360],
        [41, 2, 0.02, 0.12, 0.02, 0, 0, 0, 0, 0, 1, -3, 3],
        [41, 70, 0.03, 0.2, 0.02, 90, 0, 0, 0, 0, 1, -360, 360],
        [600, 601, 0.02, 0.1, 0.02, 35, 0, 0, 0, 0, 1, -360, 360],
    ]
)
GENCOST = np.array(
    [
        [2, 0, 0, 3, 0.01, 12, 100, 0, 0, 0],
        [1, 0, 0, 3, 0, 0, 40, 440, 80, 1400],
        [2, 0, 0, 3, 0, 1, 0, 0, 0, 0],
        [2, 0, 0, 4, 1e-4, 0.02, 30, 0, 0, 0],
        [2, 0, 0, 2, 9, 0, 0, 0, 0, 0],
        [2, 0, 0, 2, 20, 5, 0, 0, 0, 0],
        [2, 0, 0, 3, 0.02, 10, 0, 0, 0, 0],
        [2, 0, 0, 3, 0.05, 25, 0, 0, 0, 0],
    ]
)
ROW = {int(number): row for row, number in enumerate(BUS[:, 0])}


@functools.cache
def awkward_grid():
    tables = {"bus": BUS, "gen": GEN, "branch": BRANCH, "gencost": GENCOST}
    text = "function mpc = awkward\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, table in tables.items():
        rows = ";\n".join(" ".join(f"{value:g}" for value in row) for row in table)
        text += f"mpc.{name} = [\n{rows.replace('inf', 'Inf')};\n];\n"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "awkward.m")
        path.write_text(text)
        return opfcore.read_grid(path)


@functools.cache
def awkward_model():
    small = {"samples": 512, "labels": 30, "held_out": 20, "epochs": 40}
    return opfcore.train(awkward_grid(), uniform_range=0.1, **small)


def drawn_loads(count, seed, spread=0.1):
    factors = np.random.default_rng(seed).uniform(1 - spread, 1 + spread, (2, count, len(BUS)))
    return BUS[:, 2] * factors[0], BUS[:, 3] * factors[1]


def with_own_limits(count, seed):
    """Return snapshots that each have other costs and tighter limits than the case."""
    grid, random = awkward_grid(), np.random.default_rng(seed)
    p_max, q_max, p_min, q_min = (np.tile(GEN[:, column], (count, 1)) for column in (8, 3, 9, 4))
    p_max[:, 0] = random.uniform(18, 22, count)
    p_min[:, 3] = random.uniform(30, 40, count)
    q_max[:, 1], q_min[:, 4] = random.uniform(6, 8, count), random.uniform(-4, -2, count)
    rating = np.tile(100 * grid.branches.rating, (count, 1))
    rating[:, 1], rating[:, 8] = random.uniform(65, 70, count), random.uniform(28, 32, count)
    factor = random.uniform(0.9, 1.1, (count, len(GEN), 1))
    costs = Costs(*(factor * part for part in vars(grid.costs).values()))
    loads = Snapshots.untimed(*drawn_loads(count, seed, 0.05))
    limits = {"p_min_mw": p_min, "p_max_mw": p_max, "q_min_mvar": q_min, "q_max_mvar": q_max}
    return replace(loads, **limits, rating_mva=rating, costs=costs)


def rebuilt_case(snapshots, row):
    """Return a grid that holds one snapshot's loads, limits and costs as its own."""
    grid, own = awkward_grid(), snapshots[row]
    limits = {
        "p_min": own.p_min_mw,
        "p_max": own.p_max_mw,
        "q_min": own.q_min_mvar,
        "q_max": own.q_max_mvar,
    }
    return replace(
        grid,
        buses=replace(grid.buses, p_load=own.p_mw / 100, q_load=own.q_mvar / 100),
        generators=replace(grid.generators, **{name: mw / 100 for name, mw in limits.items()}),
        branches=replace(grid.branches, rating=own.rating_mva / 100),
        costs=own.costs,
    )


@functools.cache
def admittances():
    from pandapower.pypower.idx_brch import branch_cols
    from pandapower.pypower.makeYbus import makeYbus

    bus, branch = BUS.copy(), np.zeros((len(BRANCH), branch_cols))
    bus[:, 0] = np.arange(len(BUS))
    branch[:, :13] = BRANCH
    branch[:, :2] = np.vectorize(ROW.get)(BRANCH[:, :2].astype(int))
    return *makeYbus(100.0, bus, branch), branch[:, 0].astype(int), branch[:, 1].astype(int)


def judge(dispatch, row, p_mw, q_mvar):
    """Return the worst mismatch, the worst violation and the cost, by pandapower's matrices."""
    y_bus, y_from, y_to, start, end = admittances()
    vm, va = dispatch.vm_pu[row], np.radians(dispatch.va_deg[row])
    p, q, voltage = dispatch.p_mw[row], dispatch.q_mvar[row], vm * np.exp(1j * va)
    net = -(p_mw[row] + 1j * q_mvar[row])
    np.add.at(net, [ROW[int(number)] for number in GEN[:, 0]], p + 1j * q)
    mismatch = np.abs(net / 100 - voltage * (y_bus @ voltage).conj()).max()

    on, live, rated = GEN[:, 7] == 1, BUS[:, 1] != 4, BRANCH[:, 5] > 0
    flow = np.maximum(
        abs(voltage[start] * (y_from @ voltage)), abs(voltage[end] * (y_to @ voltage))
    )
    angle = va[start] - va[end]
    excess = [
        np.where(on, np.maximum(p - GEN[:, 8], GEN[:, 9] - p), abs(p)) / 100,
        np.where(on, np.maximum(q - GEN[:, 3], GEN[:, 4] - q), abs(q)) / 100,
        np.maximum(vm - BUS[:, 11], BUS[:, 12] - vm)[live],
        (flow - BRANCH[:, 5] / 100)[rated],
        np.maximum(angle - np.radians(BRANCH[:, 12]), np.radians(BRANCH[:, 11]) - angle),
    ]
    cost = sum(
        np.polyval(terms[4 : 4 + int(terms[3])], output)
        if terms[0] == 2
        else np.interp(output, terms[4::2], terms[5::2])
        for terms, output in zip(GENCOST[on], p[on], strict=True)
    )
    return mismatch, np.concatenate(excess).max(), cost
