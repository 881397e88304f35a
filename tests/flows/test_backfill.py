import shutil
from contextlib import ExitStack
from datetime import date

import pytest

from dailyopf.flows.backfill import backfill, plan
from dailyopf.flows.retrain import retrain
from dailyopf.store import catalog, records
from dailyopf.store.home import Home
from dailyopf.store.outcome import FailedDay
from dailyopf.store.registry import Registry
from opfcore.errors import InputError
from opfcore.formats.named_cases import find_case
from tests.flows.processes import BIN, free_port, running
from tests.pipeline import tiny

FIRST, SECOND, LAST = (date(2024, 7, day) for day in (4, 5, 6))


def weights(home):
    return [record.weights_hash for record in records.read_versions(home, "case9")]


@pytest.fixture(scope="module")
def filled(new_home, prefect_api, july):
    home = new_home()
    results = backfill(tiny(loads=july, pruning__keep_runs=1), home.root, FIRST, LAST)
    return home, results


@pytest.fixture
def copy(filled, tmp_path):
    return Home.at(shutil.copytree(filled[0].root, tmp_path / "copy"))


def test_each_day_gets_a_version_that_builds_on_the_day_before_and_is_scored(filled):
    home, results = filled
    assert [(r.day, r.version, r.warm_start, r.promoted) for r in results] == [
        (FIRST, 1, None, True),
        (SECOND, 2, 1, True),
        (LAST, 3, 2, True),
    ]
    scores = [record.realised for record in records.read_versions(home, "case9")]
    assert [score.metrics["snapshots"] for score in scores] == [24, 24, 24]


def test_old_stage_files_are_pruned_and_their_models_are_not(filled):
    home = filled[0]
    assert [path.name[:10] for path in home.stages.glob("case9/*")] == [str(LAST)]
    assert catalog.open_model(Registry(home), tiny(), 1)[0].fingerprint == weights(home)[0]


def test_a_dry_run_lists_the_work_and_does_none(filled, july):
    def actions(settings, force=False):
        return [
            day.action for day in plan(settings, filled[0].root, LAST, date(2024, 7, 14), force)
        ]

    assert actions(tiny(loads=july)) == ["skip", *["train"] * 7, "fail"]
    assert actions(tiny(loads=july), force=True)[0] == "train"
    assert actions(tiny(loads=july, training__epochs=5))[0] == "train"
    assert len(Registry(filled[0]).entries("case9")) == 3
    assert records.read_failures(filled[0]) == []


def test_done_days_are_skipped_and_forced_ones_come_out_the_same(copy, july):
    skipped = backfill(tiny(loads=july), copy.root, FIRST, LAST)
    assert [(r.version, r.skipped) for r in skipped] == [(1, True), (2, True), (3, True)]
    forced = backfill(tiny(loads=july), copy.root, SECOND, LAST, force=True)
    assert [(r.version, r.verdict, r.resumed) for r in forced] == [
        (4, "superseded", []),
        (5, "promoted", []),
    ]
    assert weights(copy)[3:] == weights(copy)[1:3]


def test_a_bad_day_is_reported_and_the_rest_go_on(home, july, tmp_path):
    for day in (FIRST, LAST):
        shutil.copy(find_case("case9"), tmp_path / f"{day}.m")
    settings = tiny(loads=july, grid=tmp_path / "{day}.m", name="case9")
    before, bad, after = backfill(settings, home.root, FIRST, LAST)
    assert (type(bad), bad.day, bad.kind) == (FailedDay, SECOND, "input")
    assert "2024-07-05.m" in bad.error
    assert (before.version, after.version, after.warm_start) == (1, 2, 1)


def test_a_fault_of_every_day_is_reported_once(home, july):
    with pytest.raises(InputError, match="absent"):
        backfill(tiny(loads="absent.csv"), home.root, FIRST, LAST)
    assert len(records.read_failures(home)) == 1
    with pytest.raises(InputError, match="before the first"):
        plan(tiny(loads=july), home.root, LAST, FIRST)


@pytest.fixture(scope="module")
def cluster(prefect_api, tmp_path_factory):
    """A real scheduler, and two worker processes."""
    from distributed import Client

    log, port = tmp_path_factory.mktemp("dask") / "log", free_port()
    address, local = f"tcp://127.0.0.1:{port}", ["--host", "127.0.0.1", "--no-dashboard"]
    scheduler = [BIN / "dask", "scheduler", "--port", str(port), "--dashboard-address"]
    worker = [BIN / "dask", "worker", address, "--nthreads", "1", "--no-nanny", *local]
    with ExitStack() as stack:
        for command in ([*scheduler, "127.0.0.1:0", *local], worker, worker):
            stack.enter_context(running(command, log))
        client = stack.enter_context(Client(address, timeout=120, set_as_default=False))
        client.wait_for_workers(2, 120)
        yield address, client


def workers_of(stream, task):
    return {done["worker"] for done in stream if str(done["key"]).startswith(task)}


def test_labelling_on_dask_uses_both_workers_and_gives_the_same_model(filled, home, july, cluster):
    address, client = cluster
    client.get_task_stream()
    retrain(tiny(loads=july, dask__address=address), home.root, FIRST)
    assert len(workers_of(client.get_task_stream(), "solve_batch")) == 2
    assert weights(home) == weights(filled[0])[:1]


def test_backfill_days_run_on_dask_and_give_the_same_models(filled, home, july, cluster):
    address, client = cluster
    client.get_task_stream()
    results = backfill(tiny(loads=july, dask__address=address), home.root, FIRST, LAST)
    assert len(workers_of(client.get_task_stream(), "prepare_day")) == 2
    prepared = ["ingest", "label", "pseudo_label", "reduce_branches"]
    assert [result.resumed for result in results] == [prepared] * 3
    assert weights(home) == weights(filled[0])

    cold = tiny(loads=july, dask__address=address, warm_start=False)
    assert backfill(cold, home.root, LAST, LAST)[0].resumed == [*prepared, "train"]
