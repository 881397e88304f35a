"""A real `dailyopf up` with no settings file, in a shell that sets nothing for it."""

import signal
from types import SimpleNamespace

import pytest

from dailyopf.servers.start import _site
from dailyopf.store.home import Home
from tests.cli.running import DAILYOPF, Shell, eventually, free_ports
from tests.cli.scheduled import PrefectApi, day_ahead_runs, deployment, ended, start_up
from tests.pipeline import write_config

USERS_OWN = {"MLFLOW_HTTP_REQUEST_TIMEOUT": "77"}


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    dead_proxy = {"http_proxy": f"http://127.0.0.1:{free_ports(1)[0]}", "no_proxy": ""}
    shell = Shell(folder, HOME=str(folder), NO_PROXY="", **dead_proxy, **USERS_OWN)
    try:
        process, printed = start_up(shell)
        with PrefectApi(printed["prefect"]) as api:
            yield SimpleNamespace(shell=shell, process=process, printed=printed, api=api)
    finally:
        shell.end_all()


def test_every_server_runs_and_the_schedule_is_off(up):
    assert not up.printed["schedule"]["active"]
    assert [each["active"] for each in deployment(up.api, "day-ahead")["schedules"]] == [False]
    assert day_ahead_runs(up.api, "SCHEDULED") == []
    for name in ("prefect", "mlflow", "dashboard"):
        assert "<html" in up.api.get(up.printed[name], follow_redirects=True).text
    health = up.api.get(f"{up.printed['service']}/health").json()
    assert health["problems"] == ["No model is registered yet."]


def test_children_get_the_user_s_settings_and_not_those_that_up_chose_for_itself(up):
    for module in ("prefect_process", "mlflow server", "main serve", "scheduler"):
        child = next(p for p in up.shell.processes() if module in " ".join(p.info["cmdline"]))
        tuning = ("MLFLOW_HTTP_", "MLFLOW_ENABLE_", "MLFLOW_SUPPRESS_", "PREFECT_LOGGING_")
        found = {k: v for k, v in child.info["environ"].items() if k.startswith(tuning)}
        assert found == USERS_OWN, module


def test_a_model_that_a_command_trains_is_served_and_its_grid_is_retrained(up):
    write_config(up.shell.folder / "tiny.toml")
    assert up.shell.json(DAILYOPF, "retrain", "--config", "tiny.toml")["champion"] == 1
    eventually(lambda: up.api.get(f"{up.printed['service']}/health").json()["status"] == "ok")

    address = f"/deployments/{deployment(up.api, 'day-ahead')['id']}/create_flow_run"
    run = ended(up.api, up.api.post(address, json={"parameters": {"day": "2024-07-01"}}).json())
    assert run["state_type"] == "COMPLETED", run["state"]["message"]
    assert len(up.shell.json(DAILYOPF, "models")) == 2


def test_ctrl_c_stops_everything(up):
    up.process.send_signal(signal.SIGINT)
    assert (up.process.wait(120), up.shell.processes()) == (0, [])


def test_the_service_gets_the_rating_that_the_runs_get(tmp_path):
    shell = Shell(tmp_path, HOME=str(tmp_path))
    config = write_config(tmp_path / "tiny.toml")
    try:
        start_up(shell, "--config", config, "--secure", "--emergency-rating", "2")
        commands = [" ".join(process.info["cmdline"]) for process in shell.processes()]
    finally:
        shell.end_all()
    (service,) = (command for command in commands if "main serve" in command)
    assert service.endswith("--emergency-rating 2")


def test_a_registry_at_a_relative_path_is_the_same_for_the_children(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for given in ("sqlite:///own.db", f"sqlite:///{tmp_path}/own.db"):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", given)
        passed = _site(Home.at(tmp_path / "home"), None)["MLFLOW_TRACKING_URI"]
        assert passed == f"sqlite:///{tmp_path}/own.db"
