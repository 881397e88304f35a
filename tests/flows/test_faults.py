"""Whatever goes wrong, and on whichever processes a run works, it makes the same model."""

import json
import signal
from contextlib import ExitStack
from datetime import date

import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter

from dailyopf.cli.main import main
from dailyopf.flows.backfill import backfill
from dailyopf.flows.retrain import retrain
from dailyopf.run.progress import reporting
from dailyopf.store import catalog, records
from dailyopf.store.faults import UnreachableError
from dailyopf.store.home import Home
from dailyopf.store.registry import Registry
from opfcore.errors import OpfError, TrainingError
from tests.flows.processes import forked_dask, free_port, mlflow_server, start_run
from tests.pipeline import tiny, write_config

THURSDAY, FRIDAY = date(2024, 7, 4), date(2024, 7, 5)
STAGES = ["ingest", "label", "pseudo_label", "reduce_branches", "train", "evaluate"]


def answering_champion(home):
    model, _, version = catalog.open_model(Registry(home), tiny(), "champion")
    buses = model.grid.buses
    assert model.solve(90 * buses.p_load[None]).status[0] in ("network", "repaired")
    return version


def versions(home):
    return [(entry.version, entry.verdict) for entry in Registry(home).entries("case9")]


def fridays_weights(home):
    return records.read_version(home, "case9", 2).weights_hash


@pytest.fixture(scope="module")
def undisturbed(trained):
    return fridays_weights(trained.three_days())


@pytest.fixture
def home(trained):
    """A home with Thursday's champion."""
    return trained.one_day()


def test_sigkill_in_each_stage_loses_only_that_stage(home, july, tmp_path, undisturbed, capfd):
    def kill_at(*moment):
        process = start_run(tiny(loads=july), home.root, FRIDAY, tmp_path / "result", moment)
        process.join()
        assert process.exitcode == -signal.SIGKILL, moment

    def finished():
        folders = home.stages.glob(f"case9/{FRIDAY}-*/[!.]*")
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
    command = ["retrain", "--day", FRIDAY, "--json", "--home", home.root, "--config", config]
    capfd.readouterr()
    assert main(list(map(str, command))) == 0
    assert json.loads(capfd.readouterr().out)["resumed"] == STAGES
    assert versions(home) == [(1, "promoted"), (2, "promoted")]
    assert fridays_weights(home) == undisturbed
    changes = records.read_champion(home, "case9").changes
    assert [(change.kind, change.version) for change in changes] == [("gate", 1), ("gate", 2)]
    assert list(home.stages.rglob("*.partial")) == []
    statuses = sorted(run.info.status for run in Registry(home).client.search_runs(["1"]))
    assert statuses == ["FINISHED", "FINISHED", "KILLED"]
    with get_client(sync_client=True) as client:
        still_running = FlowRunFilter(state={"type": {"any_": ["RUNNING"]}})
        runs = client.read_flow_runs(flow_run_filter=still_running)
    assert [run for run in runs if run.parameters["home"] == str(home.root)] == []


def test_the_next_run_marks_a_killed_backfill_and_a_run_killed_as_it_read(home, july, tmp_path):
    def states():
        with get_client(sync_client=True) as client:
            runs = [
                r
                for r in client.read_flow_runs(sort="START_TIME_DESC")
                if r.parameters["home"] == str(home.root)
            ]
        return sorted(run.state_name for run in runs if run.state_name != "Completed")

    for stage, last in (("'label'", FRIDAY), ("'ingest'", None)):
        moment = "progress", stage, 1
        start_run(tiny(loads=july), home.root, FRIDAY, tmp_path / "result", moment, last).join()
    assert states() == ["Crashed", "Crashed", "Running"]
    retrain(tiny(loads=july), home.root, THURSDAY)
    assert states() == ["Crashed"] * 3
    assert not list(home.locks.glob("flow-runs/*"))


def test_two_runs_at_once_in_an_empty_home_make_one_version(prefect_api, july, tmp_path):
    home, results = Home.at(tmp_path / "home"), [tmp_path / "one", tmp_path / "other"]
    for process in [start_run(tiny(loads=july), home.root, THURSDAY, path) for path in results]:
        process.join()
    outcomes = [json.loads(path.read_text()) for path in results]
    assert sorted((o["version"], o["skipped"]) for o in outcomes) == [(1, False), (1, True)]
    assert (versions(home), answering_champion(home)) == ([(1, "promoted")], 1)


