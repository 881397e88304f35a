import functools
from dataclasses import replace
from types import SimpleNamespace
from typing import get_args

import numpy as np
import pytest
import torch
from sklearn.linear_model import Ridge

import opfcore
from opfcore.errors import TrainingError
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.binding_limits import binding_limits
from opfcore.learning.branch_set import reduce_branches
from opfcore.learning.evaluation import evaluate, evaluate_ridge
from opfcore.learning.fit import fit_model
from opfcore.learning.labels import label
from opfcore.learning.losses import PenalisedCost
from opfcore.learning.presets.catalog import PRESETS
from opfcore.learning.presets.paper import PaperObjective, published_for
from opfcore.learning.pseudo_labels import pseudo_label
from opfcore.learning.ridge import fit_ridge
from opfcore.learning.settings import EstimatorName, TrainingSettings
from opfcore.learning.solvable import solvable_rows
from opfcore.learning.stages import TrainingJob
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.estimators import ESTIMATORS
from opfcore.problem.check import branch_power
from opfcore.problem.snapshots import Snapshots
from tests.awkward import awkward_grid, drawn_loads

PAPER, CPU = TrainingSettings(preset="paper"), torch.device("cpu")


@functools.cache
def labelled():
    grid = opfcore.read_grid("pglib_opf_case57_ieee")
    samples = draw_samples(grid, None, None, SamplingSettings(samples=640), 0)
    return grid, samples.train, *label(grid, [(samples.train, 25), (samples.held_out, 12)])


def stages(settings):
    grid, train, labels, _ = labelled()
    targets = pseudo_label(grid, train, labels, PRESETS[settings.preset].pseudo_labelling, 0)
    return grid, train, labels, targets, reduce_branches(targets, settings.beta)


def fitted(seed=0, start=None, **settings):
    settings = TrainingSettings(**settings)
    return fit_model(*stages(settings), settings, seed, start=start)


def test_dual_ridge_is_ordinary_ridge_with_a_strength_for_each_part():
    random = np.random.default_rng(0)
    x, y, fresh = random.normal(size=(12, 30)), random.normal(size=(12, 5)), random.normal(size=30)
    ridge = fit_ridge(x, y, 2, (0.1, 30.0))
    found = ridge.control_mean + (fresh - ridge.load_mean) @ ridge.centred_loads.T @ ridge.dual
    assert found[:2] == pytest.approx(Ridge(0.1).fit(x, y).predict([fresh])[0, :2])
    assert found[2:] == pytest.approx(Ridge(30.0).fit(x, y).predict([fresh])[0, 2:])


def test_pseudo_labels_are_clipped_and_labelled_samples_keep_the_solvers():
    grid, train, labels, targets, branches = stages(PAPER)
    data = TrainingData.of(grid, train, labels, targets, branches)
    assert (targets.controls >= data.layout.lower - 1e-6).all()
    assert (targets.controls <= data.layout.upper + 1e-6).all()
    assert targets.states[labels.rows, 57:] == pytest.approx(labels.optima.point.vm, abs=1e-5)


def test_the_warm_up_learns_the_controls_that_the_pseudo_label_stage_stored():
    grid, train, labels, targets, branches = stages(TrainingSettings())
    assert len(targets.bus_types.pq_unit_buses)

    def warm_up_loss(targets):
        model = fit_model(grid, train, labels, targets, branches, TrainingSettings(epochs=2), 0)
        assert np.array_equal(
            model.inference_state.bus_types.pq_unit_buses, targets.bus_types.pq_unit_buses
        )
        return model.curves[0]["warm_up_loss"]

    assert warm_up_loss(replace(targets, controls=targets.controls + 1)) > 100 * warm_up_loss(
        targets
    )


def test_the_settings_name_every_preset_and_estimator():
    assert get_args(TrainingSettings.model_fields["preset"].annotation) == tuple(PRESETS)
    assert get_args(EstimatorName) == tuple(ESTIMATORS)


@pytest.mark.parametrize("beta", [0.1, 0.3, 0.7])
def test_reduced_set_is_where_the_papers_indicator_is_positive(beta):
    grid, _, _, targets, branches = stages(TrainingSettings(preset="paper", beta=beta))
    va, vm = np.hsplit(targets.states.astype(float), 2)
    squares = np.abs(branch_power(grid.live, vm * np.exp(1j * va))) ** 2
    indicator = (squares - beta * grid.branches.rating**2).clip(0).sum(axis=(0, 1))
    assert list(branches) == list(np.flatnonzero(indicator > 0))
    assert len(branches) < 80


def test_papers_loss_is_the_printed_one():
    grid, train, labels, targets, branches = stages(PAPER)
    data = TrainingData.of(grid, train, labels, targets, branches)
    layout, limits, published = data.layout, data.limits, published_for(57)
    objective = PaperObjective(data, published, False, CPU)
    y = targets.controls[:1] * np.where(np.arange(layout.count) < len(layout.units), 0.2, 0.95)
    mean = data.flow.linearise(targets.mean_state)
    found = data.flow.solve(y, data.conditions(slice(1)), mean, objective.monitored, 1e-9)
    values = found.values[0, : len(limits)]

    power = np.where(limits.is_flow, 2, 1)
    above = (values**power - limits.upper**power).clip(0)
    below, voltage, norm = (limits.lower - values).clip(0), limits.kind == 2, np.linalg.norm
    assert above[limits.is_flow].any()
    assert below[voltage].any()
    violation = norm(above[~voltage]) + norm(below[~voltage])
    violation += 10 * (norm(above[voltage]) + norm(below[voltage]))
    cost = grid.costs.total(layout.unit_output(y, found.values[:, :1]))[0] / 1e4
    distance = norm((y - targets.controls[:1])[0, layout.active])
    distance += norm(found.state - targets.states[:1])
    tensors = (torch.tensor(array, dtype=torch.float32) for array in (y, found.values))
    loss = objective.full(*tensors, torch.tensor([0])).item()
    assert loss == pytest.approx(violation + 0.1 * cost + 0.1 * distance, rel=1e-5)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_every_estimator_learns_under_the_papers_preset(method):
    curves = fitted(preset="paper", method=method, epochs=4).curves
    assert "warm_up_loss" in curves[0]
    assert curves[-1]["loss"] < 0.9 * curves[1]["loss"]


