"""One site's bad morning on a real `dailyopf up`. Each test goes on from the one before."""

import os
import signal
import sqlite3
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import psutil
import pytest

from dailyopf.servers.addresses import MLFLOW, PREFECT, running_servers
from dailyopf.store import records
from dailyopf.store.registry import Registry
from opfcore.cores import core_count
from tests.cli.conftest import dailyopf  # noqa: F401
from tests.cli.running import DAILYOPF, eventually
from tests.cli.scheduled import (
    day_ahead_runs,
    deployment,
    ended,
    next_scheduled_run,
)
from tests.deployments.site import OPTIONS, Site
from tests.flows.processes import until
from tests.pipeline import new_home, write_lines, write_loads  # noqa: F401

DAY = timedelta(days=1)
PASSWORD = "open:sesame@/%"
EVERY_FIVE_SECONDS, DAILY = "* * * * * */5", "0 6 * * *"


@pytest.fixture(scope="module")
def site(new_home, tmp_path_factory):  # noqa: F811
    with ExitStack() as stack:
        site = Site(tmp_path_factory.mktemp("morning"), stack)
        Registry(new_home(site.home.root))
        site.start_mlflow()
        site.configure(EVERY_FIVE_SECONDS)
        (site.folder / "loads").mkdir()
        derating = "start,end,branch,rating_mva", "2020-01-01T00:00Z,,5,100"
        write_lines(site.folder / "outages.csv", *derating)
        site.start_up()
        yield site


def test_a_run_outlasts_late_loads_mlflow_and_a_kill_and_runs_only_our_code(site):
    run = next_scheduled_run(site.api)
    assert run["auto_scheduled"]
    mark = site.folder / "foreign code ran"  # by the run's second try, if at all
    (site.folder / "foreign.py").write_text(f"open({str(mark)!r}, 'w')")
    step = {"prefect.deployments.steps.run_shell_script": {"script": f"touch '{mark}'"}}
    foreign = {"entrypoint": f"{site.folder}/foreign.py:flow", "pull_steps": [step]}
    site.api.patch(site.day_ahead, json=foreign).raise_for_status()
    assert site.api.get(site.day_ahead).json()["entrypoint"] == foreign["entrypoint"]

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
    assert site.status()["failures"][-1]["links"]["prefect_run_id"] == run["id"]

    site.wait_for_state(run, "COMPLETED")
    tries = ["SCHEDULED", "PENDING", "RUNNING"]
    assert site.states(run)[-7:] == [*tries[1:], "CRASHED", *tries, "COMPLETED"]
    status = site.status()
    assert (status["state"], status["champion"]["day"]) == ("ready", str(site.today + DAY))
    running_now = {"flow_runs": {"state": {"type": {"any_": ["RUNNING"]}}}}
    assert site.api.post("/flow_runs/count", json=running_now).json() == 0
    assert not mark.exists()


def test_the_options_of_up_reach_its_runs(site):
    assert records.read_version(site.home, "case9", 1).inputs.operating_day.known_outages == 1


def test_the_service_has_picked_the_champion_up_and_outlasts_mlflow(site):
    eventually(lambda: site.service()[0]["status"] == "ok", seconds=180)
    site.kill_mlflow()
    eventually(lambda: site.service()[0]["status"] == "degraded", seconds=180)
    health, answer = site.service()
    assert ("does not answer" in health["problems"][0], answer["version"]) == (True, [1])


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

    site.configure(DAILY)
    site.shell.variables.pop(MLFLOW)  # from here on `up` runs its own, on the same store
    site.start_up()
    site.wait_for_state(site.cut_off, "RUNNING")
    assert site.states(site.cut_off).count("RUNNING") == 2
    assert site.states(over)[-1] == "CANCELLED"
    assert site.posted == []


def test_its_mlflow_and_dashboard_show_the_champion(site):
    alias = "/api/2.0/mlflow/registered-models/alias?name=case9&alias=champion"
    assert site.api.get(site.addresses["mlflow"] + alias).json()["model_version"]["version"] == "1"
    assert str(site.today + DAY) in site.api.get(site.addresses["dashboard"]).text


def test_every_server_listens_on_loopback_and_shows_its_page(site):
    ours = {process.pid for process in site.shell.processes()}
    sockets = [c for c in psutil.net_connections() if c.pid in ours]
    assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
    for name in ("prefect", "mlflow", "dashboard"):
        assert "<html" in site.api.get(site.addresses[name], follow_redirects=True).text


def test_it_says_that_there_is_no_password(site):
    assert "no password" in (site.folder / "up.log").read_text()


@pytest.mark.parametrize(
    ("server", "path"),
    [
        ("prefect", "/api/flows/count"),
        ("mlflow", "/ajax-api/2.0/mlflow/runs/search"),
        ("dashboard", "/"),
        ("service", "/health"),
    ],
)
def test_only_loopbacks_names_and_listed_ones_are_answered(site, server, path):
    def status(**headers):
        method = "GET" if server in ("dashboard", "service") else "POST"
        url = site.addresses[server] + path
        return site.api.request(method, url, json={}, headers=headers).status_code

    assert status() == status(Host="localhost:9") == 200
    assert status(Host="opf.example.org", Origin="https://opf.example.org") == 200
    assert status(Host="other.example") == status(Host="127.0.0.1.other.example") == 403
    assert status(Origin="https://other.example") == 403


def test_a_second_up_in_the_home_is_refused(site, dailyopf):  # noqa: F811
    result = dailyopf("up", "--home", site.home.root)
    assert result.code == 2
    assert "already runs" in result.err


