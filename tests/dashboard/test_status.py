import json
from datetime import UTC, date, datetime, timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dailyopf.dashboard.site import refresh
from dailyopf.store import records
from dailyopf.store.settings import Settings
from tests.dashboard.written import ZONE, add_failure, add_version, change_champion, run_time, score

FAR_AHEAD = date(2999, 1, 1)
HOUR = timedelta(hours=1)


def grids(home):
    status = json.loads(refresh(home).with_name("status.json").read_text())
    assert status["format"] == 1
    return {grid["model"]: grid for grid in status["grids"]}


def state(home, model="north"):
    return grids(home)[model]["state"]


def test_state_follows_the_latest_event(home):
    add_version(home, 1)
    assert state(home) == "stale"
    add_version(home, 2, day=FAR_AHEAD)
    assert state(home) == "ready"
    add_version(home, 3, "rejected", day=FAR_AHEAD)
    assert state(home) == "rejected"
    assert "The gate's reason for 3." in grids(home)["north"]["reason"]
    change_champion(home, 3, "promote", run_time(3) + HOUR)
    assert state(home) == "ready"
    add_failure(home, 4)
    assert state(home) == "failed"
    assert "The loads end too early." in grids(home)["north"]["reason"]
    add_version(home, 5, "superseded")
    assert state(home) == "ready"


def test_a_run_that_adds_no_version_still_ends_a_failure(home):
    add_version(home, 1, day=FAR_AHEAD)
    add_failure(home, 2)
    records.write(home, records.Success(model="north", time=run_time(3), version=1))
    assert state(home) == "ready"


def test_a_failure_belongs_to_its_grid_or_if_unknown_to_all(home):
    add_failure(home, 1, model=None)
    assert state(home, None) == "failed"
    for model in ("north", "south"):
        add_version(home, 2, model=model, day=FAR_AHEAD)
    add_failure(home, 3, model="south")
    assert (state(home), state(home, "south")) == ("ready", "failed")
    add_failure(home, 4, model=None)
    assert state(home) == "failed"


def test_a_mistyped_grid_leaves_the_page_after_a_week_of_runs(home):
    add_failure(home, 1, model="nroth")
    add_version(home, 7)
    assert list(grids(home)) == ["north", "nroth"]
    add_version(home, 8)
    assert list(grids(home)) == ["north"]


def test_a_deleted_alias_is_not_ready(home):
    add_version(home, 1, day=FAR_AHEAD)
    change_champion(home, None, "outside", run_time(2))
    north = grids(home)["north"]
    assert (north["state"], north["champion"]) == ("stale", None)


@pytest.mark.parametrize(
    ("day", "schedule", "stale_at"),
    [
        (date(2020, 8, 1), {}, "2020-08-01T15:00:00Z"),  # 06:00 CDT and four hours
        (date(2020, 8, 1), {"cron": "0 0 * * *", "deadline_minutes": 30}, "2020-08-01T05:30:00Z"),
        (date(2020, 8, 1), {"cron": "0 22 * * *"}, "2020-08-02T05:00:00Z"),  # the day ends first
        (date(2020, 8, 1), {"cron": "0 6 * * 1-5"}, "2020-08-02T05:00:00Z"),  # a Saturday
        (date(2020, 8, 1), {"cron": "not a schedule"}, "2020-08-02T05:00:00Z"),
        (date(2020, 11, 1), {}, "2020-11-01T16:00:00Z"),  # the clocks have gone back
        (date(2020, 7, 30), {}, "2020-07-31T05:00:00Z"),  # made after its successor was due
    ],
)
def test_a_champion_goes_stale_when_the_next_is_overdue_or_its_day_ends(
    home, day, schedule, stale_at
):
    settings = Settings(timezone=ZONE).public()
    settings["schedule"] |= schedule
    add_version(home, 1, day=day, settings=settings)
    assert grids(home)["north"]["champion"]["stale_at"] == stale_at


def test_a_model_for_no_day_never_goes_stale(home):
    add_version(home, 1, day=None)
    assert state(home) == "ready"


def test_missing_days_are_found_whatever_order_the_days_ran_in(home):
    for number, day in enumerate([9, 1, 5, 4, 5, 7], start=1):
        add_version(home, number, day=date(2020, 8, day))
    spans = [(days["first"], days["last"]) for days in grids(home)["north"]["missing_days"]]
    assert spans == [
        ("2020-08-02", "2020-08-03"),
        ("2020-08-06", "2020-08-06"),
        ("2020-08-08", "2020-08-08"),
    ]


def test_json_holds_held_out_and_realised_figures(home):
    score(home, add_version(home, 1), gap_mean_pct=0.07, certified_share=0.5)
    (row,) = grids(home)["north"]["versions"]
    assert row["held_out"] == {
        "gap_pct": 0.02,
        "certified_share": 0.975,
        "speedup": 80,
        "speedup_over": "ipopt",
    }
    assert row["realised"] == {
        "gap_pct": 0.07,
        "certified_share": 0.5,
        "speedup": None,
        "speedup_over": "ipopt",
    }
    assert (row["max_gap_pct"], row["min_certified_share"], row["run_seconds"]) == (0.5, 0.9, 65)


def test_prometheus_file_describes_the_champion_and_the_last_run(home):
    add_version(home, 1)
    add_version(home, 2, "rejected", metrics={"certified_share": 0.0})
    add_failure(home, 3, model='so"uth\n')
    start = datetime.now(UTC)
    text = refresh(home).with_name("metrics.prom").read_text()
    values = {
        (sample.name.removeprefix("dailyopf_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert values["champion_version", "north"] == 1
    assert values["champion_gap_ratio", "north"] == pytest.approx(0.0002)
    assert values["champion_certified_ratio", "north"] == 0.975
    assert values["champion_created_timestamp_seconds", "north"] == 1596193500
    age = timedelta(seconds=values["champion_age_seconds", "north"])
    assert start <= run_time(1) + age <= datetime.now(UTC)
    results = {key[1:] for key, value in values.items() if key[0] == "last_run_result" and value}
    assert results == {("north", "rejected"), ('so"uth\n', "failed")}
    assert ("champion_version", 'so"uth\n') not in values
