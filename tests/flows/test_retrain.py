import json
import shutil
from datetime import date

import mlflow
import numpy as np
import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.events.worker import EventsWorker

from dailyopf.flows.retrain import retrain
from dailyopf.run.progress import reporting
from dailyopf.store import catalog, records
from dailyopf.store.home import Home
from dailyopf.store.registry import Registry
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import load_model
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.problem.snapshots import Snapshots
from tests.flows.processes import until
from tests.pipeline import hourly_loads, tiny, webhook_server, write_loads

DAY = date(2024, 7, 5)
STAGES = ["ingest", "label", "pseudo_label", "reduce_branches", "train", "evaluate", "register"]


@pytest.fixture(scope="module")
def first(new_home, prefect_api, july):
    """One finished run, which tests only read."""
    home, heard = new_home(), []
    with webhook_server() as (url, posted), reporting(lambda *progress: heard.append(progress)):
        outcome = retrain(tiny(loads=july, webhook__url=url), home.root, DAY)
    return home, outcome, heard, posted


def weights(home, version):
    return records.read_version(home, "case9", version).weights_hash


def test_the_first_model_becomes_champion_and_is_near_the_optimum(first):
    home, outcome, _, posted = first
    assert (outcome.model, outcome.version, outcome.day) == ("case9", 1, DAY)
    assert (outcome.promoted, outcome.champion, outcome.skipped) == (True, 1, False)
    assert posted == []
    model, *_ = catalog.open_model(Registry(home), tiny(), "champion")
    buses = model.grid.buses
    loads = Snapshots.untimed(90 * buses.p_load[None], 90 * buses.q_load[None])
    answer = model.solve(loads.p_mw, loads.q_mvar)
    assert answer.status[0] in ("network", "repaired")
    assert answer.cost == pytest.approx(ExactDispatcher(model.grid).answer(loads).cost, rel=5e-3)


def test_each_stage_is_a_prefect_task_that_reports_progress_and_time(first):
    home, outcome, heard, _ = first
    assert list(outcome.seconds)[:7] == STAGES
    assert list(dict.fromkeys(stage for stage, *_ in heard))[:7] == STAGES
    assert ("label", 24, 24) in heard
    run = FlowRunFilter(id={"any_": [records.read_version(home, "case9", 1).links.prefect_run_id]})
    EventsWorker.instance().wait_until_empty()
    with get_client(sync_client=True) as client:

        def completed():
            found = client.read_task_runs(flow_run_filter=run)
            return {task.name.partition("-")[0] for task in found if task.state.is_completed()}

        until(lambda: completed() >= set(STAGES))


def test_mlflow_holds_the_settings_hashes_curves_and_figures(first):
    home, outcome, *_ = first
    client = mlflow.MlflowClient(home.mlflow_uri, home.mlflow_uri)
    run = client.get_run(client.get_model_version_by_alias("case9", "champion").run_id)
    params, metrics = run.data.params, run.data.metrics
    assert run.info.status == "FINISHED"
    assert (params["seed"], params["training.labels"], params["day"]) == ("0", "16", "2024-07-05")
    assert params["grid_hash"] == read_grid("case9").fingerprint
    assert {"data_hash", "packages.torch"} <= set(params)
    for name in ("gap_mean_pct", "share_network", "raw_lv_max", "ridge_gap_mean_pct"):
        assert metrics[name] == outcome.metrics[name]
    curve = client.get_metric_history(run.info.run_id, "train_loss")
    curves = records.read_version(home, "case9", 1).curves
    assert [point.value for point in curve] == [
        epoch["loss"] for epoch in curves if "loss" in epoch
    ]


def test_the_webhook_address_is_stored_nowhere(first):
    home = first[0]
    files = [path for path in home.root.rglob("*") if path.is_file()]
    assert home.mlflow / "mlflow.db" in files
    assert [path for path in files if b"s3cr3t" in path.read_bytes()] == []
    with get_client(sync_client=True) as client:
        run = client.read_flow_run(records.read_version(home, "case9", 1).links.prefect_run_id)
    assert "webhook" in run.parameters["settings"]
    assert "s3cr3t" not in json.dumps(run.parameters)


def test_the_record_shows_the_window_and_the_users_numbers(first):
    record = records.read_version(first[0], "case9", 1)
    expected = hourly_loads("2024-07-02", 3).groupby("timestamp")["p_mw"].sum()
    assert record.window.times == list(expected.index)
    assert record.window.total_mw == pytest.approx(list(expected), abs=1e-3)
    assert record.voltage.bus == list(range(1, 10))
    ends = {b.branch: (b.from_bus, b.to_bus) for b in record.loaded_branches}
    assert (ends[1], ends[7]) == ((1, 4), (8, 2))
    assert (first[0].dashboard / "index.html").exists()


