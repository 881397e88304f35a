import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import opfcore
from dailyopf.service.schema import DispatchResponse
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model
from tests.flows.processes import until
from tests.service.conftest import HOPELESS, LOADS, NOONS, as_arrow, running, sample


def test_each_snapshot_goes_to_its_own_days_version_and_else_to_the_champion(service):
    times = [NOONS[3], NOONS[1], "2024-07-04T20:00:00-05:00", "2024-07-04T23:59:00", NOONS[2]]
    p_mw = np.outer(np.linspace(0.95, 1.05, 5), LOADS)
    answer = service.post(p_mw=p_mw.tolist(), timestamps=times).json()
    assert answer["version"] == [3, 2, 2, 1, 3]
    assert {len(values) for values in answer.values()} == {5}
    for row, version in enumerate(answer["version"]):
        own = service.models[version].solve(p_mw[row])
        assert answer["status"][row] == own.status[0]
        assert answer["p_mw"][row] == pytest.approx(own.p_mw[0], abs=1e-3)
    assert service.post().json()["version"] == [3]
    assert service.post(timestamps=NOONS[:1], model="champion").json()["version"] == [3]
    assert service.post(timestamps=NOONS[:1], model=2, grid="case9").json()["version"] == [2]


def test_every_input_and_option_of_solve_is_taken(service):
    given = {
        "generators": {"p_max_mw": [None, 120, None], "status": [[1, 1, 1], [1, 0, 0]]},
        "switched_shunts": {"bus": [5], "min_mvar": [0], "max_mvar": [20]},
        "relax": True,
        "penalties": {"load": 900},
    }
    outages = [{"branch": 7, "rating_mva": 100}, {"branch": 3, "start": NOONS[3]}]
    asked = {"p_mw": [LOADS] * 2, "timestamps": NOONS[2:], "outages": outages, "flows": True}
    answer = service.post(**asked, **given, prices=True).json()
    DispatchResponse.model_validate(answer)
    status, rating = np.ones((2, 9)), np.where(np.arange(9) == 6, 100, np.nan)
    status[1, 2] = 0
    branches = {"status": status, "rating_mva": rating}
    own = opfcore.solve(service.models[3].grid, [LOADS] * 2, branches=branches, **given)
    assert answer["status"] == ["solver", "relaxed"]
    for name in ("cost", "p_mw", "shunt_mvar", "lmp", "lmp_congestion"):
        np.testing.assert_allclose(answer[name], getattr(own, name), atol=0.02)
    assert answer["flows"][0]["loading_percent"][6] == pytest.approx(100, abs=1e-3)
    assert answer["flows"][1]["p_from_mw"][2] == 0
    assert ("flow", 7) in [(row["kind"], row["element"]) for row in answer["constraints"][0]]
    assert "balance" in [row["kind"] for row in answer["constraints"][1]]
    assert service.post(raw=True).json()["status"] == ["unchecked"]
    exact = service.post(exact=True, solver="ipopt").json()
    assert (exact["solver"], len(exact["lmp"][0])) == (["ipopt"], 9)


def test_a_failed_snapshot_is_null_in_strict_json_beside_the_others(service):
    response = service.post(p_mw=[LOADS, HOPELESS, [1e300] * 9, LOADS])
    answer = json.loads(response.text, parse_constant=pytest.fail)
    assert [status == "failed" for status in answer["status"]] == [False, True, True, False]
    assert (answer["cost"][1], answer["p_mw"][1]) == (None, [None] * 3)
    assert "cannot be met" in answer["reason"][1]


