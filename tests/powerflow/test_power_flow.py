from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from opfcore.kernels.lanes import LANES, kernel
from opfcore.kernels.sparse_lu import analyse, block_of, factorise, matrix_rows, substitute
from opfcore.powerflow import power_flow
from opfcore.powerflow.forward import CHORD, FAST_DECOUPLED, NEWTON
from tests.powerflow.solved import CASES, solved


@pytest.mark.parametrize("scheme", [CHORD, FAST_DECOUPLED, NEWTON])
@pytest.mark.parametrize("case", CASES)
def test_each_scheme_alone_finds_the_solvers_voltages(case, scheme, monkeypatch):
    batch = solved(*case)
    steps = dict.fromkeys(power_flow.MAX_STEPS, 0) | {scheme: power_flow.MAX_STEPS[scheme]}
    monkeypatch.setattr(power_flow, "MAX_STEPS", steps)
    linearisation = batch.flow.linearise(
        batch.linearisation.state, fast_decoupled=scheme == FAST_DECOUPLED
    )
    found = batch.flow.solve(batch.controls, batch.conditions, linearisation, batch.every, 1e-9)
    assert found.converged.all()
    va, vm = np.hsplit(found.state, 2)
    start, end = batch.grid.branches.from_bus, batch.grid.branches.to_bus
    assert vm == pytest.approx(batch.optima.vm, abs=1e-6)
    across = batch.optima.va[:, start] - batch.optima.va[:, end]
    assert va[:, start] - va[:, end] == pytest.approx(across, abs=1e-6)
    slacks = batch.layout.bus_types.slack_units
    assert found.values[:, : len(slacks)] == pytest.approx(batch.optima.p[:, slacks], abs=1e-6)


@pytest.mark.parametrize("fault", [np.nan, np.inf, 1e4])
def test_a_snapshot_with_no_solution_spoils_no_other(fault):
    batch = solved(*CASES[1])
    p = batch.p.copy()
    p[3, 3] = fault
    found = batch.flow.solve(
        batch.controls, replace(batch.conditions, p_load=p), batch.linearisation, batch.every, 1e-9
    )
    assert list(np.flatnonzero(~found.converged)) == [3]
    assert found.state[found.converged] == pytest.approx(
        batch.solution.state[found.converged], abs=1e-8
    )


def test_angles_of_many_turns_change_nothing():
    batch = solved(*CASES[2])
    turned = batch.linearisation.state + np.repeat([40.0, 0.0], batch.grid.bus_count)
    linearisation = batch.flow.linearise(turned)
    found = batch.flow.solve(batch.controls, batch.conditions, linearisation, batch.every, 1e-10)
    limits = slice(-batch.grid.bus_count)
    assert found.values[:, limits] == pytest.approx(batch.solution.values[:, limits], abs=1e-8)


def test_threads_give_the_same_numbers(monkeypatch):
    batch = solved(*CASES[2])
    monkeypatch.setattr(power_flow, "BUSES_WORTH_A_THREAD", 1)
    monkeypatch.setattr("opfcore.kernels.threads.core_count", lambda: 2)
    found = batch.flow.solve(
        batch.controls, batch.conditions, batch.linearisation, batch.every, 1e-11
    )
    assert np.array_equal(found.state, batch.solution.state)


@kernel
def factorise_and_solve(pattern, matrix, x, transposed):
    factorise(pattern, matrix)
    substitute(pattern, matrix, x, transposed)


@pytest.mark.parametrize("transposed", [False, True])
def test_block_factors_solve_like_lapack(transposed):
    random = np.random.default_rng(0)
    links = random.random((30, 30)) < 0.06
    links = links | links.T | np.eye(30, dtype=bool)
    dense = random.normal(size=(60, 60)) * np.kron(links, np.ones((2, 2))) + 12 * np.eye(60)
    pattern = analyse(sparse.csr_array(links.astype(float)))
    rows, columns = np.nonzero(links)
    matrix = np.zeros((matrix_rows(pattern) // 4, 2, 2))
    matrix[block_of(pattern, rows, columns)] = dense.reshape(30, 2, 30, 2)[rows, :, columns]
    x = random.normal(size=(60, LANES))
    expected = np.linalg.solve(dense.T if transposed else dense, x)
    factorise_and_solve(pattern, matrix.ravel(), x, transposed)
    assert x == pytest.approx(expected, abs=1e-12)
