from dataclasses import replace

import numpy as np
import pytest

from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.jacobian import exact_terms, linearised_terms
from opfcore.problem.conditions import Conditions
from tests.powerflow.solved import CASES, solved

STEP = 1e-6


def differences(batch, row, change):
    """Return central differences of every reading, for each row of (controls, P, Q) in `change`."""
    point = np.concatenate([batch.controls[row], batch.p[row], batch.q[row]])
    cuts = np.cumsum([batch.layout.count, batch.grid.bus_count])

    def values(moved):
        controls, *loads = np.hsplit(moved, cuts)
        conditions = Conditions.with_loads(batch.grid, *loads)
        return batch.flow.solve(
            controls, conditions, batch.linearisation, batch.every, 1e-12
        ).values

    up, down = values(point + STEP * change), values(point - STEP * change)
    return (up - down).T / (2 * STEP)


def gradient(batch, estimator):
    weights = np.random.default_rng(1).normal(size=batch.solution.values.shape)
    state = batch.solution.state
    mean = batch.flow.linearise(state.mean(axis=0))
    vm = batch.optima.vm.mean(axis=0)
    return batch.flow.gradient(state, batch.every, weights, estimator, mean, vm), weights


def error(batch, estimator):
    exact = gradient(batch, ESTIMATORS["exact"])[0]
    return np.linalg.norm(gradient(batch, estimator)[0] - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize("case", CASES)
def test_every_sensitivity_matches_finite_differences(case):
    batch = solved(*case)
    at, count = batch.flow.linearise(batch.solution.state[2]), batch.layout.count
    expected = differences(batch, 2, np.eye(count + 2 * batch.grid.bus_count))
    by_load = batch.flow.load_sensitivities(at, batch.every, np.eye(len(batch.every)))
    assert batch.flow.sensitivities(at, batch.every) == pytest.approx(expected[:, :count], abs=2e-5)
    assert by_load == pytest.approx(expected[:, count:], abs=2e-5)


@pytest.mark.parametrize("case", CASES)
def test_exact_gradient_matches_finite_differences(case):
    batch = solved(*case)
    found, weights = gradient(batch, ESTIMATORS["exact"])
    change = np.eye(batch.layout.count, batch.layout.count + 2 * batch.grid.bus_count)
    for row in (0, 10):
        assert found[row] == pytest.approx(weights[row] @ differences(batch, row, change), abs=1e-4)


@pytest.mark.parametrize(
    ("name", "most"),
    [("m0", 0.02), ("m1", 0.02), ("m2", 0.03), ("m3", 0.3), ("m4", 0.3), ("refined", 1e-3)],
)
def test_estimator_is_near_the_exact_gradient(name, most):
    assert 0 < error(solved("pglib_opf_case57_ieee", False), ESTIMATORS[name]) < most


def test_each_refinement_sweep_cuts_the_error():
    batch = solved(*CASES[2])
    errors = [error(batch, replace(ESTIMATORS["refined"], sweeps=n)) for n in (1, 2, 3)]
    assert errors[0] > 5 * errors[1] > 25 * errors[2]


@pytest.mark.parametrize("case", CASES)
def test_batch_mean_of_one_snapshot_is_exact(case):
    batch = solved(*case)
    state, weights = batch.solution.state[:1], np.ones((1, len(batch.every)))
    mean, exact = (
        batch.flow.gradient(
            state, batch.every, weights, ESTIMATORS[name], batch.flow.linearise(state[0])
        )
        for name in ("m1", "exact")
    )
    assert mean == pytest.approx(exact, abs=1e-9)


def test_linearised_jacobian_errs_to_second_order():
    batch = solved(*CASES[0])
    topology, count = batch.flow.topology, batch.grid.bus_count
    flat, away = np.repeat([0.0, 1.0], count), np.random.default_rng(0).normal(size=2 * count)
    errors = []
    for size in (1e-2, 1e-3):
        state = flat + size * away
        exact = exact_terms(topology, state, len(topology.bus))
        errors.append(np.abs(linearised_terms(topology, state, state[count:]) - exact).max())
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.1)
