"""Day after day: missed deadlines, revised data, daily grids, the gate, and changes of champion."""

import os
import shutil
from datetime import UTC, date, datetime, timedelta

import pytest
from prefect.types import DateTime
from pydantic import TypeAdapter

from dailyopf.flows.retrain import retrain
from dailyopf.run.promotion import promote, rollback
from dailyopf.store import catalog, records
from dailyopf.store.champion import read_history
from dailyopf.store.faults import DeadlineError
from dailyopf.store.registry import Registry
from opfcore.errors import InputError
from opfcore.formats.named_cases import find_case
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
    assert retrain(settings, home.root).day == in_july(4)
    assert retrain(settings, home.root, in_july(5)).warm_start == 1
    assert records.read_version(home, "case9", 1).realised is None

    write_loads(drop / "2.csv", "2024-07-04")
    assert retrain(settings, home.root).version == 3
    scored = records.read_version(home, "case9", 1).realised
    assert scored.metrics["snapshots"] == 24
    assert abs(scored.drift["mean_change_pct"]) < 2

    later = (drop / "2.csv").stat().st_mtime + 10
    os.utime(write_loads(drop / "2 revised.csv", "2024-07-04", factor=1.1), (later, later))
    assert retrain(settings, home.root).version == 4
    first, *_, last = records.read_versions(home, "case9")
    revised = hourly_loads("2024-07-04", factor=1.1).groupby("timestamp")["p_mw"].sum()
    assert last.window.total_mw[-24:] == pytest.approx(list(revised), abs=1e-3)
    change = 100 * (revised.mean() / (hourly_loads("2024-07-01", 3)["p_mw"].sum() / 72) - 1)
    logged = Registry(home).client.get_run(first.links.mlflow_run_id).data.metrics
    assert logged["drift_mean_change_pct"] == pytest.approx(change)
    assert logged["realised_certified_share"] == first.realised.metrics["certified_share"]


def test_each_day_has_its_own_grid_under_one_name(home, july, tmp_path):
    case = find_case("case9").read_text()
    outage = case.replace("0.209\t150\t150\t150\t0\t0\t1", "0.209\t150\t150\t150\t0\t0\t0")
    assert outage != case
    for day, text in {5: case, 6: outage, 7: outage}.items():
        (tmp_path / f"north_{in_july(day)}.m").write_text(text)
    settings = tiny(loads=july, grid=tmp_path / "north_{day}.m", gate__min_certified_share=0.5)
    runs = [retrain(settings, home.root, in_july(day)) for day in (5, 6, 7)]
    assert [(run.model, run.champion, run.warm_start) for run in runs] == [
        ("north", 1, None),
        ("north", 2, None),
        ("north", 3, 2),
    ]
    registry = Registry(home)
    assert catalog.open_model(registry, tiny(grid="case9"), 1)[1:] == ("north", 1)
    with pytest.raises(InputError, match=r"another grid .* Version 1 was trained on it"):
        catalog.open_model(registry, settings, "champion", days=[in_july(5)])
    with pytest.raises(InputError, match=r"north_2024-07-08\.m: the grid for 2024-07-08 is not"):
        retrain(settings, home.root, in_july(8))


def test_the_gate_keeps_the_champion_from_poor_worse_and_earlier_models(home, july):
    retrain(tiny(loads=july), home.root, in_july(6))
    with webhook_server() as (url, posted):

        def run(day, **overrides):
            return retrain(tiny(loads=july, webhook__url=url, **overrides), home.root, in_july(day))

        poor = run(7, gate__max_gap_pct=0)
        loose = {"gate__max_gap_pct": 100, "gate__gap_margin_pct": 0, "warm_start": False}
        worse = run(7, training__epochs=1, **loose)
        earlier = run(5)
    assert [r.verdict for r in (poor, worse, earlier)] == ["rejected", "rejected", "superseded"]
    assert "is above the limit of 0%" in poor.reason
    assert "the champion's" in worse.reason
    assert earlier.warm_start is None  # the champion has seen 5 July
    assert alias(home) == 1
    assert [(p["event"], p["version"]) for p in posted] == [("rejection", 2), ("rejection", 3)]
    assert Registry(home).client.get_model_version("case9", "2").tags["reason"] == poor.reason


def test_promotions_and_rollbacks_are_recorded_and_steer_the_warm_start(home, july):
    for day in (4, 5, 6):
        retrain(tiny(loads=july), home.root, in_july(day))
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


def test_a_damaged_version_cannot_be_promoted_and_does_not_block_its_successor(home, july):
    retrain(tiny(loads=july), home.root, in_july(5))
    (folder,) = home.mlflow_artifacts.glob("*/artifacts/model/data")
    shutil.rmtree(folder)
    successor = retrain(tiny(loads=july), home.root, in_july(6))
    assert (successor.promoted, successor.warm_start) == (True, None)
    assert any("version 1, does not load" in warning for warning in successor.warnings)
    with pytest.raises(InputError):
        rollback(Registry(home), "case9")
    assert alias(home) == 2
