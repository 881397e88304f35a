import gc
import json
import signal
import subprocess
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest

from dailyopf.cli.main import main
from dailyopf.run.promotion import promote, rollback
from dailyopf.service import versions
from dailyopf.store import records
from dailyopf.store.champion import change_champion, read_history
from dailyopf.store.registry import Registry
from tests.cli.running import DAILYOPF, Shell
from tests.flows.processes import until
from tests.pipeline import write_loads
from tests.service.conftest import LOADS, NOONS, running


def make_champion(registry, version):
    """Without `promote`'s own loading of it, or its drawing."""
    change_champion(registry, read_history(registry, "case9"), version, "promote", "A test.")


def test_promotions_and_a_rollback_under_steady_requests_lose_and_mix_none(trained, tmp_path):
    registry, shell = Registry(home := trained.three_days()), Shell(tmp_path)
    own = {e.version: registry.load(e).solve(LOADS, raw=True) for e in registry.entries("case9")}
    assert np.diff(np.sort([one.vm_pu[0, 0] for one in own.values()])).min() > 1e-5
    command = DAILYOPF, "serve", "--port", 0, "--json", "--home", home.root
    seen, stop = [[] for _ in range(3)], threading.Event()

    def ask(answers):
        with httpx.Client(base_url=url, trust_env=False, timeout=120) as client:
            while not stop.wait(0.02):
                response = client.post("/v1/dispatch", json={"p_mw": [LOADS] * 2, "raw": True})
                answers.append(response.raise_for_status().json())

    with shell.start(*command, stdout=subprocess.PIPE) as process, ThreadPoolExecutor(3) as pool:
        try:
            url = json.loads("".join(process.stdout.readline() for _ in range(3)))["url"]
            clients = [pool.submit(ask, answers) for answers in seen]
            for version, change in (
                (3, lambda: None),
                (1, lambda: promote(registry, "case9", 1)),
                (2, lambda: promote(registry, "case9", 2)),
                (1, lambda: rollback(registry, "case9")),
            ):
                change()
                until(
                    lambda v=version: (
                        all(a and a[-1]["version"][0] == v for a in seen)
                        or any(c.done() for c in clients)
                    )
                )
            stop.set()
            assert [client.result() for client in clients] == [None] * 3
            httpx.post(f"{url}/v1/dispatch", json={"p_mw": LOADS}, trust_env=False, timeout=120)
            process.send_signal(signal.SIGTERM)
            assert process.wait(120) == 0
        finally:
            stop.set()
            shell.end_all()
    assert records.read_served(home, "case9").snapshots == 1
    for answers in seen:
        named = np.array([answer["version"] for answer in answers])
        assert list(named[np.diff(named[:, 0], prepend=0) != 0, 1]) == [3, 1, 2, 1]
        for answer in answers:
            expected = np.vstack([own[version].vm_pu for version in answer["version"]])
            np.testing.assert_allclose(answer["vm_pu"], expected, rtol=0, atol=2e-6)


def test_memory_is_level_after_twenty_changes_of_model(trained, monkeypatch):
    monkeypatch.setattr(versions, "MAX_SPARE", 1)  # so that each change loads a version anew
    registry, models, memory = Registry(home := trained.three_days()), [], []
    with running(home) as service:
        for change in range(24):
            make_champion(registry, version := change % 3 + 1)
            service.follower.poll()
            assert service.post(prices=True).json()["version"] == [version]
            models.append(weakref.ref(service.follower.models["case9"].lineup.champion.model))
            assert not any(earlier() is models[-1]() for earlier in models[:-1])
            if change in (3, 23):
                gc.collect()
                memory.append(psutil.Process().memory_info().rss)
        assert sum(model() is not None for model in models) <= 2
    assert memory[1] - memory[0] < 20e6


def test_a_day_whose_version_was_rolled_back_goes_to_the_champion(trained):
    with running(home := trained.three_days()) as service:
        rollback(Registry(home), "case9")
        service.follower.poll()
        assert service.post(p_mw=[LOADS] * 4, timestamps=NOONS).json()["version"] == [1, 2, 2, 2]


def test_the_versions_of_the_coming_days_are_loaded_before_they_are_asked_for(trained, monkeypatch):
    class July(datetime):
        @classmethod
        def now(cls, zone):
            return cls(2024, 7, 6, tzinfo=zone)

    monkeypatch.setattr(versions, "datetime", July)
    with running(trained.three_days()) as service:
        assert service.client.get("/health").json()["models"]["case9"]["loaded"] == [2, 3]


def test_with_a_damaged_model_or_no_registry_it_answers_with_what_it_has(trained, monkeypatch):
    monkeypatch.setattr(versions, "RETRY_SECONDS", 0)
    registry = Registry(home := trained.three_days())
    (file,) = (home.mlflow_artifacts / registry.entry("case9", 2).run_id).rglob("model.safetensors")
    whole, database = file.read_bytes(), home.mlflow / "mlflow.db"

    def state(**fields):
        service.follower.poll()
        health = service.client.get("/health").json()
        return (
            service.post(**fields).json()["version"],
            health["status"],
            " ".join(health["problems"]),
        )

    with running(home) as service:
        file.write_bytes(whole[:-50])
        make_champion(registry, 2)
        version, status, problems = state(timestamps=NOONS[1:2])
        assert (version, status) == ([3], "degraded")
        assert "Version 2 of case9 does not load" in problems
        with running(home) as restarted:
            assert restarted.post().json()["version"] == [3]
        file.write_bytes(whole)
        assert state() == ([2], "ok", "")
        stored = database.read_bytes()
        database.write_bytes(b"no database" * 1000)
        version, status, problems = state(timestamps=NOONS[:1])
        assert (version, status) == ([2], "degraded")
        assert "The registry cannot be read" in problems
        database.write_bytes(stored)
        assert state(timestamps=NOONS[:1]) == ([1], "ok", "")


def test_with_no_model_yet_it_says_so(new_home):
    with running(new_home()) as service:
        response, health = service.post(), service.client.get("/health")
    assert (response.status_code, health.status_code) == (503, 200)
    assert (
        [response.json()["detail"]] == health.json()["problems"] == ["No model is registered yet."]
    )


def test_solve_by_day_gives_each_day_to_its_version(trained, tmp_path, capfd):
    home, loads = trained.three_days(), write_loads(tmp_path / "in" / "loads.csv", "2024-07-03", 5)

    def solve(model):
        options = "--home", home.root, "--loads", loads, "--out", tmp_path / model, "--model", model
        assert main(["solve", "--json", "--raw", *map(str, options)]) == 0
        result = json.loads(capfd.readouterr().out)
        return result, pd.read_parquet(tmp_path / model / "snapshots.parquet")

    (result, by_day), (_, second) = solve("day"), solve("2")
    assert (result["version"], result["versions"]) == (None, [1, 2, 3])
    assert list(by_day.version) == list(np.repeat([3, 1, 2, 3, 3], 24))
    assert list(by_day.timestamp) == list(second.timestamp)
    assert list(by_day.cost[48:72]) == pytest.approx(second.cost[48:72], rel=1e-6)
    assert list(by_day.cost[:48]) != pytest.approx(second.cost[:48], rel=1e-6)
