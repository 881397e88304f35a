"""Operating days on small grids: wind, commitment, offers, outages and switched shunts."""

import functools

import numpy as np

import opfcore
from benchmarks.judge import judge
from opfcore.inputs.from_arrays import snapshots_from_arrays, with_operations
from tests.awkward import BRANCH, GEN, awkward_grid, drawn_loads

SMALL = {"samples": 384, "labels": 30, "held_out": 20, "epochs": 8}
WITHOUT_SOLVER = ["network", "repaired"]


@functools.cache
def ieee30():
    return opfcore.read_grid("case30")


def ieee30_day(count=24, seed=0):
    """Return loads and the other arguments: unit 2 is wind, and unit 6 runs only by day."""
    grid, random = ieee30(), np.random.default_rng(seed)
    hour = np.linspace(0, 24, count, endpoint=False)
    level = 0.8 - 0.12 * np.cos(2 * np.pi * hour / 24) + random.uniform(-0.02, 0.02, count)
    p_max, status = np.full((count, 6), np.nan), np.ones((count, 6))
    p_max[:, 1] = 35 + 20 * np.cos(2 * np.pi * hour / 24) + random.uniform(-3, 3, count)
    status[:, 5] = (hour > 6) & (hour < 20)
    closed = np.ones((count, 41))
    closed[hour > 12, 2] = 0
    generators = {"p_max_mw": p_max, "status": status, "cost_factor": [1, 0, 1, 1, 1, 1]}
    inputs = {"generators": generators, "branches": {"status": closed}, "switched_shunts": "all"}
    return 100 * level[:, None] * grid.buses.p_load, inputs


@functools.cache
def ieee30_model():
    p_mw, inputs = ieee30_day()
    return opfcore.train(ieee30(), p_mw, **inputs, **SMALL)


def awkward_day(count, seed, wild=0.0):
    """Return the same on the awkward grid. The wilder, the more is off, open or tight."""
    random, shape = np.random.default_rng(seed), (count, len(GEN))
    status = np.tile(GEN[:, 7], (count, 1))
    status[::3, 2], status[random.random(shape) < 0.25 * wild] = 1, 0
    p_max = np.maximum(GEN[:, 8] * random.uniform(0.9 - 0.6 * wild, 1, shape), GEN[:, 9])
    generators = {"status": status, "p_max_mw": p_max}
    generators["cost_factor"] = random.uniform(0.9 - 0.8 * wild, 1.1, shape)
    generators["q_max_mvar"] = GEN[:, 3] * random.uniform(1 - 0.5 * wild, 1, shape)
    closed = (random.random((count, len(BRANCH))) > 0.15 * wild) * BRANCH[:, 10]
    rating = np.where(BRANCH[:, 5] > 0, BRANCH[:, 5], np.nan) * np.ones((count, 1))
    rating *= random.uniform(1 - 0.4 * wild, 1, rating.shape)
    branches = {"status": closed, "rating_mva": rating}
    inputs = {"generators": generators, "branches": branches, "switched_shunts": "all"}
    return drawn_loads(count, seed, 0.05)[0], inputs


@functools.cache
def awkward_day_model():
    p_mw, inputs = awkward_day(24, seed=0)
    return opfcore.train(awkward_grid(), p_mw, **inputs, **SMALL)


def as_snapshots(grid, p_mw, inputs):
    return with_operations(grid, snapshots_from_arrays(grid, p_mw, None), **inputs)


def assert_no_certificate_is_false(dispatch, snapshots):
    for row, status in enumerate(dispatch.status):
        if status == "failed":
            assert dispatch.reason[row]
            assert np.isnan([dispatch.cost[row], *dispatch.p_mw[row]]).all()
        else:
            verdict = judge(dispatch.grid, snapshots, dispatch, row)
            assert verdict.mismatch <= 1e-6
            assert verdict.violation <= 1e-4
            assert abs(verdict.cost - dispatch.cost[row]) <= 1e-6 * abs(verdict.cost) + 1e-6
