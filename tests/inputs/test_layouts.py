"""Operators' layouts. The files in `layouts` are made up; the real ones are optional."""

import json
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings

LAYOUTS = Path(__file__).parent / "layouts"
REAL = Path(os.environ["DAILYOPF_TEST_DATA"]) if os.environ.get("DAILYOPF_TEST_DATA") else None
EXPECTED = json.loads((REAL / "expected.json").read_text()) if REAL else {}

# File: zone, series, first start in UTC, minutes after it of each snapshot, total MW of each.
CASES = {
    "ercot_daily": (
        "America/Chicago",
        8,
        "2021-11-07T05:00",
        range(0, 240, 60),
        [3640, 3676, 3712, 3748],
    ),
    "ercot_yearly": (
        "America/Chicago",
        8,
        "2021-11-07T04:00",
        range(0, 300, 60),
        range(3604, 3749, 36),
    ),
    "ieso": ("Etc/GMT+5", 3, "2021-07-02T03:00", [0, 60, 120], [7100, 6800, 6500]),
    "smard": ("Europe/Berlin", 1, "2021-10-30T23:45", range(0, 150, 15), range(4401, 4441, 4)),
    "aemo": ("Australia/Brisbane", 1, "2023-03-13T13:50", [0, 5, 10], [4100.5, 4080, 4060.25]),
    "rts_gmlc": ("UTC", 3, "2020-07-15T00:00", range(0, 1440, 60), range(3303, 3351, 2)),
    "by_bus_P": ("UTC", 3, "2017-07-01T00:00", [0, 5], [55, 54]),
    "nyiso_actual": (
        "America/New_York",
        2,
        "2019-11-03T05:45",
        [0, 5, 10, 15, 17 + 17 / 60, 20, 25],
        range(5001, 5015, 2),
    ),
    "nyiso_forecast": (
        "America/New_York",
        3,
        "2019-11-03T04:00",
        [0, 60, 120, 180],
        [5800, 5770, 5770, 5710],
    ),
    "pjm": ("America/New_York", 3, "2022-11-06T04:00", [0, 60, 120], [9860.5, 9862.5, 9864.5]),
    "caiso": ("America/Los_Angeles", 5, "2023-05-01T07:00", [0, 60], [19000, 19002]),
    "iso_new_england": (
        "America/New_York",
        1,
        "2019-11-03T04:00",
        [0, 60, 120, 180],
        [10100.5, 9900.25, 9800, 9700.75],
    ),
    "entsoe": ("Europe/Brussels", 1, "2019-03-30T23:00", [0, 60, 120], [9000, 8950, 8850]),
    "plain": ("UTC", 2, "2024-01-31T13:00", [0, 60], [17.5, 19.5]),
}


def check(table, layout):
    zone, series, first, minutes, totals = CASES[layout]
    assert (table.timezone, len(table.series)) == (zone, series)
    elapsed = (table.timestamps - np.datetime64(first)) / np.timedelta64(1, "m")
    assert elapsed == pytest.approx(list(minutes))
    assert table.total_mw == pytest.approx(list(totals))


@pytest.mark.parametrize("layout", CASES)
def test_layout_reads_with_no_settings(layout):
    table = read_loads([LAYOUTS / f"{layout}.csv"], LoadSettings())
    check(table, layout)
    expected = {"rts_gmlc": "names no time zone", "nyiso_actual": "between the regular steps"}
    assert [expected[layout] in warning for warning in table.warnings] == [True] * (
        layout in expected
    )


@pytest.mark.parametrize("layout", CASES)
def test_layout_reads_the_same_zipped_and_with_its_zone_given(layout, tmp_path):
    with zipfile.ZipFile(tmp_path / "month.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(LAYOUTS / f"{layout}.csv", "day.csv")
    check(read_loads([tmp_path / "month.zip"], LoadSettings(timezone=CASES[layout][0])), layout)


def test_ercot_workbook_with_text_stamps(tmp_path):
    header, *rows = (
        line.split(",") for line in (LAYOUTS / "ercot_yearly.csv").read_text().split("\n")[:-1]
    )
    book = openpyxl.Workbook()
    for row in [header, *([stamp, *map(float, loads)] for stamp, *loads in rows)]:
        book.active.append(row)
    book.save(tmp_path / "native.xlsx")
    check(read_loads([tmp_path / "native.xlsx"], LoadSettings()), "ercot_yearly")


def test_ercot_spellings_are_the_same_zones():
    table = read_loads([LAYOUTS / "ercot_*.csv"], LoadSettings())
    assert table.p_mw.shape == (5, 8)


def test_p_and_q_files_are_paired_by_bus_and_not_by_position():
    table = read_loads([LAYOUTS / "by_bus_Q.csv", LAYOUTS / "by_bus_P.csv"], LoadSettings())
    first = dict(zip(table.series, zip(table.p_mw[0], table.q_mvar[0], strict=True), strict=True))
    assert first == {"2": (4.25, 1.25), "8": (14.5, 4.5), "30": (36.25, 10.5)}


def test_forecast_never_takes_the_actual_column():
    table = read_loads([LAYOUTS / "entsoe.csv"], LoadSettings(), forecast=True)
    assert table.total_mw.tolist() == [8900, 8800, 8700]


def test_zone_in_the_header_holds_when_days_follow_another():
    table = read_loads([LAYOUTS / "entsoe.csv"], LoadSettings(timezone="Europe/Helsinki"))
    assert (table.timezone, table.timestamps[0]) == (
        "Europe/Helsinki",
        np.datetime64("2019-03-30T23:00"),
    )


def test_default_zone_yields_to_the_operator_but_a_set_one_wins_with_a_warning():
    path = LAYOUTS / "ieso.csv"
    check(read_loads([path], LoadSettings(), default_timezone="America/Toronto"), "ieso")
    table = read_loads([path], LoadSettings(timezone="America/Toronto"))
    assert table.timestamps[0] == np.datetime64("2021-07-02T02:00")
    assert "Etc/GMT+5" in table.warnings[0]


@pytest.mark.parametrize("name", EXPECTED)
def test_real_file_gives_its_known_answer(name):
    expected = EXPECTED[name]
    table = read_loads([REAL / name], LoadSettings())
    first, last = (f"{moment}Z" for moment in table.timestamps[[0, -1]].astype("datetime64[s]"))
    assert expected == {
        "timezone": table.timezone,
        "snapshots": len(table),
        "series": len(table.series),
        "first": first,
        "last": last,
        "first_total_mw": pytest.approx(table.total_mw[0], abs=1e-3),
        "peak_total_mw": pytest.approx(table.total_mw.max(), abs=1e-3),
    }
