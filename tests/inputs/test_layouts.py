"""Operators' layouts. The files in `layouts` are made up; the real ones are optional."""

import json
import os
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from opfcore.errors import InputError
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings

LAYOUTS = Path(__file__).parent / "layouts"
REAL = Path(os.environ["DAILYOPF_TEST_DATA"]) if os.environ.get("DAILYOPF_TEST_DATA") else None
EXPECTED = json.loads((REAL / "expected.json").read_text()) if REAL else {}
MISREAD = json.loads((REAL / "misread" / "expected.json").read_text()) if REAL else {}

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
    "neso": ("Europe/London", 1, "2024-06-02T23:00", [0, 30, 60], [19100, 18800, 18650]),
    "miso": ("Etc/GMT+5", 2, "2024-06-03T05:00", [0, 60], [25400, 24700]),
    "miso_by_row": ("Etc/GMT+5", 2, "2024-06-03T05:00", [0, 60], [25400, 24700]),
    "spp_forecast": ("America/Chicago", 1, "2024-06-03T05:00", [0, 60], [28100, 27300]),
    "spp_hourly": ("UTC", 3, "2024-06-03T05:00", [0, 60], [8700, 8460]),
    "spp_by_row": ("UTC", 2, "2026-06-03T05:00", [0, 60], [8200, 7990]),
    "eia_api": ("UTC", 2, "2024-06-03T05:00", [0, 60], [9100, 8800]),
    "eia_subregions": ("UTC", 2, "2024-06-03T05:00", [0, 60], [6100, 5900]),
    "eia_balance": ("UTC", 2, "2024-06-03T05:00", [0, 60], [9100, 8800]),
    "rte": ("Europe/Paris", 1, "2024-03-31T00:30", [0, 30, 60], [47100, 46300, 45200]),
    "aemo_operational": ("Australia/Brisbane", 2, "2024-06-02T14:00", [0], [9300]),
    "aemo_forecast": ("Australia/Brisbane", 1, "2024-06-02T14:00", [0, 30], [1500, 1450]),
    "aemo_dispatch": ("Australia/Brisbane", 2, "2024-06-02T14:00", [0], [2600.75]),
    "pjm_five_minute": ("America/New_York", 3, "2024-06-03T04:00", [0, 5], [18500, 18410]),
}
WARNINGS = {
    "rts_gmlc": "names no time zone",
    "nyiso_actual": "between the regular steps",
    "rte": "a time that the day does not have",
    **dict.fromkeys([name for name in CASES if name[:3] == "eia"], "days run from midnight UTC"),
    **dict.fromkeys(["spp_hourly", "spp_by_row"], "days run from midnight UTC"),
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
    assert [WARNINGS[layout] in warning for warning in table.warnings] == [True] * (
        layout in WARNINGS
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


@pytest.mark.parametrize(
    ("layout", "totals"),
    [
        ("entsoe", [8900, 8800, 8700]),
        ("miso", [25600, 24900, 24300]),
        ("miso_by_row", [25600, 24900]),
        ("spp_forecast", [28000, 27500, 26900]),
        ("eia_api", [9250, 8950]),
        ("eia_balance", [9250, 8950]),
        ("rte", [47000, 46000, 45000]),
    ],
)
def test_forecast_never_takes_the_actual_load(layout, totals):
    path = LAYOUTS / f"{layout}.csv"
    table = read_loads([path], LoadSettings(), forecast=True)
    assert table.total_mw.tolist() == totals
    assert layout == "entsoe" or len(table.series) == len(read_loads([path], LoadSettings()).series)


@pytest.mark.parametrize("spelling", ["ActualLoad", "Actual Load"])
def test_forecast_and_actual_columns_name_the_same_zones(tmp_path, spelling):
    path = tmp_path / "miso.csv"
    path.write_text((LAYOUTS / "miso.csv").read_text().replace("ActualLoad", spelling))
    for forecast in (False, True):
        table = read_loads([path], LoadSettings(), forecast=forecast)
        assert table.series == ("North", "South")


@pytest.mark.parametrize("layout", ["spp_hourly", "spp_by_row", "eia_api", "eia_balance"])
def test_stamps_in_utc_stay_so_when_the_zone_of_the_days_is_given(layout):
    table = read_loads([LAYOUTS / f"{layout}.csv"], LoadSettings(timezone="America/Chicago"))
    assert (table.timezone, table.warnings) == ("America/Chicago", ())
    assert table.timestamps[0] == np.datetime64(CASES[layout][2])


def test_only_the_forecast_model_in_use_counts(read):
    header, *rows = (LAYOUTS / "ercot_yearly.csv").read_text().splitlines()
    unused = [f"{row.partition(',')[0]}{',1' * 8},8,B,N" for row in rows]
    text = "\n".join([f"{header},Model,InUseFlag", *(f"{row},A,Y" for row in rows), *unused])
    check(read(text), "ercot_yearly")
    assert set(read(text, where={"model": "b"}).total_mw) == {8}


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


def summary(table):
    first, last = (f"{moment}Z" for moment in table.timestamps[[0, -1]].astype("datetime64[s]"))
    return {
        "timezone": table.timezone,
        "snapshots": len(table),
        "series": len(table.series),
        "first": first,
        "last": last,
        "first_total_mw": pytest.approx(table.total_mw[0], abs=1e-3),
        "peak_total_mw": pytest.approx(table.total_mw.max(), abs=1e-3),
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_real_file_gives_its_known_answer(name):
    assert EXPECTED[name] == summary(read_loads([REAL / name], LoadSettings()))


@pytest.mark.parametrize("name", MISREAD)
def test_file_with_more_than_load_in_it_gives_its_known_answer(name):
    path, expected = REAL / "misread" / name, dict(MISREAD[name])
    del expected["today"], expected["may_refuse"]
    if "snapshots" not in expected:
        with pytest.raises(InputError, match="no date"):
            read_loads([path], LoadSettings())
        return
    zone = expected["timezone"]
    assert expected == summary(read_loads([path], LoadSettings(timezone=zone)))
    unaided = read_loads([path], LoadSettings(), default_timezone=zone)
    assert expected == summary(unaided)
