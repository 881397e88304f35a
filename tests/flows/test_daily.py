"""Day after day: missed deadlines, revised data, daily grids, the gate, and changes of champion."""

import json
import os
import shutil
from datetime import UTC, date, datetime, timedelta

import pytest
from prefect.types import DateTime
from pydantic import TypeAdapter

from dailyopf.flows.backfill import backfill
from dailyopf.flows.retrain import retrain
from dailyopf.run.promotion import promote, rollback
from dailyopf.store import records
from dailyopf.store.champion import read_history
from dailyopf.store.faults import DeadlineError
from dailyopf.store.registry import Registry
from opfcore.errors import InputError
from tests.pipeline import hourly_loads, tiny, webhook_server, write_loads

CHICAGO = "America/Chicago"


def in_july(day):
    return date(2024, 7, day)


def from_prefect(time):
    """Return a time as Prefect's client gives it, which is not a plain `datetime`."""
    return TypeAdapter(DateTime).validate_python(time.isoformat())


def alias(home):
    return int(Registry(home).client.get_model_version_by_alias("case9", "champion").version)


def test_a_missed_deadline_names_the_missing_hours_and_calls_the_webhook(home, tmp_path):
    loads = hourly_loads("2024-07-01", 3, CHICAGO)
    loads[loads["timestamp"] < "2024-07-03 19:00-05:00"].to_csv(tmp_path / "a.csv", index=False)
    scheduled = datetime(2024, 7, 5, 3, tzinfo=UTC)  # still 4 July in Chicago
    missing = "2024-07-03 19:00 CDT to 2024-07-04 00:00 CDT"
    with webhook_server() as (url, posted), pytest.raises(DeadlineError, match=missing):
        retrain(
            tiny(loads=tmp_path / "*.csv", timezone=CHICAGO, webhook__url=url),
            home.root,
            scheduled=from_prefect(scheduled),
        )
    assert [(p["event"], p["model"], p["day"]) for p in posted] == [
        ("deadline", "case9", "2024-07-05")
    ]
    assert [failure.kind for failure in records.read_failures(home)] == ["deadline"]


def test_a_run_waits_for_its_plan_until_the_deadline_and_the_dashboard_says_so(home, tmp_path):
    scheduled = datetime.now(UTC)
    waiting = {"schedule__deadline_minutes": 0.02, "schedule__retry_minutes": 0.005}
    with pytest.raises(DeadlineError, match=rf"plan-{scheduled.date() + timedelta(1)}\.csv"):
        retrain(
            tiny(plan=str(tmp_path / "plan-{day}.csv"), **waiting), home.root, scheduled=scheduled
        )
    assert datetime.now(UTC) - scheduled >= timedelta(minutes=0.02)
    (status,) = json.loads((home.dashboard / "status.json").read_text())["grids"]
    assert (status["state"], status["failures"][0]["kind"]) == ("failed", "deadline")


@pytest.mark.parametrize(("day", "hours"), [(date(2024, 3, 10), 23), (date(2024, 11, 3), 25)])
def test_a_daylight_saving_day_is_trained_for_learned_from_and_scored(home, tmp_path, day, hours):
    loads = write_loads(tmp_path / "loads.csv", day - timedelta(days=3), 5, CHICAGO)
    settings = tiny(loads=loads, timezone=CHICAGO, schedule__lag_hours=0)
    noon_before = datetime(day.year, day.month, day.day, 18, tzinfo=UTC) - timedelta(days=1)
    times = [from_prefect(noon_before + timedelta(days)) for days in (0, 1)]
    runs = [retrain(settings, home.root, scheduled=time) for time in times]
    assert [(run.day, run.promoted) for run in runs] == [(day, True), (day + timedelta(1), True)]
    for_the_day, after = records.read_versions(home, "case9")
    assert (len(for_the_day.window.times), len(after.window.times)) == (72, 48 + hours)
    assert for_the_day.realised.metrics["snapshots"] == hours


