"""Numbers, units, the choice of columns, totals, gaps and spikes."""

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.loads.spikes import without_spikes


def hourly(header, *lines, separator=","):
    stamped = (f"2024-01-31T{hour:02}:00Z{separator}{line}" for hour, line in enumerate(lines))
    return "\n".join([f"time{separator}{header}", *stamped]) + "\n"


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("1,234.5", 1234.5), ("1.234,5", 1234.5), ("1\u00a0234,5", 1234.5), ("1'234.5", 1234.5),
        ("12,34,567.5", 1234567.5), ("\u221212,5", -12.5), ("(12.5)", -12.5), ("12.5-", -12.5),
        ("+1.25E+2", 125), ("1,25E+2", 125), ("0,125", 0.125), ('"=""12.5"""', 12.5),
        ("\uff11\uff12\uff0e\uff15", 12.5), ("1.234.567", 1234567),
    ],
)  # fmt: skip
def test_number_in_many_spellings(read, cell, value):
    assert read(hourly("load", cell, separator=";")).p_mw.item() == value


def test_one_telling_cell_decides_for_the_doubtful_ones(read):
    assert read(hourly("load", "1.234", "987,5", separator=";")).total_mw.tolist() == [1234, 987.5]


def test_doubtful_decimal_mark_names_its_setting(read):
    text = hourly("load", "1.234", "987", separator=";")
    with pytest.raises(InputError, match=r"loads\.decimal"):
        read(text)
    assert read(text, decimal=",").total_mw.tolist() == [1234, 987]


@pytest.mark.parametrize(
    ("header", "settings", "mw"),
    [
        ("load [kW]", {}, 0.5), ("LoadKW", {}, 0.5), ("load_gw", {}, 5e5), ("load (MWh)", {}, 2000),
        ("load kWh", {}, 2), ("load", {"units": "kW"}, 0.5), ("load (MWh)", {"units": "MW"}, 500),
    ],
)  # fmt: skip
def test_units_become_mw(read, header, settings, mw):
    text = f"time,{header}\n2024-01-31 00:00,500\n2024-01-31 00:15,500\n"
    assert read(text, **settings).total_mw == pytest.approx([mw, mw])


@pytest.mark.parametrize(
    "text",
    [
        "All values in kW\n" + hourly("load", "500"),
        hourly("load", "500").replace("\n", "\n,kW\n", 1),
        hourly("value,unit", "500,kW"),
    ],
)
def test_unit_may_stand_in_a_title_a_row_or_a_column(read, text):
    assert read(text).p_mw.item() == 0.5


