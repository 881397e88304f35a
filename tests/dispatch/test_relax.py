import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import opfcore
from benchmarks.days import rts_hours
from benchmarks.judge import unlisted
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.options import Options
from opfcore.problem.check import accepted, check_point
from opfcore.problem.conditions import Conditions
from opfcore.problem.penalties import Penalties
from opfcore.problem.snapshots import Snapshots
from opfcore.solvers.catalog import solver_for
from tests.awkward import awkward_grid
from tests.operating import as_snapshots, awkward_day, awkward_day_model

LOADS = np.array([0, 0, 0, 0, 90, 0, 100, 0, 125.0])
# Bus 5 hangs on branch 2 alone, which is too small for its 90 MW and 30 MVAr.
POCKET = {"status": [1, 1, 0, 1, 1, 1, 1, 1, 1], "rating_mva": [250, 80, *[250] * 7]}
both_solvers = pytest.mark.parametrize("solver", ["native", "ipopt"])


def relaxed(p_mw=LOADS, **given):
    found = opfcore.solve(opfcore.read_grid("case9"), p_mw, relax=True, **given)
    assert list(found.status) == ["relaxed"]
    limits = pd.DataFrame(vars(found.constraints))
    return found, limits[limits.broken]


@both_solvers
def test_a_rating_gives_way_before_the_load_behind_it(solver):
    found, broken = relaxed(branches=POCKET, solver=solver)
    (row,) = broken.itertuples()
    assert (row.kind, row.element, row.limit, row.unit) == ("flow", 2, 80, "MVA")
    assert row.value == pytest.approx(np.hypot(90, 30))
    assert row.shadow_price == pytest.approx(2000 * row.value / 80, rel=0.03)
    assert found.max_mismatch_pu[0] < 1e-6
    assert found.max_violation_pu[0] == pytest.approx((row.value - 80) / 100)
    assert found.reason[0] == (
        "the rating of branch 2 (bus 4 to 5) cannot be met (94.87 against 80 MVA)"
    )
    assert found.lmp[0, 4] > 2000 > 100 > found.lmp[0, 6]


@both_solvers
def test_the_penalties_decide_what_gives_way(solver):
    found, broken = relaxed(branches=POCKET, solver=solver, penalties={"flow": 1e5, "load": 500})
    assert set(zip(broken.kind, broken.element, strict=True)) == {("balance", 5)}
    assert found.flows.loading_percent[0, 1] == pytest.approx(100, abs=1e-3)
    assert found.lmp[0, 4] == pytest.approx(500, abs=1e-3)
    assert "served, at bus 5, within the rating of branch 2 (bus 4 to 5)" in found.reason[0]


@both_solvers
@pytest.mark.parametrize(
    ("factor", "units", "output", "said"),
    [
        (1, {"p_max_mw": [100, 100, 50]}, 250, "above the units' capacity of 250 MW; 6"),
        (0.79, {"p_max_mw": [100, 100, 50]}, 250, "the load and the losses are above the units'"),
        (0.5, {"p_min_mw": [100, 100, 50]}, 250, "below the units' minimum output of 250 MW; "),
    ],
)
def test_load_gives_way_and_the_units_limits_do_not(solver, factor, units, output, said):
    found, broken = relaxed(factor * LOADS, generators=units, solver=solver)
    assert found.p_mw[0] == pytest.approx([100, 100, 50], abs=1e-3)
    flows, unserved = found.flows, broken[broken.unit == "MW"]
    losses = np.sum(flows.p_from_mw + flows.p_to_mw)
    assert unserved.value.sum() == pytest.approx(315 * factor + losses - output, abs=1e-2)
    assert np.all(unserved.value <= factor * LOADS[unserved.element - 1] + 1e-4)
    assert said in found.reason[0]


@both_solvers
def test_load_that_is_cut_off_from_every_unit_goes_dark(solver):
    found, broken = relaxed(branches={"status": [1, 0, 0, 1, 1, 1, 1, 1, 1]}, solver=solver)
    rows = broken[["element", "unit", "value"]].round(6).to_numpy().tolist()
    assert rows == [[5, "MW", 90], [5, "MVAr", 30]]
    assert (found.vm_pu[0, 4], found.lmp[0, 4]) == (0, pytest.approx(10_000))
    assert "has no unit that is on" in found.reason[0]


def held_at_the_optimum(name):
    grid = opfcore.read_grid(name)
    return grid, grid.buses.p_load * grid.base_mva, opfcore.solve(grid).p_mw[0]


def surplus_of(found):
    limits = found.constraints
    return -limits.value[(limits.unit == "MW") & (limits.value < 0)].sum()


