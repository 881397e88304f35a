import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pytest

from dailyopf.service import batching, jobs
from dailyopf.service.schema import DispatchResponse
from opfcore.dispatch.model import Model
from tests.service.conftest import HOPELESS, LOADS, NOONS, as_arrow, running, sample

# With these, every outage overloads something, and so is named.
TIGHT = {"raw": True, "branches": {"rating_mva": [10] * 9}}


def outages_named(answer):
    return [{row["contingency"] for row in rows} for rows in answer["contingencies"]]


def test_each_snapshot_gets_the_librarys_check_in_json_and_in_arrow(service, monkeypatch):
    monkeypatch.setattr(jobs, "OUTAGE_BUSES_A_TURN", 1)
    p_mw = [LOADS, HOPELESS, [1.8 * mw for mw in LOADS]]
    before = sample(service, "checked_snapshots_total", model="case9", version="3", secure="true")
    response = service.post(p_mw=p_mw, contingencies="all")
    answer = json.loads(response.text, parse_constant=pytest.fail)
    DispatchResponse.model_validate(answer)
    own = service.models[3].solve(p_mw, contingencies="all")
    assert answer["secure"] == own.secure.tolist() == [True, False, False]
    worst = np.array(answer["worst_contingency_percent"], float)
    np.testing.assert_allclose(worst, own.worst_contingency_percent, rtol=1e-4)
    rows = [
        (at, row["contingency"], row["kind"], row["element"])
        for at, listed in enumerate(answer["contingencies"])
        for row in listed
    ]
    assert rows == list(zip(*list(vars(own.contingencies).values())[:4], strict=True))
    after = sample(service, "checked_snapshots_total", model="case9", version="3", secure="true")
    assert after == before + 1

    response = service.client.post("/v1/dispatch", **as_arrow({"p_mw": p_mw}, contingencies="all"))
    table = pa.ipc.open_stream(response.content).read_all().to_pydict()
    assert (table.keys(), table["secure"]) == (answer.keys(), answer["secure"])
    assert table["contingencies"][0] == [pytest.approx(row) for row in answer["contingencies"][0]]
    assert None in [row["limit"] for row in table["contingencies"][0]]


def test_the_settings_list_is_each_days_own_and_a_request_overrides_it(service, tmp_path):
    today = datetime.now(UTC).date()
    for day, branch in (
        ("2024-07-06", 2),
        ("2024-07-07", 3),
        (today, 5),
        (today + timedelta(1), 5),
    ):
        (tmp_path / f"{day}.csv").write_text(f"branch\n{branch}\n")
    with running(service.home, contingencies=tmp_path / "{day}.csv") as own:
        times = [NOONS[3], NOONS[2], NOONS[3]]
        answer = own.post(p_mw=[LOADS] * 3, timestamps=times, **TIGHT).json()
        assert outages_named(answer) == [{"branch 3"}, {"branch 2"}, {"branch 3"}]
        assert outages_named(own.post(**TIGHT).json()) == [{"branch 5"}]
        assert "secure" not in own.post(contingencies="none").json()
        both = {"contingency": ["both", "both"], "branch": [5, None], "generator": [None, 3]}
        assert outages_named(own.post(contingencies=both, **TIGHT).json()) == [{"both"}]

        (tmp_path / "2024-07-06.csv").write_text("name,branch\nrevised,6\n")
        assert outages_named(own.post(timestamps=NOONS[2:3], **TIGHT).json()) == [{"revised"}]
        missing = own.post(timestamps=NOONS[:1])
        assert (missing.status_code, "2024-07-04.csv" in missing.json()["detail"]) == (503, True)


def test_the_settings_secure_and_factor_hold_unless_a_request_gives_its_own(service, held):
    asked = []
    with running(service.home, secure=True, emergency_factor=1.2) as own:
        held(Model, "answer", lambda security, **_: asked.append(security))
        light = own.post(p_mw=[0.8 * mw for mw in LOADS]).json()
        own.post(secure=False, contingencies={"branch": [5]}, emergency_factor=1.1)
        for fields in ({"secure": False}, {"contingencies": "none"}, {"raw": True}):
            assert "secure" not in own.post(**fields).json()
    assert (light["secure"], len(light["constraints"])) == ([True], 1)
    given = [(one.contingencies.count, one.emergency_factor, one.secure) for one in asked if one]
    assert given == [(12, 1.2, True), (1, 1.1, False)]


def test_checks_hold_up_no_other_request_and_are_not_mixed(service, held, monkeypatch):
    monkeypatch.setattr(batching, "SLOW_THREADS", 1)
    with running(service.home) as own, ThreadPoolExecutor(2) as clients:
        reached, go = held(Model, "answer", lambda security, **_: security)
        lists = [{"contingency": [name], "branch": [5]} for name in ("one", "other")]
        sent = [clients.submit(own.post, contingencies=c, **TIGHT) for c in lists]
        assert reached.wait(120)
        quick = own.post(p_mw=[LOADS, HOPELESS]).json()
        assert ("secure" in quick, any(one.done() for one in sent)) == (False, False)
        go.set()
        assert [outages_named(one.result().json()) for one in sent] == [[{"one"}], [{"other"}]]


def test_too_many_outages_are_refused(service, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_OUTAGES_SOLVED", 23)
    response = service.post(p_mw=[LOADS] * 2, contingencies="all")
    assert (response.status_code, "24 outages" in response.json()["detail"]) == (413, True)
