"""One client cannot stall the others, lock them out, or fill the memory."""

import asyncio
import json
import re
import select
import threading
import tracemalloc
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest

import opfcore
from dailyopf.service import arrow, jobs, json_form, spool
from dailyopf.service.queues import Queues
from dailyopf.service.schema import DispatchResponse
from opfcore.security.analysis import Analysis
from opfcore.solvers.interior_point import solver as native
from opfcore.solvers.ipopt import solver as ipopt
from tests.flows.processes import until
from tests.service.conftest import LOADS, NOONS, begun, running, sample, served

LARGEST = 64_000_000
# Each would take minutes.
SLOW = json.dumps({"p_mw": [LOADS] * 5000, "secure": True, "exact": True, "solver": "ipopt"})
FLOWS = {"raw": True, "flows": True}
LONG = json.dumps({"p_mw": [LOADS] * 5000} | FLOWS).encode()  # its answer has 8 MB


@pytest.fixture(scope="module")
def process(trained, tmp_path_factory):
    with served(trained.three_days(), tmp_path_factory.mktemp("served")) as found:
        yield found


@pytest.fixture
def real(process):
    yield process
    until(lambda: process.metric("requests_under_way") == 0)
    assert process.client.get("/health").json()["status"] == "ok"
    assert "Traceback" not in process.log.read_text()


