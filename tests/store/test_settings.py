import re
from datetime import UTC, date, datetime
from pathlib import Path

import pytest

from dailyopf.store.settings import Settings, read_settings
from opfcore.errors import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, overrides=None, encoding="utf-8"):
        (tmp_path / "settings.toml").write_bytes(text.encode(encoding))
        return read_settings(tmp_path / "settings.toml", overrides)

    return read


def test_paths_follow_the_file_and_those_of_flags_the_working_folder(read, tmp_path):
    text = 'grid = "grids/{day}.m"\n[loads]\nfiles = ["drop", "/a/*.csv"]\nmapping = "../z.csv"'
    settings = read(text, {"forecast": Path("ahead.csv"), "seed": None})
    assert settings.grid == f"{tmp_path}/grids/{{day}}.m"
    assert settings.loads.files == (f"{tmp_path}/drop", "/a/*.csv")
    assert settings.loads.mapping == tmp_path.parent / "z.csv"
    assert settings.forecast == str(Path.cwd() / "ahead.csv")


def test_a_named_case_stays_a_name_and_loads_can_be_one_path(read, tmp_path):
    settings = read('grid = "pglib_opf_case14_ieee"\nloads = "drop"')
    assert (settings.grid, settings.loads.files) == ("pglib_opf_case14_ieee", (f"{tmp_path}/drop",))


def test_an_override_leaves_the_rest_of_its_section(read):
    text = '[training]\nlabels = 30\nmethod = "m1"\n[loads]\nunits = "kW"\nfiles = "/a"'
    settings = read(text, {"training.method": "m4", "loads": ["/b"]})
    assert (settings.training.labels, settings.training.method) == (30, "m4")
    assert (settings.loads.units, settings.loads.files) == ("kW", ("/b",))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[gate]\nmax_gap = 1", "no setting gate.max_gap. Did you mean gate.max_gap_pct?"),
        ("epochs = 3", "Did you mean training.epochs?"),
        ("[training]\nseed = 3", "Did you mean seed, above the first [section]?"),
        ("[shedule]", "Did you mean schedule?"),
        ("[dask]\nthreads = 2", "The settings there are address."),
        (
            "[gate]\nmin_certified_share = 90",
            "gate.min_certified_share is wrong: it should be",
        ),
        ("[gate]\nmax_gap_pct = nan", "gate.max_gap_pct is wrong"),
        ('timezone = "Texas"', "'Texas' is not a time zone"),
        ('name = "../elsewhere"', "name is wrong"),
        ('loads = [""]', "loads.files.0 is wrong"),
        ("format = 2", "Upgrade dailyopf"),
        ('seed = 1\ngrid = "C:\\grids\\a.m"', "line 2"),
    ],
)
def test_a_wrong_setting_is_named_with_its_file(read, text, said):
    with pytest.raises(InputError, match=rf"settings\.toml.*{re.escape(said)}"):
        read(text)


def test_a_missing_file_is_named():
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        read_settings("absent.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_saved_on_windows_are_read(read, encoding):
    assert read('name = "Süd"\r\nseed = 3\r', encoding=encoding) == Settings(name="Süd", seed=3)


def test_the_webhook_address_is_never_shown(read, monkeypatch):
    with pytest.raises(InputError, match="must start with http") as raised:
        read('webhook.url = "chat.example/s3cr3t"')
    monkeypatch.setenv("DAILYOPF_WEBHOOK_URL", "https://chat.example/s3cr3t")
    settings = read("")
    assert settings.webhook.url.get_secret_value() == "https://chat.example/s3cr3t"
    assert "s3cr3t" not in f"{raised.value} {settings!r} {settings.public()}"


@pytest.mark.parametrize(
    ("zone", "scheduled", "day"),
    [
        ("America/Chicago", datetime(2024, 3, 10, 5, 30), date(2024, 3, 10)),
        ("America/Chicago", datetime(2024, 11, 3, 5, 30), date(2024, 11, 4)),
        ("Australia/Sydney", datetime(2024, 7, 1, 20), date(2024, 7, 3)),
    ],
)
def test_the_operating_day_is_the_local_day_after_the_scheduled_time(zone, scheduled, day):
    assert Settings(timezone=zone).operating_day(scheduled.replace(tzinfo=UTC)) == day


def test_the_manual_lists_every_setting_and_its_example_is_read(read):
    page = (Path(__file__).parents[2] / "docs" / "settings.md").read_text()
    values = Settings().model_dump()
    names = [k for name, v in values.items() for k in (v if isinstance(v, dict) else [name])]
    assert [name for name in names if f"`{name}`" not in page] == []
    assert read(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]).timezone == "America/Chicago"


def test_choices_and_zones_take_any_letter_case(read):
    got = read('timezone = "utc"\n[training]\npreset = "Paper"\n[webhook]\nevents = "Failure"')
    assert (got.timezone, got.training.preset) == ("UTC", "paper")
    assert got.webhook.events == ("failure",)


def test_choice_of_rows_is_recorded_only_where_it_is_made(read):
    assert "where" not in Settings().public()["loads"]
    got = read('[loads]\nwhere = { Type = "D" }')
    assert Settings.model_validate(got.public()) == got
