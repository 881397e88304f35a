"""What a run learns of a unit's derating."""

from datetime import date

import pytest

from dailyopf.run.inputs import Request
from dailyopf.store.home import Home
from dailyopf.tasks.ingest import read_inputs
from tests.pipeline import tiny, write_lines, write_loads

DAY = date(2024, 7, 5)


def test_planned_derating_is_learned_and_an_unplanned_one_is_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_loads(tmp_path / "past.csv", "2024-07-01", 4)
    write_loads(tmp_path / "forecast.csv", DAY)

    def read(left):
        rows = f"{DAY}T06:00Z,2,{left},yes", f"{DAY}T08:00Z,3,50,no"
        write_lines(tmp_path / "outages.csv", "start,generator,p_max_mw,planned", *rows)
        settings = tiny(loads="past.csv", forecast="forecast.csv", outages="outages.csv")
        return read_inputs(Request.of(Home.at("home"), settings), DAY)

    inputs = read(80)
    assert inputs.known_outages == 1
    for snapshots in (inputs.history[-24:], inputs.forecast):
        assert snapshots.p_max_mw[:, 1] == pytest.approx([300] * 6 + [80] * 18)
        assert snapshots.p_max_mw[:, 2] == pytest.approx(270)
    assert read(120.5).data_hash != inputs.data_hash