def beyond_voltage_limits(found):
    vm, buses = found.vm_pu, found.grid.buses
    return np.maximum(vm - buses.vm_max, buses.vm_min - vm)[vm != 0].max()


@both_solvers
@pytest.mark.parametrize(("name", "share"), [("case118", 0.9), ("case118", 0.97), ("case57", 0.5)])
def test_a_surplus_is_named_and_not_burnt(solver, name, share):
    grid, p_mw, fixed = held_at_the_optimum(name)
    inputs = {"generators": {"p_mw": fixed}}
    found = opfcore.solve(grid, share * p_mw, relax=True, solver=solver, **inputs)
    assert found.status[0] == "relaxed"
    assert beyond_voltage_limits(found) < 1e-4
    # The load that is gone, and at most the losses that went with it.
    assert (1 - share) * p_mw.sum() < surplus_of(found) < fixed.sum() - share * p_mw.sum()
    assert f"a surplus of {surplus_of(found):,.0f} MW cannot be taken up" in found.reason[0]
    assert found.lmp[0] == pytest.approx(np.full(len(p_mw), -10_000), rel=0.01)
    assert not unlisted(grid, as_snapshots(grid, share * p_mw, inputs), found, 0)
    assert opfcore.solve(grid, share * p_mw, solver=solver, **inputs).reason == found.reason


@both_solvers
def test_a_surplus_in_one_island_leaves_the_other_at_its_optimum(solver):
    grid = opfcore.read_grid("case9")
    # Unit 3 is alone with the 100 MW of bus 7.
    split = {"branches": {"status": [1, 1, 0, 1, 1, 0, 1, 1, 1]}, "solver": solver}
    usual = opfcore.solve(grid, **split)
    found, broken = relaxed(generators={"p_min_mw": [10, 10, 160]}, **split)
    assert set(broken.element) == {3}
    assert surplus_of(found) == pytest.approx(160 - usual.p_mw[0, 2], abs=0.3)
    assert "in the island of bus 3 is below the units' minimum output of 160" in found.reason[0]
    assert found.p_mw[0, :2] == pytest.approx(usual.p_mw[0, :2], abs=0.05)
    assert found.lmp[0, [4, 8]] == pytest.approx(usual.lmp[0, [4, 8]], abs=0.05)


def test_an_injection_that_is_cut_off_with_a_capacitor_is_a_surplus():
    grid = opfcore.read_grid("case89pegase")
    found = opfcore.solve(
        grid, relax=True, solver="native", branches={"status": grid.branches.number != 95}
    )
    assert found.status[0] == "relaxed"
    assert "a surplus of 1,299 MW cannot be taken up, at bus 8581" in found.reason[0]


@both_solvers
def test_the_surplus_that_an_overload_carries_away_is_named(solver):
    # Unit 3 hangs on branch 4, which has no resistance.
    rating = {"rating_mva": [*[250] * 3, 100, *[250] * 5]}
    found, _ = relaxed(generators={"p_min_mw": [10, 10, 130]}, branches=rating, solver=solver)
    assert found.reason[0].startswith("the rating of branch 4 (bus 3 to 6) cannot be met (130")
    assert found.reason[0].endswith("minimum output leaves a surplus of 30 MW, at bus 3")


@both_solvers
def test_a_surplus_behind_a_bottleneck_is_not_burnt(solver):
    grid, p_mw, fixed = held_at_the_optimum("case118")
    inside, branches = grid.buses.number >= 82, grid.branches
    cut = inside[branches.from_bus] != inside[branches.to_bus]
    held = inside[grid.generators.bus]
    p_mw = np.where(inside, 0.3, 1) * p_mw
    inputs = {
        "generators": {"p_mw": np.where(held, fixed, np.nan)},
        "branches": {"rating_mva": np.where(cut, 10, np.nan)},
    }
    found = opfcore.solve(grid, p_mw, relax=True, solver=solver, **inputs)
    assert beyond_voltage_limits(found) < 0.01
    assert np.sum(found.flows.p_from_mw + found.flows.p_to_mw) < fixed.sum() * 0.02
    assert surplus_of(found) > 0.5 * (fixed[held].sum() - p_mw[inside].sum())
    assert f"a surplus of {surplus_of(found):,.0f} MW" in found.reason[0]
    assert not unlisted(grid, as_snapshots(grid, p_mw, inputs), found, 0)


def test_load_is_dropped_before_a_voltage_strays_far_unless_its_penalty_is_given():
    grid, p_mw, fixed = held_at_the_optimum("case300")
    p_mw, inputs = np.outer([2.5, 1.1], p_mw), {"generators": {"p_mw": fixed}}
    found = opfcore.solve(grid, p_mw, relax=True, **inputs)
    assert list(found.status) == ["relaxed"] * 2
    assert beyond_voltage_limits(found) <= 0.1
    assert not any(unlisted(grid, as_snapshots(grid, p_mw, inputs), found, row) for row in (0, 1))
    given = opfcore.solve(grid, p_mw, relax=True, penalties={"voltage": 1e6}, **inputs)
    assert beyond_voltage_limits(given) > 0.3


