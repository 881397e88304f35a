"""Whatever goes wrong, the champion answers, and the same command finishes the job."""

import json
import signal
import subprocess
from datetime import date

import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter

from dailyopf.flows.retrain import retrain
from dailyopf.run.progress import reporting
from dailyopf.store import catalog, records
from dailyopf.store.faults import UnreachableError
from dailyopf.store.home import Home
from dailyopf.store.registry import Registry
from opfcore.errors import OpfError, TrainingError
from tests.flows.processes import BIN, free_port, running, start_run
from tests.pipeline import tiny, write_config

MONDAY, TUESDAY = date(2024, 7, 8), date(2024, 7, 9)
STAGES = ["ingest", "label", "pseudo_label", "reduce_branches", "train", "evaluate"]


def answering_champion(home):
    model, _, version = catalog.open_model(Registry(home), tiny(), "champion")
    buses = model.grid.buses
    assert model.solve(90 * buses.p_load[None]).status[0] in ("network", "repaired")
    return version


def versions(home):
    return [(entry.version, entry.verdict) for entry in Registry(home).entries("case9")]


def tuesdays_weights(home):
    return records.read_version(home, "case9", 2).weights_hash


@pytest.fixture(scope="module")
def undisturbed(new_home, prefect_api, july):
    home = new_home()
    for day in (MONDAY, TUESDAY):
        retrain(tiny(loads=july), home.root, day)
    return tuesdays_weights(home)


@pytest.fixture
def home(home, july):
    """A home with Monday's champion."""
    retrain(tiny(loads=july), home.root, MONDAY)
    return home


def test_sigkill_in_each_stage_loses_only_that_stage(home, july, tmp_path, undisturbed):
    def kill_at(*moment):
        process = start_run(tiny(loads=july), home.root, TUESDAY, tmp_path / "result", moment)
        process.join()
        assert process.exitcode == -signal.SIGKILL, moment

    def finished():
        folders = home.stages.glob(f"case9/{TUESDAY}-*/[!.]*")
        return {path.name.partition("-")[0]: path.stat().st_mtime_ns for path in folders}

    written = {}
    for done, stage in enumerate(STAGES):
        if stage in ("label", "train"):  # in the midst of its work
            kill_at("progress", f"'{stage}'", 3)
        else:  # with its files written, and not yet renamed
            kill_at("os.rename", f"/{stage}-", 1)
        assert set(finished()) == set(STAGES[:done])
        assert written.items() <= finished().items()
        written = finished()
        assert answering_champion(home) == 1

    kill_at("open", "served/MLmodel", 1)  # with a run in MLflow, but no version
    assert (versions(home), answering_champion(home)) == ([(1, "promoted")], 1)
    kill_at("open", "record.json", 1)  # with a version, but no verdict
    assert (versions(home), answering_champion(home)) == ([(1, "promoted"), (2, None)], 1)
    kill_at("os.rename", "champion.json", 1)  # with the alias moved
    assert (versions(home), answering_champion(home)) == ([(1, "promoted"), (2, None)], 2)

    config = write_config(tmp_path / "settings.toml", loads=july)
    command = [BIN / "dailyopf", "retrain", "--day", str(TUESDAY), "--json"]
    output = subprocess.check_output([*command, "--home", home.root, "--config", config])
    assert json.loads(output)["resumed"] == STAGES
    assert versions(home) == [(1, "promoted"), (2, "promoted")]
    assert tuesdays_weights(home) == undisturbed
    changes = records.read_champion(home, "case9").changes
    assert [(change.kind, change.version) for change in changes] == [("gate", 1), ("gate", 2)]
    assert list(home.stages.rglob("*.partial")) == []
    statuses = sorted(run.info.status for run in Registry(home).client.search_runs(["1"]))
    assert statuses == ["FINISHED", "FINISHED", "KILLED"]
    with get_client(sync_client=True) as client:
        still_running = FlowRunFilter(state={"type": {"any_": ["RUNNING"]}})
        assert client.read_flow_runs(flow_run_filter=still_running) == []


