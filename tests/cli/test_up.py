"""`dailyopf up`, from its start through a scheduled run to its end."""

import os
import signal
from datetime import timedelta
from types import SimpleNamespace

import pytest

from dailyopf.servers.addresses import MLFLOW, PREFECT, running_servers
from dailyopf.store.home import Home
from tests.cli.running import DAILYOPF, Shell, eventually
from tests.cli.scheduled import (
    PrefectApi,
    day_after,
    deployment,
    ended,
    next_scheduled_run,
    start_up,
    write_current_site,
)

PASSWORD = "open:sesame@/%"


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("up")
    write_current_site(folder)
    shell = Shell(folder, DAILYOPF_HOME="home", DAILYOPF_ALLOWED_HOSTS="opf.example.org")
    try:
        with (folder / "log").open("w") as log:
            process, printed = start_up(shell, "--config", "settings.toml", stderr=log)
        with PrefectApi(printed["prefect"]) as api:
            run = ended(api, next_scheduled_run(api))
            yield SimpleNamespace(
                shell=shell,
                process=process,
                printed=printed,
                api=api,
                run=run,
                home=folder / "home",
            )
    finally:
        shell.end_all()


def test_the_schedule_fires_and_promotes_a_model_for_the_next_local_day(up, dailyopf):
    assert up.run["auto_scheduled"]
    assert up.run["state_type"] == "COMPLETED", up.run["state"]["message"]
    (version,) = dailyopf("models", "--home", up.home, "--json").json
    assert (version["day"], version["champion"]) == (str(day_after(up.run)), True)
    alias = (
        f"{up.printed['mlflow']}/api/2.0/mlflow/registered-models/alias?name=case9&alias=champion"
    )
    assert up.api.get(alias).json()["model_version"]["version"] == "1"
    assert version["day"] in up.api.get(up.printed["dashboard"]).text


def test_every_server_listens_on_loopback_and_shows_its_page(up):
    sockets = [c for process in up.shell.processes() for c in process.net_connections()]
    assert {c.laddr.ip for c in sockets if c.status == "LISTEN"} == {"127.0.0.1"}
    for name in ("prefect", "mlflow", "dashboard"):
        assert "<html" in up.api.get(up.printed[name], follow_redirects=True).text


def test_it_says_that_there_is_no_password(up):
    assert "no password" in (up.home.parent / "log").read_text()


@pytest.mark.parametrize(
    ("server", "path"),
    [
        ("prefect", "/api/flows/count"),
        ("mlflow", "/ajax-api/2.0/mlflow/runs/search"),
        ("dashboard", "/"),
    ],
)
def test_only_loopbacks_names_and_listed_ones_are_answered(up, server, path):
    def status(**headers):
        method = "GET" if server == "dashboard" else "POST"
        url = up.printed[server] + path
        return up.api.request(method, url, json={}, headers=headers).status_code

    assert status() == status(Host="localhost:9") == 200
    assert status(Host="opf.example.org", Origin="https://opf.example.org") == 200
    assert status(Host="other.example") == status(Host="127.0.0.1.other.example") == 403
    assert status(Origin="https://other.example") == 403


def test_other_commands_use_the_servers_unless_the_user_names_others(up, monkeypatch):
    monkeypatch.delenv(MLFLOW, raising=False)
    monkeypatch.setenv(PREFECT, "the user's")
    with running_servers(Home.at(up.home)):
        assert (os.environ[MLFLOW], os.environ[PREFECT]) == (up.printed["mlflow"], "the user's")

    def runs():
        return up.api.post(
            "/flow_runs/count", json={"flows": {"name": {"any_": ["retrain"]}}}
        ).json()

    before = runs()
    options = ["--config", "settings.toml", "--day", day_after(up.run)]
    result = up.shell.run(DAILYOPF, "retrain", *options)
    assert result.returncode == 0, result.stderr
    assert "already registered" in result.stdout
    assert runs() == before + 1


def test_the_backfill_deployment_has_a_typed_form_and_fails_on_a_bad_day(up):
    backfill = deployment(up.api, "backfill")
    form = backfill["parameter_openapi_schema"]
    assert form["required"] == ["first", "last"]
    assert (form["properties"]["first"]["format"], form["properties"]["force"]["type"]) == (
        "date",
        "boolean",
    )
    assert backfill["schedules"] == []

    def request(day):
        parameters = {"parameters": {"first": str(day), "last": str(day)}}
        return up.api.post(f"/deployments/{backfill['id']}/create_flow_run", json=parameters)

    no_loads = day_after(up.run) - timedelta(days=100)
    run = ended(up.api, request(no_loads).raise_for_status().json())
    assert run["state_type"] == "FAILED"
    assert f"1 of 1 days failed.\n{no_loads}" in run["state"]["message"]


def test_a_second_up_in_the_home_is_refused(up, dailyopf):
    result = dailyopf("up", "--home", up.home)
    assert result.code == 2
    assert "already runs" in result.err


def test_sigterm_stops_everything(up):
    up.process.send_signal(signal.SIGTERM)
    assert up.process.wait(120) == 0
    assert up.shell.processes() == []


@pytest.fixture(scope="module")
def guarded(up):
    """The same home again, with a password and no settings file."""
    up.process.terminate()
    up.process.wait()
    return start_up(up.shell, variables={"DAILYOPF_PASSWORD": PASSWORD})


def test_one_password_guards_every_server(up, guarded):
    _, printed = guarded
    for url in (
        f"{printed['prefect']}/api/admin/version",
        f"{printed['mlflow']}/api/2.0/mlflow/registered-models/search",
        f"{printed['dashboard']}/status.json",
    ):
        tries = [None, ("admin", "wrong"), ("admin", PASSWORD)]
        assert [up.api.get(url, auth=auth).status_code for auth in tries] == [401, 401, 200]


def test_commands_and_deployed_runs_work_with_the_password(up, guarded, dailyopf, monkeypatch):
    refused = dailyopf("models", "--home", up.home)
    assert (refused.code, "DAILYOPF_PASSWORD" in refused.err) == (1, True)
    monkeypatch.setenv("DAILYOPF_PASSWORD", PASSWORD)
    assert dailyopf("models", "--home", up.home, "--json").json[0]["champion"]

    with PrefectApi(guarded[1]["prefect"], ("admin", PASSWORD)) as api:
        address = f"/deployments/{deployment(api, 'day-ahead')['id']}/create_flow_run"
        run = ended(api, api.post(address, json={"parameters": {"day": "2024-07-01"}}).json())
    assert run["state_type"] == "COMPLETED", run["state"]["message"]
    assert len(dailyopf("models", "--home", up.home, "--json").json) == 2
    files = [path for path in up.home.rglob("*") if path.is_file()]
    assert [path for path in files if PASSWORD.encode() in path.read_bytes()] == []


def test_sigkill_stops_everything_too(up, guarded, dailyopf):
    process, printed = guarded
    assert not printed["schedule"]["active"]
    process.kill()
    process.wait()
    eventually(lambda: not up.shell.processes(), seconds=60)
    assert (up.home / "servers.json").exists()
    assert dailyopf("models", "--home", up.home, "--json").json[0]["champion"]