@pytest.mark.parametrize("compression", [None, "zstd"])
def test_a_large_arrow_batch_gets_the_answers_that_json_gets(service, compression):
    p_mw, count = np.outer(np.linspace(0.9, 1.1, 600), LOADS), 600
    p_mw[7] = HOPELESS
    times = np.resize(np.array([noon[:-1] for noon in NOONS], "datetime64[s]"), count)
    columns = {"p_mw": list(p_mw), "timestamp": times, "generators.status": [[True] * 3] * count}
    response = service.client.post("/v1/dispatch", **as_arrow(columns, compression, prices=True))
    table = pa.ipc.open_stream(response.content).read_all().to_pydict()
    answer = service.post(p_mw=p_mw.tolist(), timestamps=NOONS * 150, prices=True).json()
    assert table.keys() == answer.keys()
    assert (table["version"], table["status"]) == ([1, 2, 3, 3] * 150, answer["status"])
    for name in ("cost", "lmp"):
        np.testing.assert_allclose(
            np.array(table[name], float), np.array(answer[name], float), 1e-4
        )
    assert np.all(np.diff(np.delete(table["cost"], 7)) > 0)
    assert len(table["constraints"][0]) == len(answer["constraints"][0]) > 0


@pytest.mark.parametrize(
    ("fields", "code", "said"),
    [
        ({"p_mw": [1, 2]}, 422, "p_mw has the shape"),
        ({"p_mw": []}, 422, "p_mw has the shape"),
        ({"p_mw": [LOADS, [1]]}, 422, "p_mw must be numbers"),
        ({"p_mw": [LOADS, [*LOADS[1:], "much"]]}, 422, "p_mw[1][8]: Input should be a valid"),
        ({"p_mw": [None] * 9}, 422, "p_mw is nan at bus 1"),
        ({"p_mw": None}, 422, "p_mw: Input should be a valid list"),
        ({"p_mw": [LOADS] * 601}, 413, "p_mw has over 600"),
        ({"q_mvar": [LOADS] * 2}, 422, "q_mvar has the shape"),
        ({"price": True}, 422, "price: There is no such field"),
        ({"timestamps": NOONS}, 422, "timestamps: There are 4"),
        ({"timestamps": ["noon"]}, 422, "timestamps[0]: "),
        ({"timestamps": ["0001-01-01T00:00:00+01:00"]}, 422, "timestamps: Give times between"),
        ({"grid": "../case14.m"}, 404, "grid: There is no model for it, only for case9"),
        ({"model": 9}, 404, "model: case9 has no version 9"),
        ({"model": "newest"}, 422, "model: Input should be 'day' or"),
        ({"generators": {"pmax": [1, 1, 1]}}, 422, "generators has the key 'pmax'"),
        ({"generators": {"p_min_mw": [999, 1, 1]}}, 422, "Correct p_min_mw"),
        ({"branches": {"status": [2] * 9}}, 422, "status is 2"),
        ({"switched_shunts": "shunts.csv"}, 422, "switched_shunts: Input should be 'all' or"),
        (
            {"switched_shunts": {"bus": [10**400], "min_mvar": [0], "max_mvar": [1]}},
            422,
            "switched_shunts.bus[0]: ",
        ),
        ({"x" * 100_000: 1}, 422, "xx…xx"),
        ({"p_mw": [LOADS] * 599 + [[None] * 9]}, 422, "nan at bus 1 in snapshot 599 "),
        ({"p_mw": [LOADS[1:]] * 600}, 422, "shape (600, 8), and case9 needs (600, 9)"),
        ({"p_mw": [LOADS] * 600, "q_mvar": [LOADS] * 256}, 422, "q_mvar has the shape (256, 9)"),
        (
            {"p_mw": [LOADS] * 300, "generators": {"status": [[1] * 3] * 299 + [[2] * 3]}},
            422,
            "Snapshot 299 (counted from 0)",
        ),
        ({"outages": [{"branch": 10}]}, 422, "outages[0].branch: case9 has no branch 10"),
        ({"outages": [{}]}, 422, "outages[0]: Name a branch or"),
        ({"outages": [{"generator": 1, "end": NOONS[0]}]}, 422, "outages[0]: A start or an end"),
        ({"penalties": {"flow": 0}}, 422, "penalties.flow: "),
        ({"raw": True, "prices": True}, 422, "raw: "),
        ({"raw": True, "secure": True}, 422, "raw: "),
        ({"contingencies": __file__}, 422, "contingencies: Input should be 'all' or"),
        ({"contingencies": {"branch": __file__}}, 422, "contingencies.branch: Input should be"),
        ({"contingencies": {"branch": [1, 10]}}, 422, "contingencies, row 2: "),
        ({"contingencies": {"branch": [[1], True]}}, 422, "contingencies: branch is not a list"),
        ({"contingencies": {}}, 422, "contingencies has no column"),
        ({"contingencies": "none", "secure": True}, 422, "needs contingencies"),
        ({"emergency_factor": 1.1}, 422, "emergency_factor: It holds after"),
        ({"emergency_factor": 0, "secure": True}, 422, "emergency_factor: "),
    ],
)
def test_a_bad_request_is_refused_by_the_name_of_its_field(service, fields, code, said):
    response = service.post(**fields)
    assert (response.status_code, said in response.json()["detail"]) == (code, True), response.text