def test_earlier_models_are_scored_once_their_loads_arrive_and_again_if_revised(home, tmp_path):
    drop = tmp_path / "drop"
    write_loads(drop / "1.csv", "2024-07-01", 3)
    settings = tiny(loads=drop)
    backfill(settings, home.root, in_july(4), in_july(4))  # which ends by scoring that day
    assert records.read_version(home, "case9", 1).realised is None

    write_loads(drop / "2.csv", "2024-07-04")
    second = retrain(settings, home.root)
    assert (second.day, second.version, second.warm_start) == (in_july(5), 2, 1)
    scored = records.read_version(home, "case9", 1).realised
    assert scored.metrics["snapshots"] == 24
    assert abs(scored.drift["mean_change_pct"]) < 2

    later = (drop / "2.csv").stat().st_mtime + 10
    os.utime(write_loads(drop / "2 revised.csv", "2024-07-04", factor=1.1), (later, later))
    assert retrain(settings, home.root).version == 3
    first, *_, last = records.read_versions(home, "case9")
    revised = hourly_loads("2024-07-04", factor=1.1).groupby("timestamp")["p_mw"].sum()
    assert last.window.total_mw[-24:] == pytest.approx(list(revised), abs=1e-3)
    change = 100 * (revised.mean() / (hourly_loads("2024-07-01", 3)["p_mw"].sum() / 72) - 1)
    logged = Registry(home).client.get_run(first.links.mlflow_run_id).data.metrics
    assert logged["drift_mean_change_pct"] == pytest.approx(change)
    assert logged["realised_certified_share"] == first.realised.metrics["certified_share"]


def test_the_gate_keeps_the_champion_from_poor_worse_and_earlier_models(trained, july):
    home = trained.one_day()
    with webhook_server() as (url, posted):

        def run(day, **overrides):
            return retrain(tiny(loads=july, webhook__url=url, **overrides), home.root, in_july(day))

        poor = run(5, gate__max_gap_pct=0)
        loose = {"gate__max_gap_pct": 100, "gate__gap_margin_pct": 0, "warm_start": False}
        worse = run(5, training__epochs=1, **loose)
        earlier = run(3)
    assert [r.verdict for r in (poor, worse, earlier)] == ["rejected", "rejected", "superseded"]
    assert "is above the limit of 0%" in poor.reason
    assert "the champion's" in worse.reason
    assert earlier.warm_start is None  # the champion has seen 3 July
    assert alias(home) == 1
    assert [(p["event"], p["version"]) for p in posted] == [("rejection", 2), ("rejection", 3)]
    assert Registry(home).client.get_model_version("case9", "2").tags["reason"] == poor.reason


def test_promotions_and_rollbacks_are_recorded_and_steer_the_warm_start(trained, july):
    home = trained.three_days()
    registry = Registry(home)
    assert rollback(registry, "case9", "Odd voltages.").version == alias(home) == 2
    assert rollback(registry, "case9").version == alias(home) == 1
    with pytest.raises(InputError, match="no earlier champion"):
        rollback(registry, "case9")
    assert retrain(tiny(loads=july), home.root, in_july(6)).champion == 1
    assert retrain(tiny(loads=july), home.root, in_july(7)).warm_start == 1
    assert promote(registry, "case9", 3).previous == 4
    registry.client.set_registered_model_alias("case9", "champion", "2")
    assert rollback(registry, "case9").version == alias(home) == 3

    changes = records.read_champion(home, "case9").changes
    assert [(c.kind, c.version) for c in changes] == [
        *[("gate", 1), ("gate", 2), ("gate", 3), ("rollback", 2), ("rollback", 1)],
        *[("gate", 4), ("promote", 3), ("outside", 2), ("rollback", 3)],
    ]
    assert (
        changes == sorted(changes, key=lambda c: c.time) == read_history(registry, "case9").changes
    )
    assert changes[3].reason == "Odd voltages."


def test_a_damaged_version_cannot_be_promoted_and_does_not_block_its_successor(trained, july):
    home = trained.one_day()
    (folder,) = home.mlflow_artifacts.glob("*/artifacts/model/data")
    shutil.rmtree(folder)
    successor = retrain(tiny(loads=july), home.root, in_july(6))
    assert (successor.promoted, successor.warm_start) == (True, None)
    assert any("version 1, does not load" in warning for warning in successor.warnings)
    with pytest.raises(InputError):
        rollback(Registry(home), "case9")
    assert alias(home) == 2