def test_the_next_run_marks_a_killed_backfill_and_a_run_killed_as_it_read(home, july, tmp_path):
    def states():
        with get_client(sync_client=True) as client:
            runs = [r for r in client.read_flow_runs() if r.parameters["home"] == str(home.root)]
        return sorted(run.state_name for run in runs if run.state_name != "Completed")

    for stage, last in (("'label'", TUESDAY), ("'ingest'", None)):
        moment = "progress", stage, 1
        start_run(tiny(loads=july), home.root, TUESDAY, tmp_path / "result", moment, last).join()
    assert states() == ["Crashed", "Crashed", "Running"]
    retrain(tiny(loads=july), home.root, MONDAY)
    assert states() == ["Crashed"] * 3
    assert not list(home.locks.glob("flow-runs/*"))


def test_two_runs_at_once_in_an_empty_home_make_one_version(prefect_api, july, tmp_path):
    home, results = Home.at(tmp_path / "home"), [tmp_path / "one", tmp_path / "other"]
    for process in [start_run(tiny(loads=july), home.root, MONDAY, path) for path in results]:
        process.join()
    outcomes = [json.loads(path.read_text()) for path in results]
    assert sorted((o["version"], o["skipped"]) for o in outcomes) == [(1, False), (1, True)]
    assert (versions(home), answering_champion(home)) == ([(1, "promoted")], 1)


def test_mlflow_down_at_registration(home, july, tmp_path, monkeypatch, caplog, undisturbed):
    port = free_port()
    command = [BIN / "mlflow", "server", "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", home.mlflow_uri]
    lean = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with running(command, tmp_path / "log", f"http://127.0.0.1:{port}/health", **lean) as kill:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ops:hunter2@127.0.0.1:{port}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        with (
            reporting(lambda stage, *_: stage == "register" and kill()),
            pytest.raises(UnreachableError, match=f"MLflow at http://127.0.0.1:{port} does not"),
        ):
            retrain(tiny(loads=july), home.root, TUESDAY)
    (failure,) = records.read_failures(home)
    assert failure.stage == "register"
    assert "does not answer" in caplog.text
    assert "hunter2" not in caplog.text + failure.model_dump_json()

    monkeypatch.delenv("MLFLOW_TRACKING_URI")  # the same store, now without its server
    assert answering_champion(home) == 1
    assert retrain(tiny(loads=july), home.root, TUESDAY).resumed == STAGES
    assert (answering_champion(home), tuesdays_weights(home)) == (2, undisturbed)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True, check=False).returncode:
        pytest.skip("mounting a small file system is not permitted")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_full_disk(new_home, prefect_api, july, small_disk, undisturbed):
    home, ballast = new_home(small_disk / "home"), small_disk / "ballast"
    retrain(tiny(loads=july), home.root, MONDAY)
    for full_at in ("label", "train", "register"):

        def fill(stage, *_, full_at=full_at):
            if stage == full_at and not ballast.exists():
                with pytest.raises(OSError, match="No space"):
                    ballast.write_bytes(bytes(32 << 20))

        with reporting(fill), pytest.raises(OpfError, match="The disk is full"):
            retrain(tiny(loads=july), home.root, TUESDAY)
        assert answering_champion(home) == 1
        ballast.unlink()
    assert retrain(tiny(loads=july), home.root, TUESDAY).resumed == STAGES
    assert versions(home) == [(1, "promoted"), (2, "promoted")]
    assert tuesdays_weights(home) == undisturbed


def test_truncated_stage_files_are_made_again(home, july, undisturbed):
    def interrupt(stage, *_):
        if stage == "register":
            raise OpfError("interrupted")

    with reporting(interrupt), pytest.raises(OpfError, match="interrupted"):
        retrain(tiny(loads=july), home.root, TUESDAY)
    for stage in ("label", "train"):
        files = home.stages.glob(f"case9/{TUESDAY}-*/{stage}-*/*")
        largest = max(files, key=lambda path: path.stat().st_size)
        largest.write_bytes(largest.read_bytes()[:-100])
    assert answering_champion(home) == 1
    outcome = retrain(tiny(loads=july), home.root, TUESDAY)
    assert outcome.resumed == ["ingest", "pseudo_label", "reduce_branches", "evaluate"]
    assert (answering_champion(home), tuesdays_weights(home)) == (2, undisturbed)


def test_training_that_turns_to_nan_registers_nothing(home, july):
    with pytest.raises(TrainingError):
        retrain(tiny(loads=july, training__learning_rate=1e37), home.root, TUESDAY)
    assert (versions(home), answering_champion(home)) == ([(1, "promoted")], 1)
    assert [(f.stage, f.kind) for f in records.read_failures(home)] == [("train", "error")]
