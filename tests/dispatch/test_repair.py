from dataclasses import replace

import daqp
import numpy as np
import pytest

from opfcore.arrays import take
from opfcore.dispatch.repair import Repairer
from opfcore.dispatch.step_programme import LinearLimits, StepProblem, solve_steps
from opfcore.powerflow.monitored import limits
from tests.powerflow.solved import CASES, solved


def project(table, room, cost, lower, upper):
    step, count = np.empty((1, len(cost))), len(room)
    rows = np.array([0, count]), np.arange(count), np.ones(count), room
    limits = LinearLimits(table.astype(np.float32), (table**2).sum(axis=1), *rows)
    problem = StepProblem(np.array([1e-9]), cost[None], lower[None], upper[None])
    solve_steps(0, 1, limits, problem, 1e-6, step)
    return step[0]


@pytest.mark.parametrize("seed", range(12))
def test_step_is_the_one_that_daqp_finds(seed):
    random = np.random.default_rng(seed)
    table = random.normal(size=(25, 40))
    table[1] = table[0]  # parallel circuits repeat a limit
    lower, upper = -random.random(40) * (random.random(40) > 0.3), random.random(40)
    room = table @ random.uniform(lower, upper) + 0.3 * random.random(25)
    cost = 0.2 * random.normal(size=40)
    bounds = np.concatenate([upper, room]), np.concatenate([lower, np.full(25, -1e30)])
    expected, _, outcome, _ = daqp.solve(np.eye(40), cost, table, *bounds, np.zeros(65, np.intc))
    assert outcome == 1
    assert project(table, room, cost, lower, upper) == pytest.approx(expected, abs=1e-4)


def test_limits_in_conflict_are_broken_evenly():
    table, room = np.array([[1.0, 0], [-1.0, 0]]), np.array([-3.0, 1.0])
    step = project(table, room, np.zeros(2), np.full(2, -9.0), np.full(2, 9.0))
    assert step == pytest.approx([-2, 0], abs=1e-3)


@pytest.mark.parametrize("overload", [1.0, 1.5])
@pytest.mark.parametrize("case", CASES)
def test_repair_never_ends_worse_and_leaves_feasible_points_alone(case, overload):
    batch = solved(*case)
    layout, every = batch.layout, limits(batch.layout)
    scale = batch.controls.std(axis=0) + 1e-3
    controls = batch.controls + 2 * scale * np.random.default_rng(0).normal(
        size=batch.controls.shape
    )
    controls = np.clip(controls, layout.lower, layout.upper)
    p = batch.p * overload
    controls[0], p[0] = batch.controls[0], batch.p[0]
    conditions = replace(batch.conditions, p_load=p)
    found = batch.flow.solve(controls, conditions, batch.linearisation, every, 1e-8)
    points = take(found, found.converged)
    before = every.excess(points.values).max(axis=1)

    feasible, broken = Repairer(batch.flow, batch.linearisation, every, scale).repair(points)

    inputs = points.controls, points.conditions
    after = every.excess(batch.flow.solve(*inputs, batch.linearisation, every, 1e-9).values).max(
        axis=1
    )
    assert (after <= before + 1e-6).all()
    assert list(feasible) == list(after <= 1e-4)
    assert overload > 1 or (feasible.all() and broken.sum() > 5)
    assert np.array_equal(points.controls[0], batch.controls[0])


def test_only_patient_repair_takes_a_snapshots_own_sensitivities(monkeypatch):
    batch = solved(*CASES[0])
    every = limits(batch.layout)
    conditions = replace(batch.conditions, p_load=1.5 * batch.p)
    found = batch.flow.solve(batch.controls, conditions, batch.linearisation, every, 1e-8)
    repairer = Repairer(batch.flow, batch.linearisation, every, batch.controls.std(axis=0) + 1e-3)
    linearised, linearise = [], batch.flow.linearise
    monkeypatch.setattr(batch.flow, "linearise", lambda at: linearised.append(at) or linearise(at))

    hasty, _ = repairer.repair(take(found, found.converged), patient=False)
    assert not linearised
    assert not hasty.all()
    patient, _ = repairer.repair(take(found, found.converged))
    assert linearised
    assert (patient >= hasty).all()
