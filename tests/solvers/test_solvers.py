"""What every solver in the catalog must do."""

from dataclasses import replace

import pytest

import opfcore
from opfcore.arrays import take
from opfcore.problem.check import check_point
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.solvers.catalog import SOLVERS
from tests.awkward import awkward_grid, drawn_loads, rebuilt_case, with_own_limits


@pytest.fixture(params=SOLVERS)
def solver_for(request):
    return SOLVERS[request.param]


@pytest.mark.parametrize(
    ("case", "published"),
    [("14", 2178.1), ("30", 8208.5), ("57", 37589), ("118", 97214), ("300", 565220)],
)
def test_optimum_is_the_one_that_pglib_publishes(solver_for, case, published):
    grid = opfcore.read_grid(f"pglib_opf_case{case}_ieee").live
    found = solver_for(grid).solve(Conditions.nominal(grid))
    assert found.solved[0]
    assert float(f"{found.cost[0]:.5g}") == published
    assert check_point(Conditions.nominal(grid), found.point).certified[0]


@pytest.mark.parametrize(
    ("changed", "element", "multiplier"),
    [
        ("p_load", 3, lambda known, _: known.p_balance),
        ("q_load", 3, lambda known, _: known.q_balance),
        ("p_max", 0, lambda known, _: -known.p),
        ("q_max", 3, lambda known, _: -known.q),
        ("rating", 7, lambda known, rating: -known.flow(rating)),
    ],
)
def test_a_multiplier_is_the_slope_of_the_optimum(solver_for, changed, element, multiplier):
    grid = awkward_grid().live
    thrice = Conditions.of(awkward_grid(), with_own_limits(1, seed=2))[[0, 0, 0]]
    values = getattr(thrice, changed).copy()
    values[:, element] += [0, 1e-4, -1e-4]
    found = solver_for(grid).solve(replace(thrice, **{changed: values}))
    slope = (found.cost[1] - found.cost[2]) / 2e-4
    assert abs(slope) > 1
    assert multiplier(found.multipliers, thrice.rating)[0, element] == pytest.approx(
        slope, rel=2e-3
    )


def test_the_cost_segments_in_force_give_the_marginal_cost(solver_for):
    grid = opfcore.read_grid("case30pwl").live
    found = solver_for(grid).solve(Conditions.nominal(grid))
    known, costs = take(found.multipliers, 0), grid.costs
    marginal = (-known.cost_segments / costs.steepest_slope * costs.slopes).sum(axis=1)
    assert marginal + known.p == pytest.approx(known.p_balance[grid.generators.bus], rel=1e-4)


def test_warm_start_reaches_the_cold_optimum_in_fewer_iterations(solver_for):
    grid = opfcore.read_grid("pglib_opf_case57_ieee").live
    solver, nominal = solver_for(grid), Conditions.nominal(grid)
    higher = replace(nominal[[0, 0]], p_load=[[1.02], [1.03]] * nominal.p_load)
    cold, warm = solver.solve(higher), solver.solve(higher, solver.solve(nominal))
    assert warm.cost == pytest.approx(cold.cost, rel=1e-6)
    assert (warm.iterations < cold.iterations).all()


def test_a_snapshot_with_no_dispatch_is_marked_and_spoils_no_other(solver_for):
    grid, (p_mw, q_mvar) = awkward_grid(), drawn_loads(3, seed=1)
    p_mw[1] *= 5
    found = solver_for(grid.live).solve(Conditions.of(grid, Snapshots.untimed(p_mw, q_mvar)))
    assert list(found.solved) == [True, False, True]
    assert found.return_status[1] != found.return_status[0]


def test_own_limits_and_costs_give_the_optimum_of_a_case_rebuilt_with_them(solver_for):
    grid, snapshots = awkward_grid(), with_own_limits(4, seed=2)
    found = solver_for(grid.live).solve(Conditions.of(grid, snapshots))
    assert found.solved.all()
    for row in range(4):
        case = rebuilt_case(snapshots, row).live
        expected = solver_for(case).solve(Conditions.nominal(case))
        assert found.cost[row] == pytest.approx(expected.cost[0], rel=1e-7)
        assert found.point.p[row] == pytest.approx(expected.point.p[0], abs=1e-5)
