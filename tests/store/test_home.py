import subprocess
import sys
from datetime import UTC, date, datetime

import pytest

from dailyopf.store import records
from dailyopf.store.faults import without_secrets
from dailyopf.store.home import Home
from dailyopf.store.naming import for_day, model_name
from opfcore.errors import InputError


def test_a_file_cannot_be_a_home(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is a file"):
        Home.at(tmp_path / "file" / "home")


def test_a_damaged_record_is_left_out_and_a_newer_one_refused(tmp_path):
    home = Home.at(tmp_path)
    failure = records.Failure(
        time=datetime.now(UTC), model=None, day=None, stage="train", kind="error", message="é"
    )
    records.write(home, failure)
    (home.records / "failures" / "cut.json").write_text('{"format": 1, "ti')
    assert records.read_failures(home) == [failure]
    (home.records / "failures" / "cut.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match=r"cut\.json has format 2.*Upgrade"):
        records.read_failures(home)


def test_settings_and_records_need_neither_mlflow_nor_torch():
    code = "import sys, dailyopf.store.naming; print(*sys.modules)"
    imported = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert {"dailyopf.store.settings", "dailyopf.store.records"} <= imported
    assert not imported & {"mlflow", "prefect", "torch", "pandas"}


@pytest.mark.parametrize(
    ("grid", "name", "path"),
    [
        ("case9", "case9", "case9"),
        ("/g/texas_{day}.m", "texas", "/g/texas_2024-07-05.m"),
        ("/g/north/{day:%Y%m%d}.m", "north", "/g/north/20240705.m"),
        ("/g/{day}/it's {mine} v1.2.m", "it_s_mine_v1.2", "/g/2024-07-05/it's {mine} v1.2.m"),
    ],
)
def test_every_days_grid_has_the_same_model_name(grid, name, path):
    assert (model_name(grid), for_day(grid, date(2024, 7, 5))) == (name, path)


def test_credentials_are_taken_out_of_messages(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_PASSWORD", "hunter22")
    text = "postgresql://ops:p@ss@db/mlflow refused hunter22; write to ops@example.org"
    assert without_secrets(text) == "postgresql://db/mlflow refused ***; write to ops@example.org"
