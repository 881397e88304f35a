"""One conformance suite for the compiled back end and the torch one."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from opfcore.arrays import join, take
from opfcore.formats.grids import read_grid
from opfcore.grid.admittance import bus_admittance
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.powerflow.backend import (
    CompiledBackend,
    FlowSettings,
    TorchConditions,
    through_physics,
)
from opfcore.powerflow.controls import ControlLayout, conventional_bus_types
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.powerflow.forward import NEWTON
from opfcore.powerflow.monitored import (
    ANGLE,
    ANGLE_DIFFERENCE,
    FROM_FLOW,
    TO_FLOW,
    VOLTAGE,
    monitor,
    outputs,
)
from opfcore.powerflow.power_flow import MAX_STEPS, PowerFlow
from opfcore.powerflow.torch_backend import TorchBackend

BACKENDS = {"compiled": CompiledBackend, "torch": partial(TorchBackend, device=torch.device("cpu"))}
if torch.cuda.is_available():
    BACKENDS["cuda"] = partial(TorchBackend, device=torch.device("cuda"))
OTHERS = [name for name in BACKENDS if name != "compiled"]

each_backend = pytest.mark.parametrize("backend", BACKENDS)
each_scheme = pytest.mark.parametrize("fast_decoupled", [False, True], ids=["chord", "decoupled"])


class Case:
    """A grid with phase shifters, and with some buses that are given Q and not a voltage."""

    def __init__(self, name):
        grid = read_grid(name).live
        shift = np.where(np.arange(len(grid.branches.x)) % 7 == 1, 0.02, 0.0)
        self.grid = grid = replace(grid, branches=replace(grid.branches, shift=shift))
        bus_types, units = conventional_bus_types(grid), grid.generators
        given_q = np.setdiff1d(units.bus, units.bus[bus_types.slack_units])[1::4]
        self.layout = ControlLayout(grid, replace(bus_types, pq_unit_buses=given_q))
        self.power_flow = PowerFlow(self.layout)
        self.nominal = self.layout.pick(units.p[None], units.q[None], grid.buses.vm[None])
        buses, branches = np.arange(grid.bus_count), np.arange(len(shift))
        self.state = join([monitor(ANGLE, buses), monitor(VOLTAGE, buses)])
        by_branch = [monitor(kind, branches) for kind in (FROM_FLOW, TO_FLOW, ANGLE_DIFFERENCE)]
        every = join([outputs(self.layout), self.state, *by_branch])
        self.monitored = take(every, np.random.default_rng(0).permutation(len(every)))

    def backend(self, name, estimator="refined", fast_decoupled=False):
        buses = self.grid.buses
        start = np.concatenate([buses.va, buses.vm])
        method = FlowSettings(ESTIMATORS[estimator], start, buses.vm, 1e-10, fast_decoupled)
        return BACKENDS[name](self.power_flow, method)

    def batch(self, count, seed=0):
        random, buses = np.random.default_rng(seed), self.grid.buses
        spreads = (self.nominal[0], 0.005), (buses.p_load, 0.2), (buses.q_load, 0.2)
        return [
            torch.from_numpy(centre * (1 + spread * random.uniform(-1, 1, (count, len(centre)))))
            for centre, spread in spreads
        ]

    def weights(self, count):
        return torch.from_numpy(np.random.default_rng(1).normal(size=(count, len(self.monitored))))


case_named = cache(Case)


@pytest.fixture(autouse=True)
def _as_in_training():
    with one_torch_thread():
        yield


@pytest.fixture
def case():
    return case_named("case118")


def run(backend, batch, wanted, weights):
    """Return the values, which snapshots converged, and the gradient of the weighted values."""
    device = getattr(backend, "device", "cpu")
    controls, *loads = (part.to(device, copy=True) for part in batch)
    values, converged = through_physics(
        backend, controls.requires_grad_(), TorchConditions(*loads), wanted
    )
    values.backward(weights.to(values))
    return values.detach().cpu(), converged.cpu(), controls.grad.cpu()


def solve(backend, batch, wanted):
    return run(backend, batch, wanted, torch.zeros(len(batch[0]), len(wanted)))[:2]


def worst_mismatch(case, batch, state):
    """Check a state against the admittance matrix, which neither back end multiplies by."""
    layout, (controls, p_load, q_load) = case.layout, (part.numpy() for part in batch)
    va, vm = np.hsplit(state.numpy(), 2)
    voltage = vm * np.exp(1j * va)
    generated = voltage * (voltage @ bus_admittance(case.grid).T).conj() + p_load + 1j * q_load
    p = generated.real - layout.by_bus(layout.unit_output(controls, 0.0))
    q = generated.imag.copy()
    q[:, layout.pq_unit_buses] -= controls[:, layout.reactive]
    p[:, layout.slack_buses] = 0
    q[:, layout.pv_buses] = vm[:, layout.pv_buses] - controls[:, layout.voltage]
    return np.abs([p, q]).max()


@each_backend
@each_scheme
@pytest.mark.parametrize("grid", ["case5", "case16ci", "case118"])
def test_the_state_solves_the_ac_equations(backend, fast_decoupled, grid):
    case = case_named(grid)
    batch = case.batch(11)
    physics = case.backend(backend, fast_decoupled=fast_decoupled)
    state, converged = solve(physics, batch, case.state)
    assert converged.all()
    assert worst_mismatch(case, batch, state) < 1e-9


@pytest.mark.parametrize("backend", OTHERS)
@each_scheme
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_back_ends_agree_batch_after_batch(case, backend, estimator, fast_decoupled):
    pair = [case.backend(name, estimator, fast_decoupled) for name in (backend, "compiled")]
    for count in (11, 1):
        batch, weights = case.batch(count, seed=count), case.weights(count)
        found, expected = (run(physics, batch, case.monitored, weights) for physics in pair)
        assert expected[1].all()
        assert_close(found, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("backend", OTHERS)
@each_scheme
def test_the_shared_factors_converge_without_newton(case, backend, fast_decoupled, monkeypatch):
    monkeypatch.setitem(MAX_STEPS, NEWTON, 0)
    physics = case.backend(backend, fast_decoupled=fast_decoupled)
    assert solve(physics, case.batch(3), case.state)[1].all()


@each_backend
@each_scheme
@pytest.mark.parametrize(
    ("estimator", "count", "error"),
    # A batch of one is its own mean, so the estimators that only average are exact on it.
    [("exact", 5, 1e-6), ("refined", 5, 2e-3), ("m0", 1, 1e-6), ("m1", 1, 1e-6)],
)
def test_gradients_match_finite_differences(case, backend, fast_decoupled, estimator, count, error):
    physics = case.backend(backend, estimator, fast_decoupled)
    (controls, *loads), weights = case.batch(count), case.weights(count)
    gradient = run(physics, [controls, *loads], case.monitored, weights)[2]
    for part in (case.layout.active, case.layout.voltage, case.layout.reactive):
        direction = torch.zeros_like(controls)
        direction[:, part] = gradient[:, part].sign()
        step = 1e-6 if part == case.layout.voltage else 1e-5
        ahead, behind = (
            solve(physics, [controls + move * direction, *loads], case.monitored)[0]
            for move in (step, -step)
        )
        slope = ((ahead - behind) * weights).sum(dim=1) / (2 * step)
        assert_close((gradient * direction).sum(dim=1), slope, rtol=error + 1e-5, atol=0)


@each_backend
def test_a_snapshot_far_from_the_shared_factors_still_converges(case, backend):
    batch = case.batch(3)
    batch[0][1, case.layout.active] *= 2.4
    batch[1][1] *= 2.4
    state, converged = solve(case.backend(backend), batch, case.state)
    assert converged.all()
    assert worst_mismatch(case, batch, state) < 1e-9


@each_backend
@each_scheme
@pytest.mark.parametrize("estimator", ["m4", "refined", "exact"])
def test_snapshots_without_a_solution_give_zeros_and_spoil_no_others(
    case, backend, estimator, fast_decoupled
):
    batch, weights = case.batch(6), case.weights(6)
    batch[1][1] *= 30
    batch[0][4, 0] = torch.nan
    good = torch.tensor([True, False, True, True, False, True])
    mixed, clean = (case.backend(backend, estimator, fast_decoupled) for _ in range(2))
    values, converged, gradient = run(mixed, batch, case.monitored, weights)
    assert torch.equal(converged, good)
    assert not values[~good].any()
    assert not gradient[~good].any()
    alone = run(clean, [part[good] for part in batch], case.monitored, weights[good])
    assert_close((values[good], gradient[good]), alone[::2], rtol=1e-6, atol=1e-6)


@each_backend
def test_a_batch_with_no_solution_does_not_spoil_the_next(case, backend):
    physics, (controls, p_load, q_load) = case.backend(backend), case.batch(2)
    lost = run(physics, [controls, 30 * p_load, q_load], case.monitored, case.weights(2))
    assert not any(part.any() for part in lost)
    assert solve(physics, [controls, p_load, q_load], case.monitored)[1].all()


@each_backend
def test_results_have_the_type_of_the_controls(case, backend):
    batch = [part.float() for part in case.batch(2)]
    values, converged, gradient = run(case.backend(backend), batch, case.monitored, case.weights(2))
    assert converged.all()
    assert values.dtype == gradient.dtype == torch.float32