def test_mlflow_down_at_registration(home, july, tmp_path, monkeypatch, caplog, undisturbed):
    port = free_port()
    Registry(home)  # which follows the copy to its place
    with mlflow_server(home, port, tmp_path / "log") as kill:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ops:hunter2@127.0.0.1:{port}")
        monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        with (
            reporting(lambda stage, *_: stage == "register" and kill()),
            pytest.raises(UnreachableError, match=f"MLflow at http://127.0.0.1:{port} does not"),
        ):
            retrain(tiny(loads=july), home.root, FRIDAY)
    (failure,) = records.read_failures(home)
    assert failure.stage == "register"
    assert "does not answer" in caplog.text
    assert "hunter2" not in caplog.text + failure.model_dump_json()

    monkeypatch.delenv("MLFLOW_TRACKING_URI")  # the same store, now without its server
    assert answering_champion(home) == 1
    assert retrain(tiny(loads=july), home.root, FRIDAY).resumed == STAGES
    assert (answering_champion(home), fridays_weights(home)) == (2, undisturbed)


def test_a_full_disk(trained, july, small_disk, undisturbed):
    home, ballast = trained.one_day(small_disk / "home"), small_disk / "ballast"
    for full_at in ("label", "train", "register"):

        def fill(stage, *_, full_at=full_at):
            if stage == full_at and not ballast.exists():
                with pytest.raises(OSError, match="No space"):
                    ballast.write_bytes(bytes(32 << 20))

        with reporting(fill), pytest.raises(OpfError, match="The disk is full"):
            retrain(tiny(loads=july), home.root, FRIDAY)
        assert answering_champion(home) == 1
        ballast.unlink()
    assert retrain(tiny(loads=july), home.root, FRIDAY).resumed == STAGES
    assert versions(home) == [(1, "promoted"), (2, "promoted")]
    assert fridays_weights(home) == undisturbed


def test_truncated_stage_files_are_made_again(home, july, undisturbed):
    def interrupt(stage, *_):
        if stage == "register":
            raise OpfError("interrupted")

    with reporting(interrupt), pytest.raises(OpfError, match="interrupted"):
        retrain(tiny(loads=july), home.root, FRIDAY)
    for stage in ("label", "train"):
        files = home.stages.glob(f"case9/{FRIDAY}-*/{stage}-*/*")
        largest = max(files, key=lambda path: path.stat().st_size)
        largest.write_bytes(largest.read_bytes()[:-100])
    assert answering_champion(home) == 1
    outcome = retrain(tiny(loads=july), home.root, FRIDAY)
    assert outcome.resumed == ["ingest", "pseudo_label", "reduce_branches", "evaluate"]
    assert (answering_champion(home), fridays_weights(home)) == (2, undisturbed)


def test_training_that_turns_to_nan_registers_nothing(home, july):
    with pytest.raises(TrainingError):
        retrain(tiny(loads=july, training__learning_rate=1e37), home.root, FRIDAY)
    assert (versions(home), answering_champion(home)) == ([(1, "promoted")], 1)
    assert [(f.stage, f.kind) for f in records.read_failures(home)] == [("train", "error")]


@pytest.fixture(scope="module")
def cluster(prefect_api):
    """A real scheduler, and two worker processes."""
    from distributed import Client

    port = free_port()
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    scheduler = ["scheduler", "--port", port, "--dashboard-address", "127.0.0.1:0", *local]
    worker = ["worker", address, "--nthreads", 1, "--no-nanny", *local]
    with ExitStack() as stack:
        for command in (scheduler, worker, worker):
            stack.enter_context(forked_dask(*command))
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, 120)
        yield address, client


def workers_of(stream, task):
    return {done["worker"] for done in stream if str(done["key"]).startswith(task)}


def test_labelling_on_dask_uses_both_workers_and_gives_the_same_model(
    home, july, cluster, undisturbed
):
    address, client = cluster
    client.get_task_stream()
    retrain(tiny(loads=july, dask__address=address), home.root, FRIDAY)
    assert len(workers_of(client.get_task_stream(), "solve_batch")) == 2
    assert fridays_weights(home) == undisturbed


def test_backfill_days_run_on_dask_and_give_the_same_models(home, trained, july, cluster):
    def weights(home):
        return [record.weights_hash for record in records.read_versions(home, "case9")]

    (address, client), saturday = cluster, date(2024, 7, 6)
    client.get_task_stream()
    results = backfill(tiny(loads=july, dask__address=address), home.root, FRIDAY, saturday)
    assert len(workers_of(client.get_task_stream(), "prepare_day")) == 2
    assert [result.resumed for result in results] == [STAGES[:4]] * 2
    assert weights(home) == weights(trained.three_days())

    cold = tiny(loads=july, dask__address=address, warm_start=False)
    assert backfill(cold, home.root, saturday, saturday)[0].resumed == STAGES[:5]
