"""What every solver in the catalog must do."""

from dataclasses import replace

import numpy as np
import pytest

import opfcore
from opfcore.arrays import take
from opfcore.formats.cost_curves import build_costs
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


@pytest.mark.parametrize("seed", range(10))
def test_points_in_a_straight_line_change_no_optimum(solver_for, seed):
    grid, random = opfcore.read_grid("case9").live, np.random.default_rng(seed)
    mw = np.r_[0, np.sort(random.uniform(20, 200, 6)).round(1), 250]
    prices = np.repeat(np.sort(random.uniform(5, 35, 3)).round(2), [3, 2, 2])
    points = np.column_stack([mw, np.r_[0, np.cumsum(prices * np.diff(mw))]])
    found = []
    for kept in (points, points[[0, 3, 5, 7]]):
        curves = {0: ("", kept, False), 1: ("", np.array([0, 1.2, 0.085]), False)}
        costs = build_costs(curves | {2: ("", np.array([0, 1, 0.1225]), False)}, 3, 100)
        found.append(solver_for(grid).solve(replace(Conditions.nominal(grid), costs=costs)))
        assert found[-1].solved[0]
        assert found[-1].multipliers.cost_segments.max() < 1e-6
    assert found[0].cost == pytest.approx(found[1].cost, rel=1e-6)


def test_limits_that_cross_fail_their_own_snapshot_alone(solver_for):
    grid = opfcore.read_grid("case9").live
    twice = Conditions.nominal(grid)[[0, 0]]
    p_max = np.tile(twice.p_max, (2, 1))
    p_max[1, 0] = twice.p_min[0] - 1e-5
    assert list(solver_for(grid).solve(replace(twice, p_max=p_max)).solved) == [True, False]


def test_units_that_cost_nothing_get_a_dispatch(solver_for):
    grid = opfcore.read_grid("case9").live
    free = replace(Conditions.nominal(grid), costs=build_costs({}, 3, 100))
    found = solver_for(grid).solve(free)
    assert found.solved[0]
    assert check_point(free, found.point).certified[0]
