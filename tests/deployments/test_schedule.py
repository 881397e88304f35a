"""The schedule and the example settings."""

import asyncio
import re
import tomllib
from datetime import UTC, date, datetime, timedelta
from importlib.resources import files
from zoneinfo import ZoneInfo

import pytest
from prefect.server.schemas.schedules import CronSchedule

from dailyopf.deployments.schedule import day_ahead_schedule, last_times_for_open_days
from dailyopf.store.settings import Settings, read_settings
from opfcore.errors import InputError

EXAMPLE = files("dailyopf.deployments") / "settings.example.toml"


def settings_with(cron, zone):
    return read_settings(None, {"grid": "case9", "timezone": zone, "schedule.cron": cron})


@pytest.mark.parametrize("zone", ["America/Chicago", "Europe/Berlin", "Australia/Sydney"])
@pytest.mark.parametrize("cron", ["0 6 * * *", "30 1 * * *", "30 2 * * *", "30 23 * * *"])
def test_a_year_of_runs_has_each_operating_day_once(cron, zone):
    """The times come from the server's own scheduler. Some fall in a skipped or repeated hour."""
    settings = settings_with(cron, zone)
    schedule = day_ahead_schedule(settings)
    server = CronSchedule(cron=schedule.cron, timezone=schedule.timezone)
    times = asyncio.run(server.get_dates(366, datetime(2024, 1, 1, tzinfo=ZoneInfo(zone))))
    days = [settings.operating_day(time) for time in times]
    assert days == [date(2024, 1, 2) + timedelta(count) for count in range(366)]


@pytest.mark.parametrize(
    ("cron", "since", "now", "expected"),
    [
        ("0 6 * * *", "03-01 00:00", "03-10 05:00", ["03-09 06:00"]),
        ("0 6 * * *", "03-01 00:00", "03-10 23:59", ["03-09 06:00", "03-10 06:00"]),
        ("0 6 * * *", "03-09 06:01", "03-10 05:59", []),
        ("0 6,18 * * *", "03-01 00:00", "03-10 12:00", ["03-09 18:00", "03-10 06:00"]),
        ("0 6 * * 1-5", "03-01 00:00", "03-10 12:00", []),
    ],
)
def test_only_the_runs_for_today_and_tomorrow_count_as_missed(cron, since, now, expected):
    """10 March 2024 is a Sunday, on which Chicago's clocks go forward."""

    def at(text):
        local = datetime.fromisoformat(f"2024-{text}").replace(tzinfo=ZoneInfo("America/Chicago"))
        return local.astimezone(UTC)

    settings = settings_with(cron, "America/Chicago")
    assert last_times_for_open_days(settings, at(since), at(now)) == list(map(at, expected))


@pytest.mark.parametrize("cron", ["", "06:00", "0 25 * * *", "0 6 * *"])
def test_a_wrong_cron_line_is_refused(cron):
    with pytest.raises(InputError, match=r"schedule\.cron"):
        day_ahead_schedule(settings_with(cron, "UTC"))


def test_the_schedule_is_off_without_a_grid():
    assert day_ahead_schedule(settings_with("0 6 * * *", "UTC")).active
    assert not day_ahead_schedule(Settings()).active


def test_every_commented_example_setting_exists_and_shows_its_default(tmp_path):
    text = EXAMPLE.read_text()
    everything = re.sub(r"^# (\w+ = .*)$", r"\1", text, flags=re.MULTILINE)
    defaults = re.sub(r"^.*# such as$", "", everything, flags=re.MULTILINE)
    assert tomllib.loads(text) != tomllib.loads(defaults) != tomllib.loads(everything)

    def read(content):
        (tmp_path / "settings.toml").write_text(content)
        return read_settings(tmp_path / "settings.toml")

    assert read(defaults) == read(text)
    assert read(everything).name == "texas"