@pytest.mark.parametrize(
    ("sent", "code", "said"),
    [
        ({"content": b'{"p_mw": [1, '}, 400, "not JSON"),
        ({"content": b"[" * 100_000}, 400, "not JSON"),
        ({"content": b"[]"}, 422, "The request: "),
        ({"content": b"{}"}, 422, "p_mw: Field required"),
        (as_arrow({"p_mw": [LOADS]}) | {"content": b"{}" * 8}, 400, "Arrow stream"),
        (as_arrow({"p_mw": [LOADS, LOADS[1:]]}), 422, "p_mw: Give each snapshot a list"),
        (as_arrow({"p_mw": [LOADS], "load": [1]}), 422, "load: There is no such column"),
        (as_arrow({"p_mw": [LOADS], "timestamp": ["noon"]}), 422, "timestamp: "),
        ({"content": rb'{"p_mw": [], "grid": "\ud800"}'}, 400, "not JSON"),
        (as_arrow({"p_mw": [LOADS]}, grid="\ud800"), 400, "options, in the Arrow stream: "),
        (as_arrow({"p_mw": [LOADS]}, contingencies={"branch": ["\udc00"]}), 400, "options, in"),
        (as_arrow({"p_mw": [LOADS]}, **{"\ud800": 1}), 400, "options, in the"),
        (as_arrow({"p_mw": [LOADS], b"\xff": [1]}), 400, "are damaged"),
        (as_arrow({"p_mw": [LOADS]}, relax="often"), 422, "relax: "),
        (as_arrow({"p_mw": [LOADS] * 601}), 413, "over 600 snapshots"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_body_that_cannot_be_read_is_refused(service, sent, code, said):
    response = service.client.post("/v1/dispatch", **sent)
    assert (response.status_code, said in response.json()["detail"]) == (code, True), response.text


def test_requests_that_arrive_together_share_a_batch_and_the_limits_refuse_the_rest(service, held):
    limits = {"service__max_requests": 5, "service__max_megabytes": 0.01}
    with running(service.home, **limits) as small, ThreadPoolExecutor(9) as clients:
        large = b" " * 10_001
        zeros = as_arrow({"p_mw": [np.zeros(100_000)]}, "zstd")
        flags = as_arrow({"p_mw": [LOADS], "branches.status": [[True] * 6000]})
        for sent in ({"content": large}, {"content": iter([large])}, zeros, flags):
            assert small.client.post("/v1/dispatch", **sent).status_code == 413
        reached, go = held(Model, "answer")
        factors = np.linspace(0.95, 1.05, 9)
        sent = [clients.submit(small.post, p_mw=[factors[0] * mw for mw in LOADS])]
        reached.wait(120)
        sent += [clients.submit(small.post, p_mw=[f * mw for mw in LOADS]) for f in factors[1:]]
        until(lambda: sample(small, "requests_total", code="429") == 4)
        health = small.client.get("/health").json()
        assert (health["status"], sample(small, "degraded")) == ("degraded", 1)
        assert health["problems"] == ["The service is full: 5 requests are under way."]
        go.set()
        responses = [one.result() for one in sent]
        assert small.client.get("/health").json()["status"] == "ok"
        assert sorted(response.status_code for response in responses) == [200] * 5 + [429] * 4
        assert sample(small, "batch_requests_count") < sample(small, "batch_requests_sum") == 5
        for factor, response in zip(factors, responses, strict=True):
            if response.is_success:
                own = service.models[3].solve(np.multiply(LOADS, factor))
                assert response.json()["cost"] == pytest.approx(own.cost, rel=1e-5)
            else:
                assert response.headers["Retry-After"] == "1"


def test_a_client_that_hangs_loses_its_place(service, monkeypatch):
    monkeypatch.setattr("dailyopf.service.admission.READ_SECONDS", 0.05)
    with socket.create_connection(("127.0.0.1", service.client.base_url.port)) as client:
        client.sendall(
            b"POST /v1/dispatch HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 9\r\n\r\n{"
        )
        assert client.recv(12) == b"HTTP/1.1 408"


@pytest.mark.parametrize("prices", [False, True])
def test_a_hopeless_snapshot_holds_up_no_other_request(service, held, prices):
    reached, go = held(ExactDispatcher, "_relax")
    with ThreadPoolExecutor(1) as client:
        hopeless = client.submit(service.post, p_mw=HOPELESS, prices=prices)
        assert reached.wait(120)
        light = [0.5 * mw for mw in LOADS]  # outside the trained range, so it needs the solver
        others = service.post(p_mw=[LOADS, light], prices=prices).json()["status"]
        assert (others[1], "failed" in others, hopeless.done()) == ("solver", False, False)
        go.set()
        assert hopeless.result().json()["status"] == ["failed"]


def test_the_counts_reach_prometheus_and_the_dashboard_and_outlast_a_restart(service):
    for _ in range(2):
        with running(service.home) as fresh:
            fresh.post(p_mw=[LOADS, LOADS, LOADS, HOPELESS])
            fresh.post(prices=True), fresh.post(p_mw=[1])
            text = fresh.client.get("/metrics").text
            assert (fresh.metrics.save(), fresh.metrics.save()) == (True, False)
    for line in (
        'snapshots_total{model="case9",status="failed",version="3"} 1.0',
        'requests_total{code="422"} 1.0',
        "request_seconds_count 2.0",
        'serving_version{model="case9"} 3.0',
    ):
        assert f"dailyopf_{line}" in text
    (grid,) = json.loads((service.home.dashboard / "status.json").read_text())["grids"]
    assert (grid["served"]["snapshots"], grid["served"]["needed_solver"]) == (8, 2)
    page = (service.home.dashboard / "index.html").read_text()
    assert re.search(r"Needed the solver today</dt><dd>25(\.0)?%<small>of 8 served", page)


def test_a_token_guards_all_but_the_description_and_the_bare_health(service):
    with running(service.home, token="s3cret") as guarded:
        client = guarded.client
        assert (guarded.post().status_code, client.get("/metrics").status_code) == (401, 401)
        assert client.get("/health").json()["models"] == {}
        assert client.get("/openapi.json").is_success
        for header, code in (("Bearer s3cre", 401), ("Basic s3cret", 401), ("bearer s3cret", 200)):
            client.headers["Authorization"] = header
            assert guarded.post().status_code == code
        assert client.get("/health").json()["models"]["case9"]["champion"] == 3
        assert client.get("/health", headers={"Host": "other.example"}).status_code == 403


def test_the_openapi_page_needs_no_network_and_its_example_works(service):
    links = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", service.client.get("/docs").text)
    assert len(links) >= 3
    assert all(link.startswith("/") and service.client.get(link).is_success for link in links)
    text = service.client.get("/openapi.json").text
    description = json.loads(text)
    assert set(re.findall(r'schemas/([^"]+)', text)) <= set(description["components"]["schemas"])
    body = description["paths"]["/v1/dispatch"]["post"]["requestBody"]["content"]
    assert service.post(**body["application/json"]["example"]).json()["status"] == ["solver"]


def test_the_documented_arrow_example_works(service, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    page = (Path(__file__).parents[2] / "docs" / "service.md").read_text()
    code, names = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {}
    exec(code.replace("http://127.0.0.1:8000", str(service.client.base_url).rstrip("/")), names)
    assert list(names["answer"].status) == ["solver"] * 2
