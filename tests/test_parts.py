from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch

from opfcore import InputError, read_grid
from opfcore.kernels.torch_threads import one_torch_thread
from opfcore.parts import Problem
from opfcore.problem.check import check
from opfcore.problem.conditions import Conditions
from opfcore.solvers.ipopt.solver import Ipopt


@pytest.fixture(scope="module", params=["pglib_opf_case5_pjm", "pglib_opf_case14_ieee"])
def solved(request):
    """One grid has two units at a bus, and the other taps, a shunt and units with no output."""
    grid = read_grid(request.param)
    optimum = Ipopt(grid.live).solve(Conditions.nominal(grid.live))
    loads = torch.tensor(np.stack([grid.buses.p_load, grid.buses.q_load])[None])
    with one_torch_thread():
        yield Problem(grid), loads, optimum


def optimal_controls(problem, optimum):
    return problem.controls(torch.tensor(optimum.point.p), torch.tensor(optimum.point.vm))


def test_the_solvers_controls_give_the_solvers_optimum(solved):
    problem, loads, optimum = solved
    found = problem.from_controls(optimal_controls(problem, optimum), loads)
    assert found.converged.all()
    assert found.excess.max() == pytest.approx(0, abs=1e-5)
    assert found.cost.numpy() == pytest.approx(optimum.cost, 1e-6)
    for name in ("p", "vm", "va"):
        assert getattr(found, name).numpy() == pytest.approx(
            getattr(optimum.point, name), 1e-6, 1e-5
        )


@pytest.mark.parametrize("way", ["controls", "voltages"])
def test_excess_and_mismatch_agree_with_the_certificate(solved, way):
    problem, loads, optimum = solved
    if way == "controls":
        found = problem.from_controls(1.03 * optimal_controls(problem, optimum), loads)
    else:
        vm, va = torch.tensor(1.03 * optimum.point.vm), torch.tensor(1.2 * optimum.point.va)
        found = problem.from_voltages(vm, va, loads)
    base = problem.grid.base_mva
    numbers = base * found.p.numpy(), base * found.q.numpy(), found.vm.numpy()
    checked = check(Conditions.nominal(problem.grid), *numbers, np.degrees(found.va.numpy()))
    assert found.mismatch.norm(dim=1).sum() == pytest.approx(checked.total_mismatch[0], abs=1e-6)
    assert checked.violation[0] > 0.01
    for kind in ("vm", "flow", "angle"):
        ours = found.excess[0, problem.limit_kinds == kind].max()
        assert ours == pytest.approx(checked.excess[kind].max(), abs=1e-6)
    for kind in ("p", "q"):
        ours = found.excess[0, problem.limit_kinds == kind].relu().sum()
        assert ours == pytest.approx(checked.excess[kind].clip(0).sum(), abs=1e-6)


def test_gradients_match_finite_differences(solved):
    problem, loads, optimum = solved

    def figures(found):
        return torch.cat([found.cost / 1e3, found.excess.flatten(), found.mismatch.flatten()])

    controls = (1.01 * optimal_controls(problem, optimum)).requires_grad_()
    voltages = [
        torch.tensor(1.01 * part, requires_grad=True)
        for part in (optimum.point.vm, optimum.point.va)
    ]
    for function, inputs in (
        (lambda y: figures(problem.from_controls(y, loads, tolerance=1e-12)), [controls]),
        (lambda vm, va: figures(problem.from_voltages(vm, va, loads)), voltages),
    ):
        assert torch.autograd.gradcheck(function, inputs, fast_mode=True, nondet_tol=1e-9)


def test_a_snapshot_with_no_power_flow_spoils_no_other(solved):
    problem, loads, optimum = solved
    controls = optimal_controls(problem, optimum).repeat(3, 1)
    controls[2] = torch.nan
    found = problem.from_controls(controls.requires_grad_(), torch.cat([loads, 500 * loads, loads]))
    found.cost.sum().backward()
    assert found.converged.tolist() == [True, False, False]
    assert found.cost[0].item() == pytest.approx(optimum.cost[0])
    assert controls.grad[0].any()
    assert not controls.grad[1:].any()


def test_what_is_out_of_service_is_left_out_and_a_wrong_shape_is_refused():
    grid = read_grid("case9")
    units = replace(grid.generators, in_service=np.array([True, True, False]))
    problem = Problem(replace(grid, generators=units))
    assert problem.control_kinds.tolist() == ["p", "vm", "vm"]
    with pytest.raises(InputError, match=r"loads has the shape \(1, 2, 8\).*Give \(1, 2, 9\)"):
        problem.from_controls(torch.ones(1, 3), torch.zeros(1, 2, 8))


def test_the_example_in_the_docs_gives_a_gradient():
    page = (Path(__file__).parents[1] / "docs" / "comparison.md").read_text(encoding="utf-8")
    names = {}
    exec(page.split("```python")[1].split("```")[0], names)
    assert names["controls"].grad.abs().min() > 0
