"""The registered model, through MLflow's own loader and server."""

import json
import re
import subprocess
from pathlib import Path

import httpx
import mlflow
import numpy as np
import pytest
from mlflow.types import ParamSchema

from dailyopf.store.catalog import open_model
from dailyopf.store.migrations import migrate_versions
from dailyopf.store.registry import FORMAT, FORMAT_TAG, Registry
from tests.flows.processes import BIN, free_port, running
from tests.pipeline import tiny

URI = "models:/case9@champion"
SCALES = np.array([[1.0], [1.8], [5.0]])  # usual, outside the training range, and hopeless
LOADS = {
    "p_mw": SCALES * [0, 0, 0, 0, 90, 0, 100, 0, 125],
    "q_mvar": SCALES * [0, 0, 0, 0, 30, 0, 35, 0, 50],
}
CASE9_OPTIMUM = 5296.69  # from MATPOWER's manual


@pytest.fixture(scope="module")
def home(trained):
    home = trained.one_day()
    Registry(home)  # which follows the copy to its place
    return home


@pytest.fixture(scope="module")
def address(home, tmp_path_factory):
    port, log = free_port(), tmp_path_factory.mktemp("serve") / "log"
    command = [BIN / "mlflow", "models", "serve", "-m", URI, "--env-manager", "local"]
    ping = f"http://127.0.0.1:{port}/ping"
    with running([*command, "--port", str(port)], log, ping, MLFLOW_TRACKING_URI=home.mlflow_uri):
        yield f"127.0.0.1:{port}"


def post(address, body):
    headers = {"Content-Type": "application/json"}
    text = body if isinstance(body, str) else json.dumps(body, default=np.ndarray.tolist)
    return httpx.post(f"http://{address}/invocations", content=text, headers=headers, timeout=120)


def test_pyfunc_answers_with_the_whole_ladder(home, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", home.mlflow_uri)
    served = mlflow.pyfunc.load_model(URI)
    answer = served.predict(LOADS)
    direct = open_model(Registry(home), tiny(), 1)[0].solve(**LOADS)
    assert list(answer["status"][1:]) == ["solver", "failed"]
    assert list(answer) == served.metadata.get_output_schema().input_names()
    for name, values in answer.items():
        np.testing.assert_array_equal(np.asarray(values), getattr(direct, name))
    assert served.predict(LOADS, params={"raw": True})["status"][0] == "unchecked"


def test_the_registered_model_holds_no_pickle_and_no_code(home):
    registry = Registry(home)
    with registry.downloaded(registry.entry("case9", 1)) as folder:
        endings = {path.suffix for path in folder.rglob("*") if path.is_file()}
    assert endings == {"", ".json", ".safetensors", ".txt", ".yaml"}


def test_no_environment_manager_is_told_to_fetch_dailyopf(home):
    registry = Registry(home)
    with registry.downloaded(registry.entry("case9", 1)) as folder:
        assert (folder / "requirements.txt").read_text() == f"mlflow=={mlflow.__version__}"
        for name in ("conda.yaml", "python_env.yaml"):
            assert "dailyopf" not in (folder / name).read_text()


def test_an_earlier_version_is_migrated_to_take_todays_parameters(trained):
    registry = Registry(home := trained.one_day())
    (file,) = home.mlflow_artifacts.glob("*/artifacts/model/MLmodel")
    description = mlflow.models.Model.load(file)
    today = description.signature
    only_raw = ParamSchema(today.params.params[:1])
    description.signature = mlflow.models.ModelSignature(today.inputs, today.outputs, only_raw)
    description.save(file)
    registry.client.set_model_version_tag("case9", "1", FORMAT_TAG, FORMAT - 1)
    migrate_versions(registry, "case9")
    served = mlflow.pyfunc.load_model(registry.entry("case9", 1).source)
    assert served.metadata.signature.to_dict() == today.to_dict()


def test_the_server_checks_contingencies_and_takes_no_path(home, address, tmp_path):
    def predict(**params):
        return json.loads(
            post(address, {"inputs": LOADS, "params": params}).text, parse_constant=pytest.fail
        )

    model = open_model(Registry(home), tiny(), 1)[0]
    own = model.solve(**LOADS, contingencies="all")
    answer = predict(contingencies="all", emergency_factor=1)["predictions"]
    assert answer["secure"] == own.secure.tolist() == [True, False, False]
    worst = np.array(answer["worst_contingency_percent"], float)
    np.testing.assert_allclose(worst, own.worst_contingency_percent, rtol=1e-4)
    assert answer["contingencies.contingency"] == own.contingencies.contingency.tolist()
    assert answer["contingencies.limit"][answer["contingencies.kind"].index("islanded")] is None

    both = {"contingency": ["both", "both"], "branch": [5, None], "generator": [None, 3]}
    named = predict(contingency_list=both, raw=True)["predictions"]
    assert set(named["contingencies.contingency"]) == {"both"}

    (tmp_path / "list.csv").write_text("branch\n5\n")
    for params in (
        {"contingencies": str(tmp_path / "list.csv")},
        {"contingency_list": str(tmp_path / "list.csv")},
        {"contingencies": "all", "contingency_list": both},
        {"contingencies": "all", "emergency_factor": -1},
        {"secure": True, "raw": True},
    ):
        assert predict(**params)["error_code"] == "INVALID_PARAMETER_VALUE"


def test_the_server_answers_in_strict_json(address):
    response = post(address, {"inputs": LOADS})
    answer = json.loads(response.text, parse_constant=pytest.fail)["predictions"]
    assert answer["status"][0] in ("network", "repaired")
    assert answer["status"][1:] == ["solver", "failed"]
    assert answer["cost"][0] == pytest.approx(CASE9_OPTIMUM, rel=5e-3)
    assert (answer["cost"][2], answer["p_mw"][2]) == (None, [None] * 3)
    assert "capacity" in answer["reason"][2]


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ('{"inputs": {"p_mw": [[1, 2', "JSON"),
        ({"inputs": {"p_mw": [[1, 2]], "q_mvar": [[1, 2]]}}, r"\(-1, 9\)"),
        ({"inputs": {"p_mw": LOADS["p_mw"]}}, "q_mvar"),
        ({"inputs": LOADS | {"p_mw": [["much"] * 9] * 3}}, "much"),
        ({"inputs": LOADS | {"p_mw": [[None] * 9] * 3}}, "p_mw"),
    ],
    ids=["cut short", "too few buses", "no Q", "text", "null"],
)
def test_a_malformed_request_is_refused_and_the_server_goes_on(address, body, said):
    response = post(address, body)
    assert response.status_code == 400
    assert re.search(said, response.json()["message"])
    assert httpx.get(f"http://{address}/ping").is_success


def test_the_documented_curl_example_works(address):
    page = (Path(__file__).parents[2] / "docs" / "storage.md").read_text()
    example = re.search(r"^curl .*?\n(?=```)", page, re.DOTALL | re.MULTILINE)[0]
    output = subprocess.check_output(["sh", "-c", example.replace("127.0.0.1:5001", address)])
    assert json.loads(output)["predictions"]["cost"] == pytest.approx([CASE9_OPTIMUM], rel=5e-3)