def megabytes(service, field):
    status = Path(f"/proc/{service.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1000


def answered(connections):
    return select.select(connections, [], [], 0)[0]


def test_slow_requests_bar_no_quick_one_and_end_when_their_clients_hang_up(real):
    before = real.metric("requests_total", code="499")
    with ExitStack() as stack:
        slow = [stack.enter_context(begun(real, SLOW.encode())) for _ in range(64)]
        until(lambda: real.client.get("/health").json()["status"] == "degraded")
        (problem,) = real.client.get("/health").json()["problems"]
        assert problem == "The service is full: 64 requests are under way."
        assert real.client.post("/v1/dispatch", content=SLOW).status_code == 429
        for fields in ({}, {"prices": True}, {"contingencies": "all"}, {"secure": True}):
            assert real.post(**fields).status_code == 200
        assert not answered(slow)
    until(lambda: real.metric("requests_under_way") == 0)
    assert real.metric("requests_total", code="499") == before + 64
    assert real.metric("checked_snapshots_total") < 5000


def test_clients_that_stall_or_hang_up_while_sending_bar_nobody(real):
    with ExitStack() as stack:
        for _ in range(70):
            stack.enter_context(begun(real, b"{", 100))
        large = [stack.enter_context(begun(real, b" " * (LARGEST - 99), LARGEST)) for _ in range(4)]
        assert real.post().status_code == 200
        body = json.dumps({"p_mw": LOADS}).ljust(LARGEST // 4)
        until(lambda: real.client.get("/health").json()["status"] == "ok")  # they have stalled
        assert real.client.post("/v1/dispatch", content=body).status_code == 200
        assert {dropped.recv(12) for dropped in answered(large)} == {b"HTTP/1.1 408"}


@pytest.mark.parametrize(
    ("start", "entry", "end", "code"),
    [
        (b'{"p_mw":[', b"0,", b"0]}", b"422"),
        (b'{"p_mw":[', b"[0],", b"[0]]}", b"413"),
        (b'{"p_mw":[0],"unknown":[', b"[],", b"[]]}", b"413"),
    ],
    ids=["numbers", "rows", "others"],
)
def test_the_largest_body_holds_up_nobody_and_its_memory_comes_back(real, start, entry, end, code):
    Path(f"/proc/{real.pid}/clear_refs").write_text("5")  # which resets the peak
    before = megabytes(real, "VmRSS")
    with begun(real, start + entry * (LARGEST // len(entry) - 20) + end) as large:
        for _ in range(3):
            assert real.client.get("/health").is_success
            assert real.post().status_code == 200
        assert not answered([large])
        assert large.recv(12) == b"HTTP/1.1 " + code
    assert megabytes(real, "VmHWM") < before + 500
    until(lambda: megabytes(real, "VmRSS") < before + 50)


def test_a_long_answer_is_whole_and_in_order(real):
    p_mw, times = np.outer(np.linspace(0.95, 1.05, 5000), LOADS).tolist(), NOONS * 1250
    response = real.post(p_mw=p_mw, timestamps=times, **FLOWS)
    assert int(response.headers["Content-Length"]) == len(response.content) > spool.IN_MEMORY
    answer = response.json()
    DispatchResponse.model_validate(answer)
    assert answer["version"] == [1, 2, 3, 3] * 1250
    for row in (0, 255, 256, 4999):
        alone = real.post(p_mw=p_mw[row], timestamps=[times[row]], **FLOWS).json()
        assert answer["p_mw"][row] == pytest.approx(alone["p_mw"][0], abs=1e-3)
        flows = answer["flows"][row]["p_to_mw"]
        assert flows == pytest.approx(alone["flows"][0]["p_to_mw"], abs=1e-3)


def test_the_rows_of_a_long_answer_are_the_same_in_json_and_in_arrow(service, monkeypatch):
    monkeypatch.setattr(jobs, "MAX_BATCH", 2)
    monkeypatch.setattr(json_form, "VALUES_A_PIECE", 10)
    ratings = {"rating_mva": [[mva] * 9 for mva in (10, 999, 60, 999, 10)]}
    asked = {"p_mw": [LOADS] * 5, "branches": ratings, "contingencies": {"branch": [5, 6]}}
    answer = service.post(**asked, **FLOWS).json()
    headers = {"Accept": arrow.MEDIA_TYPE}
    response = service.client.post("/v1/dispatch", json=asked | FLOWS, headers=headers)
    assert pa.ipc.open_stream(response.content).read_all().to_pydict() == answer
    own = service.models[3].solve(**asked, raw=True).contingencies
    found = [
        (at, row["element"]) for at, rows in enumerate(answer["contingencies"]) for row in rows
    ]
    assert found == list(zip(own.snapshot, own.element, strict=True))


def test_a_long_answer_is_never_all_in_memory(service, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 1000)
    monkeypatch.setattr(spool, "CHUNK", 100_000)
    with running(service.home) as own:
        own.post(**FLOWS)
        tracemalloc.start()
        try:
            with own.client.stream("POST", "/v1/dispatch", content=LONG) as response:
                size = sum(map(len, response.iter_raw()))
            assert tracemalloc.get_traced_memory()[1] < size
        finally:
            tracemalloc.stop()


def test_a_client_that_takes_none_of_its_answer_loses_it(service, monkeypatch):
    monkeypatch.setattr("dailyopf.service.exchange.SEND_SECONDS", 0.05)
    with running(service.home) as own, begun(own, LONG) as deaf:
        until(lambda: answered([deaf]))
        until(lambda: sample(own, "requests_under_way") == 0)
        with deaf.makefile("rb") as stream:
            head, _, body = stream.read().partition(b"\r\n\r\n")
    assert 0 < len(body) < int(re.search(rb"content-length: (\d+)", head)[1])


def test_an_answer_that_finds_no_room_says_so(service, monkeypatch):
    monkeypatch.setattr(spool, "SpooledTemporaryFile", lambda _: Path("/dev/full").open("wb"))  # noqa: SIM115
    response = service.post()
    assert (response.status_code, "TMPDIR" in response.json()["detail"]) == (503, True)


@pytest.mark.parametrize(
    ("owner", "step", "options"),
    [
        (native, "iterate", {"solver": "native"}),
        (ipopt._Instance, "solve", {"solver": "ipopt"}),
        (Analysis, "solve", {"contingencies": "all"}),
    ],
    ids=["native", "ipopt", "outages"],
)
def test_work_that_is_running_stops_at_its_next_step(monkeypatch, owner, step, options):
    grid, original, calls = opfcore.read_grid("case9"), getattr(owner, step), []
    reached, go = threading.Event(), threading.Event()

    def solve():
        return opfcore.solve(grid, [LOADS] * 4, **options)

    def counted(*arguments):
        calls.append(step)
        reached.set()
        go.wait(120)
        return original(*arguments)

    async def abandon():
        queues = Queues()
        tasks = [asyncio.create_task(queues.run("queue", 1, "client", solve)) for _ in range(3)]
        await asyncio.to_thread(reached.wait, 120)
        for task in tasks:
            task.cancel()
        await asyncio.sleep(0)
        assert not tasks[0].done()  # it keeps its turn while its thread works
        go.set()
        await asyncio.wait(tasks)

    solve()
    counted.signatures = True
    monkeypatch.setattr(native, "WORK_A_CALL", 1)
    monkeypatch.setattr(owner, step, counted)
    asyncio.run(abandon())
    assert len(calls) == 1
    assert list(solve().status) == ["solver"] * 4
    assert len(calls) > 4


def test_clients_take_turns_in_a_queue():
    async def order():
        queues, done = Queues(), []
        await asyncio.gather(
            *(queues.run("queue", 1, who, lambda who=who: done.append(who)) for who in "aaaab")
        )
        return "".join(done)

    assert asyncio.run(order()) == "abaaa"
