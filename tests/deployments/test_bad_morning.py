"""One site's bad morning on a real `dailyopf up`. Each test goes on from the one before."""

import signal
import sqlite3
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from dailyopf.store import records
from dailyopf.store.home import Home
from dailyopf.store.registry import Registry
from opfcore.cores import core_count
from tests.cli.running import SETTINGS, ZONE, Shell, eventually
from tests.cli.scheduled import (
    PrefectApi,
    day_ahead_runs,
    deployment,
    next_scheduled_run,
    start_up,
)
from tests.flows.processes import BIN, free_port, running, until
from tests.pipeline import hourly_loads, webhook_server, write_loads

DAY = timedelta(days=1)
EVERY_FIVE_SECONDS, DAILY = "* * * * * */5", "0 6 * * *"


class Site:
    """Its zone is one where it is about noon, so that no test crosses midnight."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.home = folder, stack, Home.at(folder / "home")
        self.zone = f"Etc/GMT{datetime.now(UTC).hour - 12:+d}"
        self.today = datetime.now(ZoneInfo(self.zone)).date()
        self.port = free_port()
        url, self.posted = stack.enter_context(webhook_server())
        self.shell = Shell(
            folder,
            DAILYOPF_HOME="home",
            DAILYOPF_CONFIG="settings.toml",
            DAILYOPF_WEBHOOK_URL=url,
            MLFLOW_TRACKING_URI=f"http://127.0.0.1:{self.port}",
            MLFLOW_HTTP_REQUEST_MAX_RETRIES="0",
            no_proxy="127.0.0.1",
        )
        stack.callback(self.shell.end_all)

    def configure(self, cron, deadline_minutes):
        text = SETTINGS.format(cron=cron, loads="").replace(ZONE, self.zone)
        schedule = f"[schedule]\ndeadline_minutes = {deadline_minutes}\nretry_minutes = 0.02"
        (self.folder / "settings.toml").write_text(text.replace("[schedule]", schedule))

    def start_mlflow(self):
        """It is an outside server, since `up` stops when its own one dies."""
        command = [BIN / "mlflow", "server", "--port", str(self.port), "--workers", "1"]
        command += ["--backend-store-uri", Home.at(self.folder / "registry").mlflow_uri]
        health, log = f"http://127.0.0.1:{self.port}/health", self.folder / "mlflow.log"
        server = running(command, log, health, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false")
        self.kill_mlflow = self.stack.enter_context(server)

    def start_up(self):
        self.up, self.addresses = start_up(self.shell)
        self.api = self.stack.enter_context(PrefectApi(self.addresses["prefect"]))
        self.day_ahead = f"/deployments/{deployment(self.api, 'day-ahead')['id']}"

    def request(self, scheduled):
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": scheduled.isoformat()}}
        answer = self.api.post(f"{self.day_ahead}/create_flow_run", json={"state": state})
        return answer.raise_for_status().json()

    def states(self, run):
        found = self.api.get("/flow_run_states/", params={"flow_run_id": run["id"]}).json()
        return [state["type"] for state in found]

    def wait_for_state(self, run, state):
        eventually(lambda: self.states(run)[-1] == state, seconds=180)

    def wait_for_log(self, text):
        """Wait for a new line on Prefect's page."""
        query = {"logs": {"timestamp": {"after_": datetime.now(UTC).isoformat()}}}
        eventually(lambda: text in self.api.post("/logs/filter", json=query).text, seconds=180)

    def processes(self, name):
        return [p for p in self.shell.processes() if name in " ".join(p.cmdline())]

    def status(self):
        return self.api.get(f"{self.addresses['dashboard']}/status.json").json()["grids"][0]

    def take_posted(self):
        taken, self.posted[:] = list(self.posted), []
        return taken


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with ExitStack() as stack:
        site = Site(tmp_path_factory.mktemp("morning"), stack)
        Registry(Home.at(site.folder / "registry"))
        site.start_mlflow()
        site.configure(EVERY_FIVE_SECONDS, deadline_minutes=0.25)
        loads = hourly_loads(site.today - 4 * DAY, 4, site.zone)
        (site.folder / "loads").mkdir()
        before_evening = loads["timestamp"] <= loads["timestamp"].max() - timedelta(hours=5)
        loads[before_evening].to_csv(site.folder / "loads" / "early.csv", index=False)
        site.start_up()
        yield site


def test_a_missed_deadline_is_reported_with_the_missing_hours(site):
    run = next_scheduled_run(site.api)
    site.wait_for_state(run, "FAILED")
    (posted,) = site.take_posted()
    assert (posted["event"], posted["day"]) == ("deadline", str(site.today + DAY))
    assert f"lacks the loads of {site.today - DAY} 19:00" in posted["message"]
    assert f"to {site.today} 00:00" in posted["message"]
    waited = datetime.fromisoformat(posted["time"]) - datetime.fromisoformat(
        run["expected_start_time"]
    )
    assert waited >= timedelta(minutes=0.25)
    assert (site.status()["state"], site.status()["failures"][0]["kind"]) == ("failed", "deadline")


