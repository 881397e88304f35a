"""Real workers on a real Prefect server, over a link that loses replies."""

import socket
import sys
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import psutil
import pytest
from prefect.client.orchestration import SyncPrefectClient

from dailyopf.deployments.recovery import add_missed_runs
from dailyopf.servers import embedded
from dailyopf.store import records
from dailyopf.store.settings import read_settings
from tests.cli.running import Shell, eventually
from tests.cli.scheduled import PrefectApi
from tests.deployments.lossy import lossy_proxy
from tests.pipeline import new_home, webhook_server, write_config, write_loads  # noqa: F401

STATES = r'^POST /api/flow_runs/(\S+)/set_state.*?"type":"(\w+)"'
CREATIONS = r"^POST /api/(flow_runs|task_runs|deployments)/ "
ONE_TRY = ["SCHEDULED", "PENDING", "RUNNING"]
NO_RESENDING = {"PREFECT_CLIENT_MAX_RETRIES": "0"}

# The process that `up` starts, with shorter waits.
WORKER = """
import runpy
from dailyopf.deployments import patient, worker

worker.POLL_SECONDS = patient.RETRY_SECONDS = 0.25
{changes}
runpy.run_module("dailyopf.deployments.scheduler", run_name="__main__")
"""
IMPATIENT = "worker.RENEW_POLLS, worker.ABANDONED_POLLS = 1, 20"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        folder = tmp_path_factory.mktemp("prefect")
        with embedded.prefect_server(folder, listener, embedded._HISTORY_ONLY) as process:
            process.wait_until_healthy(f"{url}/api/health")
            yield url


class Site:
    """Its model and deployments have the folder's name. It has no loads until `deliver_loads`."""

    def __init__(self, home, server, stack):
        self.home, self.folder, self.name = home, home.root.parent, home.root.parent.name
        self.api = stack.enter_context(PrefectApi(server))
        self.url, self.losses = stack.enter_context(lossy_proxy(f"{server}/api"))
        webhook, self.posted = stack.enter_context(webhook_server())
        (self.folder / "loads").mkdir()
        self.shell = Shell(
            self.folder,
            DAILYOPF_HOME=str(home.root),
            DAILYOPF_CONFIG=str(self.configure()),
            DAILYOPF_WEBHOOK_URL=webhook,
            **embedded.client_environment(home.root, self.url),
        )
        stack.callback(self.shell.end_all)

    def configure(self, **more):
        given = {"name": self.name, "loads": "loads", "schedule__retry_minutes": 0.02}
        return write_config(self.folder / "settings.toml", **given, **more)

    def deliver_loads(self):
        write_loads(self.folder / "loads" / "all.csv", datetime.now(UTC).date() - timedelta(5), 7)

    def start_worker(self, changes="", **variables):
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                command = sys.executable, "-c", WORKER.format(changes=changes), theirs.fileno()
                process = self.shell.start(*command, variables=variables, pass_fds=[command[-1]])
            assert ours.recv(1)
        self.deployment = self.api.get(f"/deployments/name/day-ahead/{self.name}").json()["id"]
        return psutil.Process(process.pid)

    def request(self, state=None, **parameters):
        body = {"parameters": parameters, "state": state}
        created = self.api.post(f"/deployments/{self.deployment}/create_flow_run", json=body)
        return created.raise_for_status().json()["id"]

    def states(self, run):
        found = self.api.get("/flow_run_states/", params={"flow_run_id": run}).json()
        return [state["type"] for state in found]

    def wait_for(self, run, state):
        eventually(lambda: self.states(run)[-1] == state, seconds=300)

    def runs(self, **criteria):
        return self.api.post("/flow_runs/filter", json={"flow_runs": criteria}).json()


@pytest.fixture
def site(server, new_home, tmp_path):  # noqa: F811
    with ExitStack() as stack:
        yield Site(new_home(tmp_path / "home"), server, stack)


def test_with_every_first_reply_lost_one_of_two_workers_runs_the_day_once(site):
    site.deliver_loads()
    site.losses.pattern = f"{STATES}|{CREATIONS}"
    workers = site.start_worker(), site.start_worker()
    run = site.request()
    site.wait_for(run, "COMPLETED")
    eventually(lambda: not any(worker.children() for worker in workers))

    (inner,) = site.runs(parent_flow_run_id={"any_": [run]})
    assert set(site.losses.lost) == {
        *((kind,) for kind in ("deployments", "task_runs", "flow_runs")),
        *((run, state) for state in ("PENDING", "RUNNING", "COMPLETED")),
        *((inner["id"], state) for state in ("RUNNING", "COMPLETED")),
    }
    assert site.states(run) == [*ONE_TRY, "COMPLETED"]
    assert site.states(inner["id"]) == ["PENDING", "RUNNING", "COMPLETED"]
    assert (records.version_numbers(site.home, site.name), site.posted) == ([1], [])


