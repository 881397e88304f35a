"""The speed benchmarks still run on a tiny grid, and their peers still get our answers."""

import platform

import pytest

from benchmarks import contingencies, kernels, operating_day, power_flow, scaling, step
from benchmarks.record import read
from opfcore.learning.labels import label_all
from tests.operating import as_snapshots, ieee30, ieee30_day, ieee30_model


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("figures")


def test_every_peer_of_a_step_gives_the_exact_gradient(out):
    step.main(["case14", "--out", str(out), "--samples", "64", "--steps", "2"])
    rows = {row["physics"]: row for row in read(out, "step")}
    peers = [row for name, row in rows.items() if "per sample" in name]
    assert len(peers) == 4
    assert all(row["gradient_error_pct"] < 0.5 for row in peers)
    assert {"default", "exact", "torch on cpu"} < set(rows)
    parts = read(out, "step_parts")
    assert len(parts) == 5
    assert all(part["share_pct"] > 0 and part["mflop"] > 0 for part in parts)


def test_lightsim2grid_finds_the_same_voltages(out):
    power_flow.main(["case14", "--out", str(out), "--snapshots", "20"])
    rows = read(out, "power_flow")
    assert [row["snapshots"] for row in rows] == [20, 20]
    assert all(row["voltage_difference_pu"] < 10 * row["tolerance_pu"] for row in rows)


def test_an_operating_day_is_judged_and_a_spoiled_answer_counts_as_false():
    p_mw, inputs = ieee30_day(6, seed=1)
    solved = label_all(ieee30(), as_snapshots(ieee30(), p_mw, inputs))
    dispatch = ieee30_model().answer(solved.snapshots)
    dispatch.p_mw[4, 0] += 0.01
    figures = operating_day.quality(dispatch, solved)
    assert (figures["false"], figures["failed"], figures["certified_pct"]) == (1, 0, 100)
    assert 0 <= figures["rebuilt_gap_pct"] < 0.1


def test_scaling_trains_with_ten_times_the_samples(out):
    scaling.main(["case14", "--out", str(out), "--samples", "64"])
    rows = read(out, "scaling")
    assert [row["samples"] for row in rows] == [64, 640]
    assert all(0.05 < row["peak_memory_gb"] < 2.5 for row in rows)


def test_the_kernels_are_mostly_vector_instructions(out):
    kernels.main(["case14", "--out", str(out), "--samples", "64", "--steps", "2"])
    assert len(read(out, "threads")) == 4
    rows = read(out, "instructions")
    assert len(rows) == 2
    if platform.machine() == "x86_64":
        for row in rows:
            assert sum(row[f"vector_{bits}_bit"] for bits in (128, 256, 512)) > row["scalar"]


def test_lightsim2grid_finds_the_same_voltages_after_every_outage():
    row = contingencies.compare("case39")
    assert (row["outages"], row["splitting"], row["unsolved"]) == (35, 11, 0)
    assert row["voltage_difference_pu"] < 1e-5