def test_a_run_outlasts_late_loads_mlflow_and_a_kill_and_runs_only_our_code(site):
    mark = site.folder / "foreign code ran"
    (site.folder / "foreign.py").write_text(f"open({str(mark)!r}, 'w')")
    step = {"prefect.deployments.steps.run_shell_script": {"script": f"touch '{mark}'"}}
    foreign = {"entrypoint": f"{site.folder}/foreign.py:flow", "pull_steps": [step]}
    site.api.patch(site.day_ahead, json=foreign).raise_for_status()
    assert site.api.get(site.day_ahead).json()["entrypoint"] == foreign["entrypoint"]
    (site.folder / "loads" / "early.csv").unlink()
    site.configure(EVERY_FIVE_SECONDS, deadline_minutes=30)
    site.api.post(f"{site.day_ahead}/resume_deployment").raise_for_status()

    run = next_scheduled_run(site.api)
    assert run["auto_scheduled"]
    site.wait_for_log(f"lacks the loads of {site.today - DAY} 00:00")
    site.kill_mlflow()
    write_loads(site.folder / "loads" / "late.csv", site.today - 4 * DAY, 4, site.zone)
    site.wait_for_log("does not answer")
    assert site.posted == []
    (process,) = site.processes("flow_process")
    site.start_mlflow()
    until(lambda: list(site.home.stages.glob("case9/*/label-*")))
    process.kill()

    (posted,) = eventually(site.take_posted)
    assert (posted["event"], posted["model"]) == ("failure", "case9")
    assert posted["day"] == str(site.today + DAY)
    assert "killed by signal 9" in posted["message"]
    assert "tried again at" in posted["message"]
    eventually(lambda: len(site.status()["failures"]) == 2)
    assert site.status()["failures"][-1]["links"]["prefect_run_id"] == run["id"]

    site.wait_for_state(run, "COMPLETED")
    tries = ["SCHEDULED", "PENDING", "RUNNING"]
    assert site.states(run)[-7:] == [*tries[1:], "CRASHED", *tries, "COMPLETED"]
    status = site.status()
    assert (status["state"], status["champion"]["day"]) == ("ready", str(site.today + DAY))
    running_now = {"flow_runs": {"state": {"type": {"any_": ["RUNNING"]}}}}
    assert site.api.post("/flow_runs/count", json=running_now).json() == 0
    assert not mark.exists()


def test_a_run_that_somebody_cancels_ends_quietly(site):
    (site.folder / "loads" / "late.csv").rename(site.folder / "late.csv")
    run = site.request(datetime.now(UTC))
    site.wait_for_state(run, "RUNNING")
    cancelling = {"state": {"type": "CANCELLING"}}
    site.api.post(f"/flow_runs/{run['id']}/set_state", json=cancelling).raise_for_status()
    site.wait_for_state(run, "CANCELLED")
    assert (site.processes("flow_process"), site.posted) == ([], [])


def test_a_run_cut_off_by_stopping_up_starts_again_unless_its_day_is_over(site):
    site.cut_off = site.request(datetime.now(UTC))
    site.wait_for_state(site.cut_off, "RUNNING")
    over = site.request(datetime.now(UTC) - 2 * DAY)
    site.up.send_signal(signal.SIGTERM)
    assert (site.up.wait(120), site.shell.processes()) == (0, [])

    site.configure(DAILY, deadline_minutes=30)
    site.start_up()
    site.wait_for_state(site.cut_off, "RUNNING")
    assert site.states(site.cut_off).count("RUNNING") == 2
    assert site.states(over)[-1] == "CANCELLED"
    assert site.posted == []


def test_after_days_of_power_cut_the_open_days_are_made_up(site):
    site.up.kill()
    eventually(lambda: not site.shell.processes(), seconds=60)
    (site.folder / "late.csv").rename(site.folder / "loads" / "late.csv")
    # The clock cannot be moved on by days, so the schedule's beginning is moved back.
    with closing(sqlite3.connect(site.home.prefect / "prefect.db")) as database, database:
        long_ago = f"{datetime.now(UTC) - 10 * DAY:%Y-%m-%d %H:%M:%S.%f}"
        database.execute("UPDATE deployment_schedule SET created = ?", [long_ago])

    site.start_up()
    (posted,) = site.take_posted()
    assert (posted["event"], posted["day"]) == ("failure", str(site.today + DAY))
    site.wait_for_state(site.cut_off, "COMPLETED")
    missed, _, cut_off = day_ahead_runs(site.api, "COMPLETED")
    due = datetime.fromisoformat(missed["expected_start_time"]).astimezone(ZoneInfo(site.zone))
    assert (due.date(), due.hour, cut_off["id"]) == (site.today - DAY, 6, site.cut_off["id"])
    versions = records.read_versions(site.home, "case9")
    assert [version.day for version in versions] == [site.today + DAY, site.today]
    assert site.status()["state"] == "ready"


@pytest.mark.skipif(core_count() < 2, reason="one core starts no processes for the solver")
def test_a_run_whose_solver_process_is_killed_is_tried_again_too(site):
    (site.folder / "settings.toml").write_text(
        f'grid = "case300"\ntimezone = "{site.zone}"\n[training]\nsolver = "ipopt"'
    )
    run = site.request(datetime.now(UTC))
    eventually(lambda: site.processes("LokyProcess"), seconds=180)[0].kill()
    (posted,) = eventually(site.take_posted, seconds=180)
    assert (posted["event"], posted["stage"]) == ("failure", "label")
    site.wait_for_state(run, "SCHEDULED")
    assert site.states(run)[-2] == "FAILED"
