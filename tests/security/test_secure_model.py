"""A model that is trained for security."""

import functools
import json

import numpy as np
import pytest

import opfcore
from opfcore.dispatch.dispatcher import NOT_SECURE, OTHER_OUTAGES
from tests.operating import WITHOUT_SOLVER, as_snapshots, assert_no_certificate_is_false
from tests.security.test_secure import OF_THE_RING, unlimited

FACTOR = {**OF_THE_RING, "emergency_factor": 0.75}
SMALL = {"samples": 256, "labels": 16, "held_out": 8, "epochs": 10, "uniform_range": 0.04}


@functools.cache
def model(**asked):
    return opfcore.train(unlimited("case9"), **SMALL, **asked)


@functools.cache
def secure_model():
    return opfcore.train(unlimited("case9"), **SMALL, secure=True, **FACTOR)


def loads(count=6):
    return 100 * unlimited("case9").buses.p_load * np.linspace(0.98, 1.02, count)[:, None]


def test_it_answers_near_the_secure_optimum_with_no_solver(tmp_path):
    secure_model().save(tmp_path)
    loaded = opfcore.load_model(tmp_path)
    assert json.loads((tmp_path / "model.json").read_text())["format_version"] == 4
    checked, unchecked = loaded.solve(loads(), secure=True, **FACTOR), loaded.solve(loads())
    best = opfcore.solve(loaded.grid, loads(), secure=True, **FACTOR)
    plain = opfcore.solve(loaded.grid, loads(), **FACTOR)
    assert checked.secure.all()
    assert not plain.secure.any()
    assert np.isin(checked.status, WITHOUT_SOLVER).all()
    assert (checked.cost - best.cost < 0.3 * (best.cost - plain.cost)).all()
    assert (checked.cost > (1 - 1e-4) * best.cost).all()
    inputs = dict.fromkeys(("generators", "branches", "switched_shunts"))
    assert_no_certificate_is_false(checked, as_snapshots(loaded.grid, loads(), inputs))
    assert unchecked.secure is None
    assert unchecked.cost == pytest.approx(checked.cost)
    figures = loaded.metrics
    assert (figures["secure_share"], figures["securable_share"]) == (1, 1)
    assert figures["security_cost_pct"] > figures["gap_mean_pct"] > 0
    assert figures["watched_pairs"] >= 1


def test_it_heeds_the_outages_that_cut_off_a_unit():
    asked = {"secure": True, "contingencies": {"branch": [1, 4, 7]}, "emergency_factor": 0.74}
    trained = opfcore.train(unlimited("case9"), **SMALL, **asked)
    found, best = trained.solve(loads(), **asked), opfcore.solve(trained.grid, loads(), **asked)
    plain = opfcore.solve(trained.grid, loads(), **asked | {"secure": False})
    assert not plain.secure.any()
    assert found.secure.all()
    assert np.isin(found.status, WITHOUT_SOLVER).all()
    assert found.cost == pytest.approx(best.cost, rel=5e-3)


def test_the_network_itself_has_learned_the_pairs():
    plain = opfcore.solve(unlimited("case9"), loads(), **FACTOR).worst_contingency_percent
    raw = secure_model().solve(loads(), raw=True, **FACTOR)
    assert plain.min() > 110
    assert raw.worst_contingency_percent.max() < 103


@pytest.mark.parametrize("asked", [{"emergency_factor": 0.9}, {"contingencies": {"branch": [2]}}])
def test_the_solver_answers_for_other_ratings_or_outages(asked):
    found = secure_model().solve(loads(2), secure=True, **FACTOR | asked)
    best = opfcore.solve(found.grid, loads(2), secure=True, **FACTOR | asked)
    assert found.status.tolist() == ["solver", "solver"]
    assert found.reason[0] == OTHER_OUTAGES
    assert found.cost == pytest.approx(best.cost, rel=1e-4)


def test_its_prices_are_those_of_the_secure_optimum():
    found = secure_model().solve(loads(2), secure=True, prices=True, **FACTOR)
    best = opfcore.solve(found.grid, loads(2), secure=True, **FACTOR)
    assert found.lmp == pytest.approx(best.lmp, abs=0.05)
    assert set(found.constraints.contingency) == set(best.constraints.contingency) != {""}


def test_a_plain_models_answer_stands_only_if_it_is_secure():
    safe, unsafe = (model().solve(loads(2), secure=True, **asked) for asked in ({}, FACTOR))
    assert np.isin(safe.status, WITHOUT_SOLVER).all()
    assert unsafe.status.tolist() == ["solver", "solver"]
    assert unsafe.reason[0] == NOT_SECURE
    assert (safe.secure & unsafe.secure).all()


def test_what_cannot_be_secured_is_still_answered():
    hopeless = model(secure=True, emergency_factor=0.4)
    assert hopeless.metrics["securable_share"] == 0
    assert "secure_share" not in hopeless.metrics
    assert hopeless.metrics["certified_share"] == 1
    found = hopeless.solve(loads(2), secure=True, emergency_factor=0.4)
    assert found.status.tolist() == ["solver", "solver"]
    assert all("not secure: the loss of branch" in reason for reason in found.reason)


def test_options_that_do_not_go_together_are_refused():
    with pytest.raises(opfcore.InputError, match="which raw leaves out"):
        model().solve(loads(1), raw=True, secure=True)
    with pytest.raises(opfcore.InputError, match="only with secure=True"):
        model(contingencies="all")
    with pytest.raises(opfcore.InputError, match="paper's preset"):
        model(secure=True, preset="paper")
