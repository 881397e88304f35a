import copy
import json
from dataclasses import replace

import numpy as np
import pytest

import opfcore
from benchmarks.judge import judge, power_flow_error, rebuilt_optimum
from tests.awkward import GEN, awkward_grid, awkward_model
from tests.operating import (
    WITHOUT_SOLVER,
    as_snapshots,
    assert_no_certificate_is_false,
    awkward_day,
    awkward_day_model,
    ieee30,
    ieee30_day,
    ieee30_model,
)


def test_the_actual_day_is_certified_near_the_optimum_without_the_solver():
    p_mw, inputs = ieee30_day(48, seed=1)
    dispatch, optimum = (
        ieee30_model().solve(p_mw, **inputs),
        opfcore.solve(ieee30(), p_mw, **inputs),
    )
    assert np.isin(dispatch.status, WITHOUT_SOLVER).all()
    assert 0 <= np.mean(dispatch.cost / optimum.cost - 1) < 1e-3
    assert (dispatch.p_mw[:12, 5] == 0).all()
    assert dispatch.p_mw[:, 1] == pytest.approx(inputs["generators"]["p_max_mw"][:, 1], abs=0.01)
    assert (dispatch.flows.p_from_mw[-20:, 2] == 0).all()
    assert_no_certificate_is_false(dispatch, as_snapshots(ieee30(), p_mw, inputs))


def test_a_trip_and_an_outage_that_training_never_saw_agree_with_ipopt_and_pandapower():
    p_mw, inputs = ieee30_day(6, seed=2)
    inputs["generators"]["status"][:, 0], inputs["branches"]["status"][:, 6] = [1, 0] * 3, 0
    snapshots, dispatch = as_snapshots(ieee30(), p_mw, inputs), ieee30_model().solve(p_mw, **inputs)
    assert np.isin(dispatch.status[:3], WITHOUT_SOLVER).all()
    for row in (1, 2):
        assert power_flow_error(ieee30(), snapshots, dispatch, row) < 1e-6
        gap = dispatch.cost[row] / rebuilt_optimum(ieee30(), snapshots, dispatch, row) - 1
        assert -1e-5 < gap < 2e-3


def test_the_judges_notice_an_answer_to_another_snapshot():
    p_mw, inputs = ieee30_day(2)
    dispatch = ieee30_model().solve(p_mw, **inputs)
    inputs["branches"]["status"][0, 6], inputs["generators"]["status"][1, 2] = 0, 0
    other = as_snapshots(ieee30(), p_mw, inputs)
    assert judge(ieee30(), other, dispatch, 0).mismatch > 0.01
    assert power_flow_error(ieee30(), other, dispatch, 0) > 1e-3
    assert judge(ieee30(), other, dispatch, 1).violation > 0.1


def test_a_derating_is_met_by_redispatch_near_the_optimum():
    p_mw, inputs = ieee30_day(8, seed=3)
    flows = ieee30_model().solve(p_mw, **inputs).flows
    rating = np.full((8, 41), np.nan)
    rating[:, 5] = 0.85 * np.hypot(flows.p_from_mw, flows.q_from_mvar)[:, 5]
    inputs["branches"]["rating_mva"] = rating
    dispatch, optimum = (
        ieee30_model().solve(p_mw, **inputs),
        opfcore.solve(ieee30(), p_mw, **inputs),
    )
    assert set(dispatch.status) == {"repaired"}
    assert dispatch.flows.loading_percent[:, 5].max() <= 100.1
    assert np.mean(dispatch.cost / optimum.cost - 1) < 0.01


def test_congestion_that_was_learned_and_does_not_come_is_not_paid_for():
    p_mw, inputs = ieee30_day(8, seed=3)
    network = copy.deepcopy(ieee30_model().network)
    network.output_mean[0] -= 0.6  # as if unit 1 lay behind a full line
    model, optimum = (
        replace(ieee30_model(), network=network),
        opfcore.solve(ieee30(), p_mw, **inputs),
    )
    assert np.mean(model.solve(p_mw, **inputs, raw=True).cost / optimum.cost - 1) > 0.02
    assert np.mean(model.solve(p_mw, **inputs).cost / optimum.cost - 1) < 0.005


