import functools
from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
import torch

import opfcore
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning import fit, stages
from opfcore.learning.device import backend_for
from opfcore.learning.presets.default import default_plan
from opfcore.learning.settings import TrainingSettings
from opfcore.learning.trainer import Trainer
from opfcore.learning.training_data import TrainingData
from opfcore.powerflow.torch_regulated import RegulatedTorchBackend
from tests.learning.test_device import META, Watch
from tests.operating import as_snapshots, ieee30, ieee30_day, ieee30_model


@functools.cache
def earlier_stages(open_branch=2):
    p_mw, inputs = ieee30_day()
    inputs["branches"]["status"] = np.roll(inputs["branches"]["status"], open_branch - 2, axis=1)
    plan = as_snapshots(ieee30(), p_mw, inputs)
    training = TrainingSettings(labels=30, held_out=20, epochs=5, device="cpu")
    job = stages.TrainingJob(
        ieee30(), SamplingSettings(samples=192), training, 0, None, plan, True, plan.shunts
    )
    made = stages.run_stages(
        stages.PLAIN_STAGES._replace(train=stages.skip, evaluate=stages.skip), job
    )
    return job, *made[:4]


def trained(start=None, open_branch=2, **settings):
    job, *earlier = earlier_stages(open_branch)
    job = replace(job, training=job.training.model_copy(update=settings))
    model = stages.train(job, *earlier, start)
    return model, stages.evaluate(job, model, *earlier[1:3])


@pytest.mark.parametrize("method", ["m0", "m1", "m2", "m3", "m4", "exact"])
def test_every_estimator_learns_the_day(method):
    model, figures = trained(method=method)
    assert model.curves[-1]["converged_share"] > 0.95
    assert figures["certified_share"] >= 0.9
    assert figures["gap_mean_pct"] < 0.2
    assert figures["ridge_gap_abs_mean_pct"] < 0.2


def test_a_whole_training_through_torch_follows_the_compiled_one(monkeypatch):
    expected, made = trained()[0], []

    def torch_backend(device, _, settings):
        made.append(RegulatedTorchBackend(settings, device))
        return made[-1]

    monkeypatch.setattr(fit, "backend_for", torch_backend)
    losses, wanted = ([e["loss"] for e in m.curves[2:]] for m in (trained()[0], expected))
    assert made
    assert losses == pytest.approx(wanted, rel=2e-3)


def test_a_day_with_other_outages_starts_warm_and_a_model_of_loads_is_no_start():
    model, figures = trained(ieee30_model(), open_branch=6)
    assert model.warm_started
    assert figures["gap_mean_pct"] < 0.2
    of_loads = opfcore.train(
        ieee30(), uniform_range=0.02, samples=64, labels=8, held_out=8, epochs=2
    )
    assert not trained(of_loads)[0].warm_started


def test_samples_move_the_wind_and_the_offers_and_trip_units():
    job = earlier_stages()[0]
    sampling = SamplingSettings(samples=2000, trip_chance=0.05)
    train, plan = stages.ingest(replace(job, sampling=sampling)).train, job.forecast
    assert train.p_max_mw[:, 1].max() > 1.1 * plan.p_max_mw[:, 1].max()
    assert train.p_max_mw[:, 1].min() < 0.9 * plan.p_max_mw[:, 1].min()
    assert (train.p_max_mw[:, 0] == 80).all()
    factor = train.costs.polynomial[:, 0, 1] / ieee30().costs.polynomial[0, 1]
    assert 0.9 < factor.min() < 0.97 < 1.03 < factor.max() < 1.1
    assert 0.01 < 1 - train.status[:, :5].mean() < 0.08
    assert np.flatnonzero(~train.closed.all(axis=0)).tolist() == [2]


def test_a_step_on_a_device_reads_nothing_back_but_counts_of_snapshots(monkeypatch):
    optimisers = import_module("torch.optim.optimizer")
    monkeypatch.setattr(optimisers, "_get_fused_kernels_supported_devices", lambda: ["meta"])
    job, samples, solved, targets, branches = earlier_stages()
    data = TrainingData.of(job.grid, samples.train, solved.train, targets, branches)
    plan = default_plan(data, job.training, META, None)
    trainer = Trainer(data, plan, backend_for(META, data.flow, plan.flow_settings), META, 0)
    rows = torch.arange(8, device=META)
    with Watch([8, 0], uploads=True):  # the topology goes to the device once
        trainer.step(rows, 1.0)
    with Watch([8, 3, 0]) as watch:
        trainer.step(rows, 1.0)
    assert not watch.unread


def test_switched_shunts_alone_are_learned():
    small = {"samples": 128, "labels": 10, "held_out": 10, "epochs": 4}
    model = opfcore.train(opfcore.read_grid("case14"), switched_shunts="all", **small)
    assert model.switched_shunts.bus.tolist() == [8]
    assert model.metrics["certified_share"] == 1


def test_the_paper_preset_refuses_and_so_does_a_grid_that_is_always_split():
    p_mw, inputs = ieee30_day()
    with pytest.raises(opfcore.InputError, match="preset learns from loads alone"):
        opfcore.train(ieee30(), p_mw, **inputs, preset="paper", samples=64)
    inputs["branches"]["status"][:, [34, 35]] = 0
    with pytest.raises(opfcore.OpfError, match="splits the grid in every sample"):
        opfcore.train(ieee30(), p_mw, **inputs, samples=64, labels=8, held_out=8)