def test_a_client_that_gives_up_costs_one_announced_try(site):
    """The claim, the creation of the inner run, and each step of the recovery get no reply."""
    site.start_worker(**NO_RESENDING)
    site.losses.pattern = (
        r'^POST /api/flow_runs/\S+/set_state.*?"type":"(PENDING|CRASHED|SCHEDULED)"'
        r"|^POST /api/(task_runs)/ "
    )
    run = site.request()
    eventually(lambda: site.states(run).count("RUNNING") == 2, seconds=300)
    assert site.losses.lost == [("PENDING",), ("task_runs",), ("CRASHED",), ("SCHEDULED",)]
    (posted,) = site.posted
    assert "got no answer from Prefect. It will be tried again" in posted["message"]


def test_a_failure_whose_reply_is_lost_is_announced_once_and_not_tried_again(site):
    worker = site.start_worker()
    site.losses.pattern = r'^POST /api/flow_runs/(\S+)/set_state.*?"type":"FAILED"'
    run = site.request(day="2024-07-04")
    site.wait_for(run, "FAILED")
    eventually(lambda: not worker.children())
    assert (site.states(run), len(site.losses.lost)) == ([*ONE_TRY, "FAILED"], 2)
    assert [posted["stage"] for posted in site.posted] == ["ingest"]


def test_a_missed_run_is_added_once(site):
    settings = read_settings(site.configure(schedule__cron="* * * * * *"))
    site.start_worker().kill()
    time.sleep(1.5)  # so that one falls due
    site.losses.pattern = r"^POST \S+/(create_flow_run)"
    with SyncPrefectClient(site.url) as client:
        add_missed_runs(client, f"day-ahead/{site.name}", settings)
    assert site.losses.lost
    assert len(site.runs(deployment_id={"any_": [site.deployment]})) == 1


def test_a_run_left_pending_is_announced_and_made_up_unless_its_day_is_over(site):
    site.start_worker(IMPATIENT)
    over = site.request({"type": "PENDING"}, day="2024-07-04")
    eventually(lambda: site.posted)
    stuck = site.request({"type": "PENDING"})
    site.wait_for(stuck, "RUNNING")
    assert site.states(stuck) == ["PENDING", "CRASHED", *ONE_TRY]
    assert site.states(over) == ["PENDING", "CRASHED"]
    cause = "It was left Pending, and no worker is running it."
    assert [posted["message"] for posted in site.posted] == [cause, f"{cause} It is being made up."]


def test_another_worker_takes_a_run_only_once_its_holder_is_silent(site, tmp_path):
    first = site.start_worker(IMPATIENT)
    run = site.request()
    site.wait_for(run, "RUNNING")
    (its_process,) = first.children()
    site.start_worker(IMPATIENT, DAILYOPF_HOME=str(tmp_path / "other"))
    # It has outwaited a run that was left later than this one began.
    site.wait_for(site.request({"type": "PENDING"}, day="2024-07-04"), "CRASHED")
    assert site.states(run) == ONE_TRY

    first.suspend()
    eventually(lambda: site.states(run) == [*ONE_TRY, "CRASHED", *ONE_TRY], seconds=300)
    first.resume()
    eventually(lambda: not its_process.is_running())
    assert site.states(run) == [*ONE_TRY, "CRASHED", *ONE_TRY]
    assert len(site.posted) == 2


def test_a_process_that_does_not_begin_its_run_is_ended_and_announced(site):
    site.start_worker("worker.START_POLLS = 0")
    run = site.request(day="2024-07-04")
    (posted,) = eventually(lambda: site.posted)
    assert posted["message"] == "Its process hung before the run began."
    assert site.states(run) == ["SCHEDULED", "PENDING", "CRASHED"]


def test_a_long_outage_is_announced_and_outlasted(site):
    site.start_worker("patient.TELL_AFTER_SECONDS = 1", **NO_RESENDING)
    site.losses.cut = True
    eventually(lambda: site.posted)
    run = site.request()
    site.losses.cut = False
    eventually(lambda: "PENDING" in site.states(run))
    (posted,) = site.posted
    assert "Prefect fails, so no run can start" in posted["message"]
