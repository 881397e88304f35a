import numpy as np
import pytest

import opfcore
from opfcore.dispatch.exact import ExactSolver
from opfcore.problem.snapshots import Snapshots
from opfcore.solvers.ipopt.solver import Ipopt
from tests.awkward import BUS, awkward_grid, drawn_loads, judge


@pytest.mark.parametrize(
    ("case", "published"),
    [("14", 2178.1), ("30", 8208.5), ("57", 37589), ("118", 97214), ("300", 565220)],
)
def test_optimum_is_the_one_that_pglib_publishes(case, published):
    grid = opfcore.read_grid(f"pglib_opf_case{case}_ieee").live
    found = Ipopt(grid).solve(grid.buses.p_load, grid.buses.q_load)
    assert found.solved[0]
    assert float(f"{found.cost[0]:.5g}") == published


def test_awkward_optimum_is_feasible_and_rightly_priced():
    p_mw, q_mvar = drawn_loads(4, seed=1)
    dispatch = ExactSolver(awkward_grid()).answer(Snapshots.untimed(p_mw, q_mvar))
    assert list(dispatch.status) == ["solver"] * 4
    for row in range(4):
        mismatch, violation, cost = judge(dispatch, row, p_mw, q_mvar)
        assert mismatch < 1e-6
        assert violation < 1e-6
        assert dispatch.cost[row] == pytest.approx(cost, rel=1e-7)
    assert dispatch.va_deg[:, [0, 7]] == pytest.approx(np.tile([10, 0], (4, 1)))


def test_flow_limit_binds_at_the_to_end_and_the_angle_limit_binds():
    dispatch = ExactSolver(awkward_grid()).answer(
        Snapshots.untimed(BUS[None, :, 2], BUS[None, :, 3])
    )
    flows = dispatch.flows
    assert np.hypot(flows.p_to_mw, flows.q_to_mvar)[0, 1] == pytest.approx(75, abs=1e-3)
    assert np.hypot(flows.p_from_mw, flows.q_from_mvar)[0, 1] < 74.5
    assert dispatch.va_deg[0, 6] - dispatch.va_deg[0, 5] == pytest.approx(3, abs=1e-4)


def test_energy_price_is_the_slope_of_the_optimum():
    grid = awkward_grid().live
    solver, p, q = Ipopt(grid), grid.buses.p_load, grid.buses.q_load
    step = 1e-3 * np.eye(len(p))[3]
    slope = (solver.solve(p + step, q).cost - solver.solve(p - step, q).cost) / 2e-3
    assert solver.solve(p, q).energy_price[0, 3] == pytest.approx(slope[0], rel=1e-3)


def test_warm_start_reaches_the_cold_optimum_in_fewer_iterations():
    grid = opfcore.read_grid("pglib_opf_case57_ieee").live
    solver, p, q = Ipopt(grid), grid.buses.p_load, grid.buses.q_load
    cold = solver.solve(1.02 * p, q)
    warm = solver.solve(1.02 * p, q, solver.solve(p, q).mean_start())
    assert warm.cost == pytest.approx(cold.cost, rel=1e-6)
    assert warm.iterations[0] < cold.iterations[0]