def test_a_pump_that_is_cut_off_is_not_stopped_and_then_certified():
    grid = opfcore.read_grid("case9")
    limits = {"p_min": np.array([0.1, 0.1, -0.2]), "p_max": np.array([2.5, 3, -0.2])}
    grid = replace(grid, generators=replace(grid.generators, **limits))
    found = opfcore.solve(grid, branches={"status": [1, 1, 1, 0, 1, 1, 1, 1, 1]}, relax=True)
    assert (found.status[0], found.p_mw[0, 2]) == ("relaxed", pytest.approx(-20))
    broken = pd.DataFrame(vars(found.constraints)).query("broken")
    assert broken[["element", "unit", "value"]].round(4).to_numpy().tolist() == [[3, "MW", 20]]


def test_whatever_is_broken_is_listed_and_a_feasible_snapshot_is_left_as_it_is():
    grid, (p_mw, inputs) = awkward_grid(), awkward_day(60, seed=7, wild=0.6)
    plain, found = (opfcore.solve(grid, p_mw, relax=relax, **inputs) for relax in (False, True))
    feasible = plain.status == "solver"
    assert 10 < feasible.sum() < 50
    assert list(found.status) == list(np.where(feasible, "solver", "relaxed"))
    for name in ("cost", "p_mw", "vm_pu", "lmp"):
        np.testing.assert_array_equal(
            getattr(found, name)[feasible], getattr(plain, name)[feasible]
        )
    assert np.isnan(plain.p_mw[~feasible]).all()
    assert set(plain.constraints.snapshot) <= set(np.flatnonzero(feasible))
    assert set(found.constraints.snapshot[found.constraints.broken]) == {*np.flatnonzero(~feasible)}
    assert all(map(str.startswith, found.reason, plain.reason))
    snapshots = as_snapshots(grid, p_mw, inputs)
    assert [unlisted(grid, snapshots, found, row) for row in range(60)] == [[]] * 60


def test_a_model_relaxes_only_what_would_fail():
    model, (p_mw, inputs) = awkward_day_model(), awkward_day(24, seed=8, wild=0.6)
    plain, found = (model.solve(p_mw, relax=relax, **inputs) for relax in (False, True))
    failed = plain.status == "failed"
    assert 0 < failed.sum() < 20
    assert list(found.status) == list(np.where(failed, "relaxed", plain.status))
    np.testing.assert_array_equal(found.p_mw[~failed], plain.p_mw[~failed])
    assert set(found.constraints.snapshot) == set(np.flatnonzero(failed))
    assert found.lmp is None


def test_an_answer_that_breaks_what_has_no_price_is_not_accepted():
    grid = opfcore.read_grid("case9")
    conditions = Conditions.of(grid, Snapshots.untimed(3 * LOADS[None], LOADS[None]))
    conditions = conditions.relaxed(Penalties())
    point = solver_for("native", grid.live).solve(conditions).point
    tighter = replace(conditions, p_max=point.p[0] - [0, 0.01, 0])
    unbalanced = replace(point, p=point.p - [0, 0.01, 0])  # at a bus that has no load to drop
    cases = (conditions, point), (tighter, point), (conditions, unbalanced)
    assert [accepted(c, check_point(c, p))[0] for c, p in cases] == [True, False, False]


@pytest.mark.parametrize("wrong", [{"flow": 0}, {"lines": 5}, {"load": np.inf}, 7])
def test_wrong_penalties_are_input_errors(wrong):
    with pytest.raises(opfcore.InputError, match="positive price for any of flow, voltage"):
        opfcore.solve(awkward_grid(), penalties=wrong)


@pytest.mark.skipif("DAILYOPF_TEST_DATA" not in os.environ, reason="needs the published files")
def test_every_hour_of_rts_gmlcs_commitment_gets_an_answer():
    grid, hours = rts_hours(Path(os.environ["DAILYOPF_TEST_DATA"]) / "rts_gmlc")
    found = ExactDispatcher(grid, Options(relax=True)).answer(hours)
    assert (len(hours), set(found.status)) == (336, {"solver", "relaxed"})
    assert np.sum(found.status == "solver") >= 85
    named = found.constraints.snapshot[found.constraints.broken]
    assert set(named) == set(np.flatnonzero(found.status == "relaxed"))
    assert not any(unlisted(grid, hours, found, row) for row in range(0, 336, 5))