@pytest.mark.parametrize(
    ("header", "line", "loads"),
    [
        ("load,price,temperature", "5,40,3", {"load": 5}),
        ("Actual load,Load forecast", "5,6", {"Actual load": 5}),
        ("North [MW],South [MW],Total [MW]", "5,6,11", {"North": 5, "South": 6}),
        ("North,South,Load", "5,6,11", {"North": 5, "South": 6}),
        ("North total,South total,Total", "5,6,11", {"North total": 5, "South total": 6}),
        ("P_1,Q_1,P_2,Q_2", "5,1,6,2", {"1": 5, "2": 6}),
        ("1,2,3", "5,6,11", {"1": 5, "2": 6, "3": 11}),
        ("=1+1,@SUM(A1)", "5,6", {"=1+1": 5, "@SUM(A1)": 6}),
        ("Zone H,Zone I", "5,6", {"Zone H": 5, "Zone I": 6}),
        (
            "HE,MI,MO,East End",
            "931,932,933,45000",
            {"HE": 931, "MI": 932, "MO": 933, "East End": 45000},
        ),
        ("weekday name,load", "Wed,5", {"load": 5}),
    ],
)
def test_only_loads_are_read_and_every_one_of_them(read, header, line, loads):
    table = read(hourly(header, line, line))
    assert dict(zip(table.series, table.p_mw[0], strict=True)) == loads


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (hourly("Gross load,Net load", "5,4"), "could be the load.*loads.load_columns"),
        (hourly("zone,a,b", "X,5,4"), "could be the load.*loads.load_columns"),
        (hourly("North,north ", "5,4"), "two columns"),
        (hourly("a,b", "5,4", "5,oops"), "row 3, column b: 'oops'"),
        (hourly("a,b", "5,4", "5,inf"), "row 3, column b: 'inf'"),
        (hourly("a,b", "5,4", "5,4,5"), "row 3 has 4 cells"),
        (hourly("a,b", "5,4", "5"), "row 3 has 2 cells"),
        (hourly("a,b,note", '5,4,"x', "5,4,y", '5,4,z"'), "quotation mark"),
        (hourly("value,unit", "5,MW", "5,kW"), "row 3: the unit changes"),
        (hourly("a,b", "5,4") + hourly("c,d", "5,4"), "row 3"),
        (hourly("q_mvar", "5"), "only reactive"),
        (hourly("bus,p_mw", ",5"), "row 2: the column bus is empty"),
        ("timestamp,bus,p_mw\n2024-01-31T00:00Z,1,NaN\n", "row 2, column p_mw: 'NaN'"),
        ("timestamp,bus,p_mw,q_mvar\n2024-01-31T00:00Z,1,5,nan\n", "row 2, column q_mvar"),
        ("timestamp,bus,p_mw\n2024-01-31T00:00Z,1,\n", "row 2, column p_mw"),
    ],
)
def test_unclear_values_are_refused_with_the_place_or_the_setting(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_settings_choose_the_columns_and_series(read):
    text = "made,valid,kind,a,b\n" + "".join(
        f"2024-01-30 09:00,2024-01-31 01:00,{kind},{a},0\n" for kind, a in (("x", 5), ("y", 6))
    )
    table = read(
        text, time_columns=["valid"], series_column="kind", load_columns=["A"], series=["Y"]
    )
    assert (table.series, table.p_mw.item()) == (("y",), 6)
    assert table.timestamps[0] == np.datetime64("2024-01-31T01:00")


def test_total_without_a_telling_name_is_found_by_its_numbers(read):
    text = hourly("a,b,Texas", "500,600,1100", "550,580,1130", "510,700,1210")
    table = read(text)
    assert table.series == ("a", "b")
    assert "Texas equals the sum" in table.warnings[0]
    assert read(text, totals=[]).series == ("a", "b", "Texas")


def test_parts_that_miss_their_total_are_used_with_a_warning(read):
    table = read(hourly("a,b,total", "50,60,110", "50,60,150"))
    assert table.total_mw.tolist() == [110, 110]
    assert "at 1 of 2 times" in table.warnings[0]


def test_summary_rows_and_notes_are_passed_over(read):
    text = "date,hour,a,b\n,,-,-\n2024-01-31,24,5,6\n2024-01-31,Total,5,6\n\n# checked\n"
    table = read(text + "date,hour,a,b\n2024-02-01,1,7,8\nAverage,,6,7\nSource: ours\n")
    assert table.total_mw.tolist() == [11, 15]


def test_short_gap_is_interpolated_and_a_long_one_drops_its_snapshots(read):
    table = read(hourly("a,b", "1,1", ",1", "3,1", "n/a,1", "-,1", ",1", "7,1", "8,1"))
    assert table.p_mw[:, 0].tolist() == [1, 2, 3, 7, 8]
    assert table.filled.tolist() == [False, True, False, False, False]
    interpolated, dropped, gap = table.warnings
    assert "interpolated 1" in interpolated
    assert "left out 3" in dropped
    assert "2024-01-31 03:00 UTC to 2024-01-31 06:00 UTC" in gap


def test_last_of_two_disagreeing_rows_counts(read):
    text = hourly("load", "5", "6", "7")
    assert not read(text + "2024-01-31T01:00Z,6\n").warnings
    table = read(text + "2024-01-31T01:00Z,9\n")
    assert table.total_mw.tolist() == [5, 9, 7]
    assert "disagree at 2024-01-31 01:00" in table.warnings[0]


def test_rows_that_all_disagree_are_not_taken_for_duplicates(read):
    text = hourly("load,type", *["5,x"] * 3) + hourly("load,type", *["6,y"] * 3)
    with pytest.raises(InputError, match=r"loads\.series_column"):
        read(text)


def test_spike_is_reported_and_smoothed_only_for_training(read):
    table = read(hourly("a,b", *(f"{900 if hour == 9 else 100 + hour},-4" for hour in range(24))))
    assert table.p_mw[9].tolist() == [900, -4]
    assert "1 spike: a goes 108.0, 900.0, 110.0" in table.warnings[0]
    assert without_spikes(table, LoadSettings()).p_mw[:, 0].tolist() == list(range(100, 124))
    assert without_spikes(table, LoadSettings(spikes="keep")).p_mw[9, 0] == 900
