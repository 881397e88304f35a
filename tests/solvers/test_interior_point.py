"""The native solver against IPOPT, and what it promises about batches."""

from dataclasses import replace

import numpy as np
import pytest

import opfcore
from benchmarks.pglib import baseline
from opfcore.arrays import flatten, take
from opfcore.kernels import threads
from opfcore.problem.check import check_point
from opfcore.problem.conditions import Conditions
from opfcore.solvers.fallback import NativeThenIpopt
from opfcore.solvers.interior_point import solver as native
from opfcore.solvers.interior_point.solver import InteriorPoint
from opfcore.solvers.ipopt.solver import Ipopt
from tests.awkward import awkward_grid, drawn_loads
from tests.solvers.drawn import drawn_conditions, drawn_grid


def with_loads(count, seed, spread):
    live, kept = awkward_grid().live, awkward_grid().buses.in_service
    return Conditions.with_loads(
        live, *(a[:, kept] / 100 for a in drawn_loads(count, seed, spread))
    )


def same_bits(one, other):
    ours, theirs = flatten(one), flatten(other)
    del ours["seconds"]
    return all(np.array_equal(ours[name], theirs[name]) for name in ours)


@pytest.mark.parametrize("seed", range(8))
def test_optima_and_multipliers_are_ipopts_whatever_differs_by_snapshot(seed):
    grid = drawn_grid(seed)
    conditions, solver = drawn_conditions(grid, 6, seed), InteriorPoint(grid)
    theirs, cold = Ipopt(grid).solve(conditions), solver.solve(conditions)
    warm = solver.solve(conditions, solver.solve(Conditions.nominal(grid)))
    assert theirs.solved.sum() >= 3
    for ours in (cold, warm):
        assert list(ours.solved) == list(theirs.solved)
        assert list(check_point(conditions, ours.point).certified) == list(ours.solved)
        found, expected = take(ours, ours.solved), take(theirs, ours.solved)
        assert found.cost == pytest.approx(expected.cost, rel=2e-6)
        assert found.point.p == pytest.approx(expected.point.p, abs=1e-3)
        assert found.point.va == pytest.approx(expected.point.va, abs=1e-3)
        # A thousandth of the price of energy, and twenty times that for a voltage or an angle.
        price = np.abs(expected.multipliers.p_balance).mean()
        for name, values in flatten(expected.multipliers).items():
            within = 1e-3 * price * (20 if name in ("vm", "angle") else 1)
            if name != "cost_segments":
                assert getattr(found.multipliers, name) == pytest.approx(
                    values, rel=0.01, abs=within
                ), name


def test_it_calls_infeasible_just_the_draws_that_ipopt_cannot_solve():
    conditions = with_loads(60, seed=1, spread=0.4)
    ours, theirs = (kind(conditions.grid).solve(conditions) for kind in (InteriorPoint, Ipopt))
    assert 5 < theirs.solved.sum() < 55
    assert list(ours.return_status) == list(np.where(theirs.solved, "optimal", "infeasible"))


@pytest.mark.parametrize("case", ["118_ieee__api", "179_goc__sad", "588_sdet", "1888_rte__sad"])
def test_hard_cases_reach_the_published_optimum(case):
    grid = opfcore.read_grid(f"pglib_opf_case{case}").live
    found = InteriorPoint(grid).solve(Conditions.nominal(grid))
    assert found.solved[0]
    assert found.cost[0] == pytest.approx(float(baseline()[grid.name][2]), rel=1e-4)


def test_the_conformance_grid_keeps_the_angles_of_its_reference_buses():
    conditions = with_loads(2, seed=0, spread=0.1)
    found, buses = InteriorPoint(conditions.grid).solve(conditions), conditions.grid.buses
    assert np.degrees(found.point.va[:, buses.is_reference]) == pytest.approx(
        np.tile([10, 0], (2, 1))
    )


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_result_has_the_same_bits_alone_and_in_any_batch_on_any_cores(seed, warm, monkeypatch):
    grid = drawn_grid(seed)
    conditions, solver = drawn_conditions(grid, 23, seed), InteriorPoint(grid)
    conditions.p_load[5] *= 1.6
    start = solver.solve(Conditions.nominal(grid)) if warm else None
    monkeypatch.setattr(threads, "core_count", lambda: 3)
    together = solver.solve(conditions, start)
    monkeypatch.setattr(threads, "core_count", lambda: 1)
    order = np.random.default_rng(seed).permutation(23)
    assert same_bits(solver.solve(conditions[order], start), take(together, order))
    for row in range(23):
        assert same_bits(solver.solve(conditions[[row]], start), take(together, [row])), row


@pytest.mark.parametrize("field", ["p_load", "q_max", "p_min"])
@pytest.mark.parametrize("value", [np.nan, -1e300, 1e6])
def test_a_hopeless_snapshot_affects_no_other(field, value):
    grid = drawn_grid(0)
    conditions, solver = drawn_conditions(grid, 13, seed=0), InteriorPoint(grid)
    expected, spoilt = solver.solve(conditions), getattr(conditions, field).copy()
    spoilt[[0, 6], 1] = value
    found = solver.solve(replace(conditions, **{field: spoilt}))
    others = np.setdiff1d(np.arange(13), [0, 6])
    assert same_bits(take(found, others), take(expected, others))
    judged = check_point(replace(conditions, **{field: spoilt}), found.point).certified
    assert not (found.solved & ~judged).any()
    assert not np.isnan(value) or set(found.return_status[[0, 6]]) == {"not_a_number"}


def test_ipopt_gets_what_is_unfinished_and_not_what_has_no_dispatch(monkeypatch):
    conditions = with_loads(12, seed=1, spread=0.4)
    expected = NativeThenIpopt(conditions.grid).solve(conditions)
    assert set(expected.solver) == {"native"}
    assert not expected.solved.all()
    most = int(np.median(expected.iterations[expected.solved]))
    monkeypatch.setattr(native, "COLD", (0.1, most, 4))
    monkeypatch.setattr(native, "CAUTIOUS", (0.1, 1, 4))
    found = NativeThenIpopt(conditions.grid).solve(conditions)
    assert set(found.solver[expected.solved]) == {"native", "ipopt"}
    assert list(found.by("ipopt")) == list((expected.iterations > most) | ~expected.solved)
    assert list(found.solved) == list(expected.solved)
    assert found.cost[found.solved] == pytest.approx(expected.cost[found.solved], rel=2e-6)