@pytest.mark.parametrize(
    ("given", "buses", "drawn"), [(None, 1354, 7000), (None, 9241, 2800), (50, 1354, 50)]
)
def test_papers_preset_draws_the_papers_samples_unless_told(given, buses, drawn):
    grid = SimpleNamespace(bus_count=buses)
    assert (
        TrainingJob(grid, SamplingSettings(samples=given), PAPER, 0).sampling_in_force.samples
        == drawn
    )


def test_defaults_violate_less_than_ridge_alone():
    grid, _, _, held_out = labelled()
    figures = evaluate(fitted(epochs=80), held_out, held_out.snapshots)
    ridge = evaluate_ridge(grid, stages(TrainingSettings())[3], held_out)
    assert figures["raw_violation_mean_pu"] < ridge["ridge_violation_mean_pu"] / 3
    assert figures["gap_mean_pct"] < 0.05
    assert figures["certified_share"] == 1


def test_seed_alone_decides_the_model():
    first = fitted(epochs=4).fingerprint
    torch.rand(3)
    assert fitted(epochs=4).fingerprint == first
    assert fitted(epochs=4, seed=1).fingerprint != first


def test_warm_start_begins_where_the_champion_ended_and_leaves_it_alone():
    champion = fitted(epochs=20)
    weights = champion.network.head.weight.clone()
    warm = fitted(start=champion, epochs=1, learning_rate=1e-4)
    assert warm.warm_started
    assert warm.curves[0]["violation_pu"] < champion.curves[2]["violation_pu"] / 3
    assert torch.equal(champion.network.head.weight, weights)


def test_champion_of_another_grid_is_not_used():
    other = opfcore.train(opfcore.read_grid("case9"), samples=64, labels=8, held_out=1, epochs=1)
    assert not fitted(start=other, epochs=1).warm_started


def test_watched_limits_grow_and_never_shrink():
    data = TrainingData.of(*stages(TrainingSettings()))
    objective = PenalisedCost(data, binding_limits(data), 0, True, CPU)
    before = len(objective.monitored)
    objective.watch(np.arange(len(data.limits)) == len(data.limits) - 1)
    objective.watch(np.zeros(len(data.limits), bool))
    assert len(objective.monitored) == before + 1 < len(data.limits)


def test_loads_beyond_all_that_solve_are_left_out_of_training():
    grid, (p_mw, q_mvar) = awkward_grid(), drawn_loads(60, seed=0, spread=0.1)
    p_mw[3::4] *= 0.05
    train, settings = Snapshots.untimed(p_mw, q_mvar), TrainingSettings(epochs=2)
    (labels,) = label(grid, [(train, 12)])
    rows = solvable_rows(train, labels)
    assert not (rows % 4 == 3).any()
    assert len(rows) > 35
    targets = pseudo_label(grid, train, labels, PRESETS["default"].pseudo_labelling, 0)
    model = fit_model(grid, train, labels, targets, np.arange(0), settings, 0)
    assert set(model.inference_state.trained_range.outside(grid, train)) == set(range(3, 60, 4))


def test_a_multiplier_from_the_edge_does_not_set_a_limits_weight():
    def loss(usual=2.0, outlier=2.0):
        data = TrainingData.of(*stages(TrainingSettings()))
        limit = np.flatnonzero(data.limits.is_flow)[0]
        binding = binding_limits(data)
        binding.multipliers[:, limit] = usual
        binding.multipliers[0, limit] = outlier
        objective = PenalisedCost(data, binding, 0, False, CPU)
        controls = torch.zeros(1, data.layout.count)
        values = torch.tensor(objective.monitored.upper.clip(max=1e3) + 1.0)[None].float()
        return float(objective.full(controls, values, torch.arange(1)))

    assert loss(outlier=1e4) == loss() < loss(usual=20.0)


def test_divergence_is_an_error_and_no_model():
    with pytest.raises(TrainingError, match="diverged in epoch"):
        fitted(epochs=4, learning_rate=1e30)


def test_unknown_setting_is_refused():
    with pytest.raises(opfcore.InputError, match="epoch"):
        opfcore.train(awkward_grid(), epoch=3)


@pytest.mark.parametrize("case", ["case33bw", "case5", "pglib_opf_case3_lmbd"])
def test_odd_little_grids_train_and_are_certified(case):
    model = opfcore.train(
        opfcore.read_grid(case), samples=256, labels=12, held_out=8, epochs=80, uniform_range=0.05
    )
    assert model.metrics["certified_share"] == 1
    assert model.metrics["gap_mean_pct"] < 0.5
