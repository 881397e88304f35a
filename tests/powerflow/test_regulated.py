import functools

import numpy as np
import pytest
import torch

import opfcore
from opfcore.inputs.from_arrays import snapshots_from_arrays, with_operations
from opfcore.learning.bus_types import regulated_bus_types
from opfcore.powerflow.backend import FlowSettings, RegulatedBackend, TorchConditions
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.controls import ControlLayout
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.monitored import PV_Q, limits
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.powerflow.torch_regulated import RegulatedTorchBackend
from opfcore.problem.check import check_point
from opfcore.problem.conditions import Conditions
from opfcore.solvers.catalog import solver_for

COUNT = 11


@functools.cache
def near_optima():
    """Return a power flow with a branch open, snapshots with units off, optima and controls."""
    grid, random = opfcore.read_grid("case57"), np.random.default_rng(0)
    loads = 100 * grid.buses.p_load * random.uniform(0.6, 0.8, (COUNT, 1))
    status = np.ones((COUNT, 7))
    status[::2, 1], status[::3, 5] = 0, 0
    branches = {"status": np.arange(80) != 4, "rating_mva": np.full(80, 900)}
    snapshots = snapshots_from_arrays(grid, loads, None)
    snapshots = with_operations(grid, snapshots, {"status": status}, branches, "all")
    conditions = Conditions.of(grid, snapshots)
    optima = solver_for("native", conditions.grid).solve(conditions)
    assert optima.solved.all()
    whole = RegulatedPowerFlow(ControlLayout(conditions.grid, regulated_bus_types(conditions)))
    flow = next(whole.by_topology(conditions))[0]
    controls = flow.controls_at(conditions, optima.point)
    controls[:, flow.layout.voltage] += random.normal(0, 0.01, (COUNT, len(flow.layout.pv_buses)))
    return flow, conditions, optima.point, controls


def run(kind, estimator, controls):
    flow, conditions, optima, _ = near_optima()
    start = optima.state.mean(axis=0)
    settings = FlowSettings(ESTIMATORS[estimator], start, start[57:], 1e-11)
    backend = kind(settings) if kind is RegulatedBackend else kind(settings, torch.device("cpu"))
    regulators = torch.tensor(np.array(np.broadcast_arrays(*flow.regulators(conditions))))
    loads = map(torch.tensor, (conditions.p_load, conditions.q_load))
    result = backend.flow(
        torch.tensor(controls), TorchConditions(*loads, regulators, flow), limits(flow.layout)
    )
    assert result.converged.all()
    weights = torch.tensor(np.random.default_rng(1).normal(size=result.values.shape))
    weights[:, limits(flow.layout).kind == PV_Q] = 0
    return (result.values * weights).sum(dim=1).numpy(), result.pull_back(weights).numpy()


def test_the_controls_of_an_optimum_give_it_back():
    flow, conditions, optima, _ = near_optima()
    given = flow.controls_at(conditions, optima), conditions, limits(flow.layout)
    point = Completion(flow.layout)(flow.solve_from(*given, 1e-9, optima.state.mean(axis=0)[None]))
    assert point.vm == pytest.approx(optima.vm, abs=1e-5)
    assert point.p == pytest.approx(optima.p, abs=57 * 1e-6)  # the solver's mismatches add up


def test_the_units_take_up_an_imbalance_within_their_limits_and_those_at_one_stay():
    flow, conditions, optima, controls = near_optima()
    controls = controls.copy()
    controls[:, 0] = conditions.p_max[:, 0].astype(np.float32) - 1e-6
    controls[:, 2:7] = 0.5 * conditions.p_max[:, 2:]
    conditions = conditions[np.arange(COUNT)]
    conditions.p_load[:] *= 1.4
    solved = flow.solve_from(controls, conditions, limits(flow.layout), 1e-9, optima.state)
    checked = check_point(conditions, Completion(flow.layout)(solved))
    assert checked.mismatch.max() < 1e-7
    assert max(checked.excess[kind].max() for kind in ("p", "q", "b_shunt")) < 1e-7
    assert np.array_equal(solved.controls[:, 0], controls[:, 0])
    assert np.abs(solved.controls[:, 2] - controls[:, 2]).min() > 1e-3


def test_the_exact_gradient_matches_finite_differences():
    flow, conditions, optima, controls = near_optima()
    gain = flow.slopes(controls, optima.state, flow.regulators(conditions))[0]
    assert 0.2 < np.mean(gain > 0) < 0.8
    move = 1e-7 * np.random.default_rng(2).normal(size=controls.shape)
    after, before = (run(RegulatedBackend, "exact", controls + s * move)[0] for s in (1, -1))
    gradient = run(RegulatedBackend, "exact", controls)[1]
    assert (gradient * move).sum(axis=1) == pytest.approx((after - before) / 2, rel=1e-3, abs=1e-9)


def test_refining_the_batch_mean_gradient_brings_it_close_to_the_exact_one():
    exact, refined, mean = (
        run(RegulatedBackend, name, near_optima()[3])[1] for name in ("exact", "refined", "m1")
    )
    assert np.linalg.norm(refined - exact) < 0.02 * np.linalg.norm(exact)
    assert np.linalg.norm(refined - exact) < 0.2 * np.linalg.norm(mean - exact)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_torch_agrees_with_the_compiled_kernels(estimator):
    expected, found = (
        run(kind, estimator, near_optima()[3]) for kind in (RegulatedBackend, RegulatedTorchBackend)
    )
    assert found[0] == pytest.approx(expected[0], abs=1e-7)
    assert found[1] == pytest.approx(expected[1], rel=1e-5, abs=1e-5)