def test_samples_are_parquet_that_pandas_reads(first):
    (path,) = first[0].stages.glob("case9/*/ingest-*/train.p_mw.parquet")
    assert np.stack(pd.read_parquet(path)["train.p_mw"]).shape == (128, 9)


def test_the_same_command_again_adds_no_version(first, july):
    again = retrain(tiny(loads=july), first[0].root, DAY)
    assert (again.version, again.skipped, again.metrics) == (1, True, first[1].metrics)
    assert len(Registry(first[0]).entries("case9")) == 1


def test_the_model_depends_neither_on_the_home_nor_on_later_loads(first, home, tmp_path):
    write_loads(tmp_path / "drop" / "before.csv", "2024-07-01", 4)
    write_loads(tmp_path / "drop" / "after.csv", "2024-07-05", 2, factor=1.4)
    retrain(tiny(loads=tmp_path / "drop"), home.root, DAY)
    assert weights(first[0], 1) == weights(home, 1)


def test_a_grid_alone_trains_and_is_remembered_though_the_pages_cannot_be_drawn(home, caplog):
    home.dashboard.write_text("a file in the folder's place")
    outcome = retrain(tiny(), home.root)
    assert (outcome.day, outcome.promoted) == (None, True)
    assert "The dashboard could not be drawn" in caplog.text
    again = retrain(tiny(grid=None), home.root)
    assert (again.model, again.skipped) == ("case9", True)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda loads: loads.replace({"bus": {9: 99}}), "99"),
        (lambda loads: loads.assign(p_mw=np.nan), "loads.csv"),
        (lambda loads: loads[loads["timestamp"] >= "2024-07-05"], "no history for 2024-07-05"),
        (lambda loads: loads[loads["bus"] == 5].assign(p_mw=500), "too few to learn from"),
    ],
    ids=["unknown bus", "NaN", "no history", "no dispatch"],
)
def test_bad_input_is_reported_and_changes_nothing_in_the_registry(home, tmp_path, change, said):
    change(hourly_loads("2024-07-01", 6)).to_csv(tmp_path / "loads.csv", index=False)
    with webhook_server() as (url, posted), pytest.raises(InputError, match=said) as raised:
        retrain(tiny(loads=tmp_path / "loads.csv", webhook__url=url), home.root, DAY)
    assert Registry(home).names() == []
    assert Registry(home).client.search_runs(["1"]) == []
    (failure,) = records.read_failures(home)
    assert (failure.model, failure.day, failure.kind) == ("case9", DAY, "input")
    assert [(p["event"], p["message"]) for p in posted] == [("failure", str(raised.value))]


def test_a_model_is_refused_for_another_grid(first):
    with pytest.raises(InputError, match="no model for case14, only for another grid: case9"):
        catalog.open_model(Registry(first[0]), tiny(grid="case14"), "champion")
    with pytest.raises(InputError, match="trained on another grid than case14"):
        catalog.open_model(Registry(first[0]), tiny(grid="case14", name="case9"), 1)


def test_an_export_loads_alone_and_overwrites_nothing(first, tmp_path):
    registry = Registry(first[0])
    assert catalog.export_model(registry, "case9", "champion", tmp_path / "out") == 1
    assert load_model(tmp_path / "out").metrics == first[1].metrics
    with pytest.raises(InputError, match="already exists"):
        catalog.export_model(registry, "case9", 1, tmp_path / "out")
    with pytest.raises(InputError, match="no version 7"):
        catalog.export_model(registry, "case9", 7, tmp_path / "other")


def test_a_home_restored_without_its_records_trains_again_with_another_seed(
    trained, july, tmp_path
):
    home, outcome = trained.one_day(), trained.results[0]
    Registry(home)  # so that its paths lead to the folder that is moved, and not to the original
    moved = Home.at(shutil.move(home.root, tmp_path / "50% dé j'à ?"))
    shutil.rmtree(moved.records)
    registry = Registry(moved)
    assert [row["metrics"] for row in catalog.list_versions(registry)] == [outcome.metrics]
    assert retrain(tiny(loads=july, seed=1), moved.root, outcome.day).version == 2
    assert weights(moved, 2) != weights(moved, 1)
    assert catalog.open_model(registry, tiny(), 1)[0].fingerprint == weights(moved, 1)
    assert not home.root.exists()
