import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.compare import main
from benchmarks.comparison import isolation
from benchmarks.comparison.entrants import Entrant, with_labels
from benchmarks.comparison.plot import plot
from benchmarks.comparison.table import table
from benchmarks.data import uniform_dataset
from benchmarks.record import read

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="memory is read from /proc")

SMALL = ["case9", "--samples", "32", "--labels", "10", "--tested", "10", "--effort", "0.005"]
METHODS = ["comp", "dc3", "ridge", "m4", "defaults"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("comparison")
    command = [sys.executable, "-m", "benchmarks.compare", *SMALL, "--out", out, "--methods"]
    done = subprocess.run(
        command + METHODS, cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return out, done.stdout, {row["method"]: row for row in read(out, "comparison")}


@pytest.fixture(scope="module")
def tiny(run):
    return uniform_dataset("case9", run[0], samples=32, labels=10, tested=10)


def test_one_command_gives_the_table_and_the_plot(run):
    out, printed, rows = run
    names = [line.split(" | ")[0][2:] for line in printed.splitlines() if line.startswith("|")]
    assert names[2:] == ["COMP", "DC3", "Ridge alone", "m4", "Defaults, raw", "Defaults, certified"]
    assert rows["certified"]["feasible_share"] == 1
    assert 0 < rows["certified"]["gap_abs_mean_pct"] < 0.5
    assert rows["dc3"]["labels"] == rows["dc3"]["labelling_seconds"] == 0
    assert rows["comp"]["labelling_seconds"] == rows["ridge"]["labelling_seconds"] > 0
    picture = out / "comparison-case9.png"
    assert Image.open(picture).format == "PNG"
    assert picture.stat().st_size < 60_000


def test_resuming_keeps_the_rows_and_the_labels(run, capsys):
    out, printed, _ = run
    kept = [out / "comparison.json", *(out / "labels").iterdir()]
    before = [path.stat().st_mtime_ns for path in kept]
    assert main([*SMALL, "--out", str(out), "--resume", "--methods", *METHODS]) == 0
    assert capsys.readouterr().out == printed
    assert [path.stat().st_mtime_ns for path in kept] == before


def test_a_method_that_diverges_is_a_row_that_says_so(run, tiny, tmp_path):
    heavy = replace(tiny, train=replace(tiny.train, p_mw=100 * tiny.train.p_mw))
    found = isolation.measure("dc3", heavy, tiny, 0.001, 0)["dc3"]
    setup = "grid", "method", "kind", "machine", "training_samples", "test_snapshots"
    row = {name: run[2]["dc3"][name] for name in (*setup, "seed", "effort")} | found
    assert "| DC3 |  |  | diverged: no power flow converged" in table([row])
    plot([row], tmp_path / "nothing.png")
    assert Image.open(tmp_path / "nothing.png").format == "PNG"


def test_memory_is_the_peak_of_training_alone(tiny, monkeypatch):
    def train(data, effort, seed):
        np.ones(int(effort * 1e6) if effort else 200_000_000, np.uint8)
        return lambda: {"hungry": {"converged_share": 1}}

    monkeypatch.setitem(isolation.ENTRANTS, "hungry", Entrant("ours", train))
    row = isolation.measure("hungry", tiny, tiny, 80, 0)["hungry"]
    assert row["memory_mb"] == pytest.approx(80, abs=10)


def test_the_papers_figures_stand_beside_ours(run):
    row = run[2]["m4"] | {"grid": "case1354pegase", "lv_max": 0.0512, "lv_mean": 1.26e-5}
    assert "| 0.051 (0.14) | 0.13 (0.44) |" in table([row])


def test_bad_input_exits_2_with_the_cause(tmp_path, capsys):
    assert main(["case_nowhere", "--out", str(tmp_path)]) == 2
    assert "case_nowhere" in capsys.readouterr().err
    for wrong in (["--methods", "gpt"], ["--effort", "nan"], ["--labels", "1"], ["--seed", "-1"]):
        with pytest.raises(SystemExit, match="2"):
            main(["case9", *wrong])
        assert wrong[0] in capsys.readouterr().err


@pytest.mark.parametrize(("count", "attempts"), [(0, 0), (2, 2), (4, 6), (10, 15)])
def test_labels_that_are_held_back_are_not_failures_of_the_solver(tiny, count, attempts):
    rows = np.array([0, 1, 4, 5, 6, 8, 9, 10, 11, 12])
    data = replace(tiny, labels=replace(tiny.labels, rows=rows, attempts=15))
    assert with_labels(data, count).labels.attempts == attempts
