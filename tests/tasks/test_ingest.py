import os
from datetime import date

import numpy as np
import pandas as pd
import pytest

from dailyopf.run.inputs import Request
from dailyopf.store.faults import LateDataError
from dailyopf.store.home import Home
from dailyopf.tasks.ingest import read_due_inputs, read_inputs
from opfcore.errors import InputError
from tests.pipeline import hourly_loads, tiny, write_loads

DAY = date(2024, 7, 5)


@pytest.fixture
def request_for(tmp_path):
    return lambda **overrides: Request.of(Home.at(tmp_path / "home"), tiny(**overrides))


def test_a_bare_command_in_an_empty_home_is_the_example(request_for):
    inputs = read_inputs(request_for(grid=None))
    assert (inputs.grid.name, inputs.day) == ("case_ACTIVSg2000", date(2016, 8, 11))
    assert inputs.history.timestamps[-1] == np.datetime64("2016-08-10T23")


def test_neither_scaling_nor_a_filled_gap_sees_the_day_itself(request_for, tmp_path):
    def inputs_with(factor):
        before = hourly_loads("2024-07-01", 4)
        before = before[before["timestamp"] < "2024-07-04 23:00Z"]
        path = tmp_path / f"{factor}.csv"
        pd.concat([before, hourly_loads(DAY, factor=factor)]).to_csv(path, index=False)
        return read_inputs(request_for(loads=path, loads__scale="peak"), DAY)

    usual, hot = inputs_with(1.0), inputs_with(1.3)
    assert (usual.scaling, usual.data_hash) == (hot.scaling, hot.data_hash)
    assert hot.history.p_mw.max() == pytest.approx(125, rel=0.02)


def test_stamps_without_an_offset_are_in_the_configured_zone(request_for, tmp_path):
    loads = hourly_loads("2024-07-01", 4, "America/Chicago")
    loads["timestamp"] = loads["timestamp"].dt.tz_localize(None)
    loads.to_csv(tmp_path / "a.csv", index=False)
    inputs = read_inputs(request_for(loads=tmp_path / "a.csv", timezone="America/Chicago"))
    assert (inputs.day, inputs.history.timestamps[-1]) == (DAY, np.datetime64("2024-07-05T04"))


def test_the_forecast_is_cut_to_the_day_and_scaled_like_history(request_for, july_to_4, tmp_path):
    write_loads(tmp_path / f"forecast-{DAY}.csv", DAY, 2, factor=1.2)
    forecast = tmp_path / "forecast-{day}.csv"
    inputs = read_inputs(request_for(loads=july_to_4, forecast=forecast, loads__scale="peak"))
    expected = hourly_loads(DAY, factor=1.2).query("bus == 9")["p_mw"]
    peak = hourly_loads("2024-07-01", 4).query("bus == 9")["p_mw"].max()
    assert inputs.forecast.p_mw[:, 8] == pytest.approx(list(expected * 125 / peak))
    with pytest.raises(LateDataError, match="lacks the forecast for 2024-07-05 00:00"):
        read_inputs(request_for(loads=july_to_4, forecast=july_to_4))


@pytest.fixture
def july_to_4(tmp_path):
    return write_loads(tmp_path / "drop" / "july.csv", "2024-07-01", 4)


def test_an_old_gap_only_warns_a_scheduled_run(request_for, tmp_path):
    for day in (1, 3):
        write_loads(tmp_path / "drop" / f"{day}.csv", date(2024, 7, day))
    inputs = read_due_inputs(request_for(loads=tmp_path / "drop"), DAY)
    lack = "The history for 2024-07-05 lacks 2024-07-02 00:00 UTC to 2024-07-03 00:00 UTC."
    assert lack in inputs.warnings


def test_an_empty_folder_is_late(request_for, tmp_path):
    with pytest.raises(LateDataError, match="2024-07-03 00:00 UTC to 2024-07-04 00:00 UTC"):
        read_due_inputs(request_for(loads=tmp_path), DAY)


def test_a_broken_file_is_late_only_while_it_may_still_be_arriving(request_for, july_to_4):
    broken = july_to_4.with_name("copying.parquet")
    broken.write_bytes(b"PAR1\x15\x04")
    request = request_for(loads=july_to_4.parent)
    with pytest.raises(LateDataError, match="copying"):
        read_due_inputs(request, DAY)
    for path in (broken, july_to_4):
        os.utime(path, (1e9, 1e9))
    with pytest.raises(InputError, match="copying") as raised:
        read_due_inputs(request, DAY)
    assert not isinstance(raised.value, LateDataError)