def test_offers_in_steps_that_training_never_saw_are_followed():
    p_mw, inputs = ieee30_day(6, seed=4)
    first = np.r_[1, [np.nan] * 5]
    inputs["generators"] |= {"mw_1": 25 * first, "price_1": first, "mw_2": 80 * first}
    inputs["generators"] |= {"price_2": 50 * first}
    dispatch = ieee30_model().solve(p_mw, **inputs)
    assert np.isin(dispatch.status, WITHOUT_SOLVER).all()
    assert dispatch.p_mw[:, 0] == pytest.approx(25, abs=1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("model", [awkward_day_model, awkward_model])
def test_no_certificate_is_false_whatever_the_limits_and_outages(model, seed):
    p_mw, inputs = awkward_day(24, 10 + seed, wild=seed / 3)
    snapshots = as_snapshots(awkward_grid(), p_mw, inputs)
    dispatch = model().solve(p_mw, **inputs, solver="native")
    assert_no_certificate_is_false(dispatch, snapshots)
    solvable = opfcore.solve(awkward_grid(), p_mw, **inputs, solver="native").status != "failed"
    assert solvable.any()
    assert (dispatch.status[solvable] != "failed").all()
    if model is awkward_day_model:
        assert np.isin(dispatch.status, WITHOUT_SOLVER).any()


def test_a_split_grid_goes_to_the_solver_and_stranded_load_fails_with_that_reason():
    p_mw, inputs = awkward_day(3, seed=5)
    p_mw[:, 8] = 40
    inputs["generators"]["q_max_mvar"][:, 7] = 30
    inputs["branches"]["status"][0, [6, 7]], inputs["branches"]["status"][1, [5, 6]] = 0, 0
    p_mw[0, 6] = 20
    dispatch = awkward_day_model().solve(p_mw, **inputs)
    assert (dispatch.status[0], dispatch.reason[0]) == ("solver", "an outage splits the grid")
    assert dispatch.p_mw[0, 4:6].sum() == pytest.approx(20, abs=1e-3)
    assert dispatch.status[1] == "failed"
    assert "island of bus 2 has no unit" in dispatch.reason[1]
    assert_no_certificate_is_false(dispatch, as_snapshots(awkward_grid(), p_mw, inputs))


@pytest.mark.parametrize("solver", ["native", "ipopt", None])
def test_a_unit_whose_only_branch_opens_stops(solver):
    p_mw, inputs = ieee30_day(4)
    inputs["branches"]["status"][:, 15] = 0
    if solver:
        dispatch = opfcore.solve(ieee30(), p_mw, **inputs, solver=solver)
    else:
        dispatch = ieee30_model().solve(p_mw, **inputs)
    assert np.isin(dispatch.status, ["solver"] if solver else WITHOUT_SOLVER).all()
    assert not dispatch.p_mw[:, 5].any()
    assert not dispatch.vm_pu[:, 12].any()
    assert_no_certificate_is_false(dispatch, as_snapshots(ieee30(), p_mw, inputs))


def test_a_model_of_loads_alone_keeps_the_snapshots_that_leave_the_grid_as_it_stands():
    p_mw, status = awkward_day(4, seed=6)[0], np.tile(GEN[:, 7], (4, 1))
    status[1, 2] = 1
    dispatch = awkward_model().solve(p_mw, generators={"status": status})
    assert np.isin(dispatch.status[[0, 2, 3]], WITHOUT_SOLVER).all()
    assert dispatch.cost[[0, 2, 3]] == pytest.approx(awkward_model().solve(p_mw).cost[[0, 2, 3]])
    assert dispatch.status[1] == "solver"
    assert "trained on loads alone" in dispatch.reason[1]
    assert dispatch.p_mw[1, 2] > 0
    raw = awkward_model().solve(p_mw, generators={"status": status}, raw=True)
    assert list(raw.status) == ["unchecked", "failed", "unchecked", "unchecked"]


def test_other_shunts_or_a_higher_rating_go_to_the_solver():
    p_mw, inputs = ieee30_day(2)
    fixed = ieee30_model().solve(p_mw, **inputs | {"switched_shunts": "none"})
    assert set(fixed.status) == {"solver"}
    assert fixed.shunt_mvar == pytest.approx(100 * ieee30().buses.b_shunt * fixed.vm_pu**2)
    inputs["branches"]["rating_mva"] = np.r_[500, [np.nan] * 40]
    assert "rating of branch 1 is above" in ieee30_model().solve(p_mw, **inputs).reason[0]


def test_a_saved_model_keeps_its_shunts_and_only_it_needs_the_new_format(tmp_path):
    for name, model in (("prices", ieee30_model()), ("loads", awkward_model())):
        model.save(tmp_path / name)
    facts = [json.loads((tmp_path / n / "model.json").read_text()) for n in ("prices", "loads")]
    assert [each["format_version"] for each in facts] == [3, 2]
    p_mw, inputs = ieee30_day(5)
    found = opfcore.load_model(tmp_path / "prices").solve(
        p_mw, **inputs | {"switched_shunts": None}
    )
    assert np.array_equal(found.shunt_mvar, ieee30_model().solve(p_mw, **inputs).shunt_mvar)


def test_no_snapshots_and_absurd_ones_break_nothing():
    p_mw, inputs = ieee30_day(3)
    snapshots = as_snapshots(ieee30(), p_mw, inputs)
    assert not len(ieee30_model().answer(snapshots[:0]).status)
    absurd = replace(snapshots, p_mw=snapshots.p_mw * [[1], [1e30], [1]])
    absurd.status[2] = False
    dispatch = ieee30_model().answer(absurd)
    assert dispatch.status[0] in WITHOUT_SOLVER
    assert list(dispatch.status[1:]) == ["failed", "failed"]
