"""The compose file: as a document, and run as plain processes on a real PostgreSQL."""

import json
import re
import secrets
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import httpx
import pytest

from tests.cli.running import ROOT, Shell, eventually
from tests.cli.scheduled import PrefectApi, day_after, ended, next_scheduled_run, write_current_site
from tests.deployments.stack import COMPOSE, SERVICES, Stack, postgres_programs

DOTENV = dict(re.findall(r"^(\w+)=(.*)$", (ROOT / ".env.example").read_text(), re.MULTILINE))
SECRETS = [name for name in DOTENV if re.search("PASSWORD|SECRET|TOKEN", name)]
PROXY = "opf.example.org"


def test_the_file_meets_the_compose_schema(tmp_path):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    result = Shell(tmp_path).run(*check, COMPOSE)
    assert result.returncode == 0, result.stdout


def test_secrets_have_no_defaults_and_stay_out_of_command_lines():
    used = set(re.findall(r"\$\{(\w+)(..)", COMPOSE.read_text()))
    assert used == {
        (name, ":-" if name in ("API_TOKEN", "WEBHOOK_URL", "PROXY_HOST") else ":?")
        for name in DOTENV
    }
    assert set(DOTENV.values()) == {""}
    lines = str([(service["command"], service["healthcheck"]) for service in SERVICES.values()])
    assert set(re.findall(r"\$\W*(\w*)", lines)) == {"PROXY_HOST"}


def test_ports_are_on_loopback_and_images_are_pinned_and_not_root():
    published = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert [port.split(":")[0] for port in published] == ["127.0.0.1"] * 4
    dockerfile = (ROOT / SERVICES["worker"]["build"]["dockerfile"]).read_text()
    assert re.search(r"^FROM python:\d+\.\d+\.\d+-", dockerfile, re.MULTILINE)
    assert re.findall(r"^USER (.*)", dockerfile, re.MULTILINE) == ["10001"]
    assert re.match(r"postgres:\d+\.\d+-", SERVICES["postgres"]["image"])
    assert SERVICES["postgres"]["user"] == "postgres"


@pytest.fixture(scope="module")
def served():
    if not postgres_programs():
        pytest.skip("PostgreSQL's server is not installed")
    # Not under pytest's own folder, which PostgreSQL's user may not enter.
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        write_current_site(folder / "inputs")
        dotenv = {name: f"{secrets.token_hex(8)}@:/%" for name in SECRETS}
        stack = Stack(folder, dotenv | {"INPUTS": str(folder / "inputs"), "PROXY_HOST": PROXY})
        prefect = PrefectApi(stack.url("prefect"), ("admin", dotenv["PREFECT_PASSWORD"]))
        try:
            stack.start()
            with prefect:
                run = ended(prefect, next_scheduled_run(prefect))
            yield SimpleNamespace(stack=stack, dotenv=dotenv, run=run)
        finally:
            stack.stop()


def test_a_scheduled_run_registers_a_champion_in_postgresql(served):
    stack = served.stack
    assert served.run["auto_scheduled"]
    assert served.run["state_type"] == "COMPLETED", stack.log("worker")
    aliases = "SELECT name, alias, version FROM registered_model_aliases"
    assert stack.psql("mlflow", "-c", aliases) == "case9|champion|1"
    state = f"SELECT state_type FROM flow_run WHERE id = '{served.run['id']}'"
    assert stack.psql("prefect", "-c", state) == "COMPLETED"
    assert list((stack.folder / "mlflow").rglob("*.safetensors"))
    assert not (stack.folder / "home" / "mlflow").exists()
    (version,) = json.loads(stack.execute("worker", "dailyopf", "models", "--json").stdout)
    assert (version["day"], version["champion"]) == (str(day_after(served.run)), True)


def test_the_service_picks_that_champion_up_and_asks_for_its_token(served):
    def post(token):
        url, loads = served.stack.url("service"), [0, 0, 0, 0, 90, 0, 100, 0, 125]
        headers = {"Authorization": f"Bearer {token}"}
        return httpx.post(
            f"{url}/v1/dispatch", json={"p_mw": loads}, headers=headers, trust_env=False, timeout=60
        )

    assert post("wrong").status_code == 401
    assert eventually(lambda: post(served.dotenv["API_TOKEN"]).json().get("version")) == [1]


@pytest.mark.parametrize(
    ("service", "path", "secret"),
    [
        ("prefect", "/api/admin/version", "PREFECT_PASSWORD"),
        ("mlflow", "/api/2.0/mlflow/registered-models/search", "MLFLOW_PASSWORD"),
        ("worker", "/status.json", "DASHBOARD_PASSWORD"),
    ],
)
def test_a_request_without_the_right_credentials_is_refused(served, service, path, secret):
    url = served.stack.url(service) + path
    tries = [None, ("admin", "wrong"), ("admin", served.dotenv[secret])]
    answers = [httpx.get(url, auth=auth, trust_env=False, timeout=60) for auth in tries]
    assert [answer.status_code for answer in answers] == [401, 401, 200]


@pytest.mark.parametrize("port", ["", ":8443"])
def test_the_pages_work_under_the_proxys_name_and_no_other(served, port):
    def statuses(host, origin):
        """The headers are those that a proxy passes on from a browser."""
        headers = {"Host": host + port, "Origin": f"https://{origin}{port}"}
        with httpx.Client(headers=headers, trust_env=False, timeout=60) as client:
            search = client.post(
                served.stack.url("mlflow") + "/ajax-api/2.0/mlflow/runs/search",
                json={"experiment_ids": ["1"]},
                auth=("admin", served.dotenv["MLFLOW_PASSWORD"]),
            )
            dashboard = client.get(
                served.stack.url("worker"), auth=("", served.dotenv["DASHBOARD_PASSWORD"])
            )
        return [search.status_code, dashboard.status_code]

    assert statuses(PROXY, PROXY) == [200, 200]
    assert statuses("other.example", PROXY) == statuses(PROXY, "other.example") == [403, 403]


def test_no_secret_reaches_a_log_a_file_or_a_database(served):
    stack = served.stack
    places = {name: stack.log(name).encode() for name in SERVICES}
    for database in ("prefect", "mlflow"):
        places[f"{database} dump"] = stack.execute("mlflow", "pg_dump", database).stdout.encode()
        assert b"case9" in places[f"{database} dump"]
    for volume in ("home", "mlflow"):
        files = (stack.folder / volume).rglob("*")
        places |= {path: path.read_bytes() for path in files if path.is_file()}
    for name, secret in served.dotenv.items():
        plain = secret[:16].encode()  # the part that no quoting changes
        assert [place for place, content in places.items() if plain in content] == [], name