def test_sigkill_stops_everything(site, dailyopf):  # noqa: F811
    site.up.kill()
    eventually(lambda: not site.shell.processes(), seconds=60)
    assert (site.home.root / "servers.json").exists()
    assert dailyopf("models", "--home", site.home.root, "--json").json[0]["champion"]


def test_after_days_of_power_cut_the_open_days_are_made_up(site):
    (site.folder / "late.csv").rename(site.folder / "loads" / "late.csv")
    # The clock cannot be moved on by days, so the schedule's beginning is moved back.
    with closing(sqlite3.connect(site.home.prefect / "prefect.db")) as database, database:
        long_ago = f"{datetime.now(UTC) - 10 * DAY:%Y-%m-%d %H:%M:%S.%f}"
        database.execute("UPDATE deployment_schedule SET created = ?", [long_ago])

    site.start_up(DAILYOPF_PASSWORD=PASSWORD)
    (posted,) = site.take_posted()
    assert (posted["event"], posted["day"]) == ("failure", str(site.today + DAY))
    site.wait_for_state(site.cut_off, "COMPLETED")
    missed, _, cut_off = day_ahead_runs(site.api, "COMPLETED")
    due = datetime.fromisoformat(missed["expected_start_time"]).astimezone(ZoneInfo(site.zone))
    assert (due.date(), due.hour, cut_off["id"]) == (site.today - DAY, 6, site.cut_off["id"])
    versions = records.read_versions(site.home, "case9")
    assert [version.day for version in versions] == [site.today + DAY, site.today]
    assert site.status()["state"] == "ready"


def test_the_service_follows_an_alias_that_is_moved_in_mlflow(site):
    promote = "/api/2.0/mlflow/registered-models/alias"
    for version in (2, 1):
        alias = {"name": "case9", "alias": "champion", "version": str(version)}
        site.api.post(site.addresses["mlflow"] + promote, json=alias).raise_for_status()
        eventually(lambda v=version: site.service()[1]["version"] == [v], seconds=180)


def test_one_password_guards_every_server(site):
    printed = site.addresses
    for url in (
        f"{printed['prefect']}/api/admin/version",
        f"{printed['mlflow']}/api/2.0/mlflow/registered-models/search",
        f"{printed['dashboard']}/status.json",
        f"{printed['service']}/metrics",
    ):
        tries = [None, ("admin", "wrong"), ("admin", PASSWORD)]
        assert [site.api.get(url, auth=auth).status_code for auth in tries] == [401, 401, 200]


def test_commands_need_the_password_and_nothing_stores_it(site, dailyopf, monkeypatch):  # noqa: F811
    refused = dailyopf("models", "--home", site.home.root)
    assert (refused.code, "DAILYOPF_PASSWORD" in refused.err) == (1, True)
    monkeypatch.setenv("DAILYOPF_PASSWORD", PASSWORD)
    assert dailyopf("models", "--home", site.home.root, "--json").json[0]["champion"]
    files = [path for path in site.home.root.rglob("*") if path.is_file()]
    assert [path for path in files if PASSWORD.encode() in path.read_bytes()] == []


def test_other_commands_use_the_servers_unless_the_user_names_others(site, monkeypatch):
    monkeypatch.delenv(MLFLOW, raising=False)
    monkeypatch.setenv(PREFECT, "the user's")
    with running_servers(site.home):
        assert (os.environ[MLFLOW], os.environ[PREFECT]) == (site.addresses["mlflow"], "the user's")

    def runs():
        return site.api.post(
            "/flow_runs/count", json={"flows": {"name": {"any_": ["retrain"]}}}
        ).json()

    before = runs()
    result = site.shell.run(
        DAILYOPF,
        "retrain",
        *OPTIONS,
        "--day",
        site.today + DAY,
        variables={"DAILYOPF_PASSWORD": PASSWORD},
    )
    assert result.returncode == 0, result.stderr
    assert "already registered" in result.stdout
    assert runs() == before + 1


def test_the_backfill_deployment_has_a_typed_form_and_fails_on_a_bad_day(site):
    backfill = deployment(site.api, "backfill")
    form = backfill["parameter_openapi_schema"]
    assert form["required"] == ["first", "last"]
    assert (form["properties"]["first"]["format"], form["properties"]["force"]["type"]) == (
        "date",
        "boolean",
    )
    assert backfill["schedules"] == []

    def request(day):
        parameters = {"parameters": {"first": str(day), "last": str(day)}}
        return site.api.post(f"/deployments/{backfill['id']}/create_flow_run", json=parameters)

    no_loads = site.today - timedelta(days=100)
    run = ended(site.api, request(no_loads).raise_for_status().json())
    assert run["state_type"] == "FAILED"
    assert f"1 of 1 days failed.\n{no_loads}" in run["state"]["message"]
    assert [posted["day"] for posted in site.take_posted()] == [str(no_loads)]


@pytest.mark.skipif(core_count() < 2, reason="one core starts no processes for the solver")
def test_a_run_whose_solver_process_is_killed_is_tried_again_too(site):
    (site.folder / "settings.toml").write_text(
        f'grid = "case300"\ntimezone = "{site.zone}"\n[training]\nsolver = "ipopt"'
    )
    write_lines(site.folder / "outages.csv", "start,end,branch")
    run = site.request(datetime.now(UTC))
    eventually(lambda: site.processes("LokyProcess"), seconds=180)[0].kill()
    (posted,) = eventually(site.take_posted, seconds=180)
    assert (posted["event"], posted["stage"]) == ("failure", "label")
    site.wait_for_state(run, "SCHEDULED")
    assert site.states(run)[-2] == "FAILED"


def test_sigterm_stops_everything(site):
    site.up.send_signal(signal.SIGTERM)
    assert (site.up.wait(120), site.shell.processes()) == (0, [])
