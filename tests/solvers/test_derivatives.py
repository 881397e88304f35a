"""The interior-point method's derivatives, against finite differences."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest

from opfcore.kernels import sparse_ldl
from opfcore.problem.check import check_point
from opfcore.solvers.interior_point import kkt, residuals
from opfcore.solvers.interior_point.formulation import Formulation
from opfcore.solvers.interior_point.structure import analyse_grid
from opfcore.solvers.interior_point.variables import new_workspace
from tests.solvers.drawn import drawn_conditions, drawn_grid

STEP = 1e-6


@numba.njit
def evaluate(network, layout, work):
    residuals.evaluate(network, layout, work.problem, work.iterate.x, work.residuals)
    at = work.residuals
    residuals.add_limit_gradients(network, layout, at, work.iterate.z, at.gradient)


@numba.njit
def newton(network, pattern, layout, work):
    kkt.assemble(network, layout, work)
    sparse_ldl.factorise(pattern, work.system.matrix)
    kkt.solve(network, pattern, layout, work)


@pytest.fixture(params=range(4))
def at(request):
    """A point that is no optimum, with prices at which every branch's losses cost something."""
    random, grid = np.random.default_rng(request.param), drawn_grid(request.param)
    conditions = drawn_conditions(grid, 4, request.param)[[request.param]]
    structure = analyse_grid(grid)
    posed = Formulation(structure, conditions)
    work = new_workspace(structure.pattern, posed.layout, posed.problem)
    for tile, table in zip(work.problem, posed.problem, strict=True):
        tile[:] = np.nan_to_num(table.T, posinf=1, neginf=1)
    x = posed.cold_start(np.ones(grid.bus_count), np.zeros(grid.bus_count))[0][0]
    x += random.normal(0, 0.02, len(x))
    x[3 : 4 * grid.bus_count : 4] += 0.5
    z = random.uniform(0, 0.2, len(work.iterate.z))
    work.iterate.z[:] = z[:, None]

    def evaluated(x):
        work.iterate.x[:] = x[:, None]
        evaluate(structure.network, posed.layout, work)
        return work.residuals.gradient[:, 0].copy(), work.residuals.h[:, 0].copy()

    def differences(function):
        steps = STEP * np.eye(len(x))
        return np.transpose([function(x + step) - function(x - step) for step in steps]) / 2 / STEP

    return SimpleNamespace(**locals())


def test_the_mismatch_and_the_flow_limits_are_those_that_the_check_finds(at):
    gradient, h = at.evaluated(at.x)
    checked = check_point(at.conditions, at.posed.read(at.x[None], at.z[None]).point)
    by_bus = gradient[: 4 * at.grid.bus_count].reshape(-1, 4)
    assert np.hypot(*by_bus[:, 2:].T).sum() == pytest.approx(checked.total_mismatch[0], rel=1e-12)
    rated = at.structure.branches[at.posed.layout.rated]
    rating, worse_end = at.conditions.rating[0, rated], h[-2 * len(rated) :].reshape(-1, 2).max(1)
    flow = np.sqrt(2 * rating * worse_end + rating**2)
    assert flow - rating == pytest.approx(checked.excess["flow"][0, rated], abs=1e-10)


def test_the_gradient_is_that_of_the_lagrangian(at):
    rows = np.arange(len(at.x))
    is_price = (rows < 4 * at.grid.bus_count) & (rows % 4 >= 2)
    terms = at.posed.problem.marginal_cost.reshape(len(at.posed.layout.source_row), -1)

    def lagrangian(x):
        gradient, h = at.evaluated(x)
        values = zip(terms, x[-len(terms) :], strict=True)
        cost = sum(np.polyval(np.polyint(marginal), value) for marginal, value in values)
        return cost + x[is_price] @ gradient[is_price] + at.z @ h

    assert at.evaluated(at.x)[0] == pytest.approx(at.differences(lagrangian), abs=1e-6)


def test_the_step_is_newtons(at):
    work, buses = at.work, at.grid.bus_count
    hessian = at.differences(lambda x: at.evaluated(x)[0])
    jacobian = at.differences(lambda x: at.evaluated(x)[1])
    weight, shift = at.random.uniform(0.1, 5, (2, len(at.z)))
    work.system.weight[:], work.system.shift[:] = weight[:, None], shift[:, None]
    gradient = at.evaluated(at.x)[0]
    newton(at.structure.network, at.structure.pattern, at.posed.layout, work)

    matrix = hessian + jacobian.T @ (weight[:, None] * jacobian)
    anchors = 4 * np.flatnonzero(at.posed.problem.anchored[0])
    matrix[anchors, anchors] += kkt.ANCHOR_WEIGHT
    moves = np.r_[np.ones(4 * buses), at.posed.problem.movable[0]] > 0
    expected = np.zeros(len(at.x))
    right = gradient + jacobian.T @ shift
    expected[moves] = np.linalg.solve(matrix[np.ix_(moves, moves)], right[moves])
    assert work.step.x[:, 0] == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert work.step.z[:, 0] == pytest.approx(jacobian @ expected, rel=1e-5, abs=1e-5)
