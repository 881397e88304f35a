"""A batch of solved power flows around the optimum, for the tests of the physics."""

import functools
from types import SimpleNamespace

import numpy as np

import opfcore
from opfcore.arrays import join
from opfcore.learning.bus_types import learned_bus_types
from opfcore.powerflow import monitored
from opfcore.powerflow.controls import ControlLayout, conventional_bus_types
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.problem.conditions import Conditions
from opfcore.solvers.ipopt.solver import Ipopt
from tests.awkward import awkward_grid

CASES = [("awkward", False), ("awkward", True), ("pglib_opf_case57_ieee", True)]


@functools.cache
def solved(name, learned):
    grid = (awkward_grid() if name == "awkward" else opfcore.read_grid(name)).live
    random, solver = np.random.default_rng(0), Ipopt(grid)
    # Eleven snapshots fill one tile and part of another.
    p, q = (
        load * random.uniform(0.9, 1.1, (11, grid.bus_count))
        for load in (grid.buses.p_load, grid.buses.q_load)
    )
    conditions = Conditions.with_loads(grid, p, q)
    found = solver.solve(conditions)
    assert found.solved.all()
    optima = found.point
    layout = ControlLayout(
        grid, learned_bus_types(conditions, optima) if learned else conventional_bus_types(grid)
    )
    flow = PowerFlow(layout)
    controls = layout.pick(optima.p, optima.q, optima.vm)
    linearisation = flow.linearise(optima.state.mean(axis=0))
    angles = monitored.monitor(monitored.ANGLE, np.arange(grid.bus_count))
    every = join([monitored.limits(layout), angles])
    solution = flow.solve(controls, conditions, linearisation, every, 1e-11)
    return SimpleNamespace(**locals())
