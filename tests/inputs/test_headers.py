"""Dates and headers that are not where they usually are, or not there at all."""

import io
from datetime import datetime

import numpy as np
import openpyxl
import pytest

from opfcore.errors import InputError
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.generators.read import read_generators
from tests.inputs.test_time import hours_from, rows, starts

DAYS = ["2024-01-30", "2024-01-31"]
HOURS = [*range(1, 24), 0]


def in_order(table, count, minutes=60):
    assert starts(table) == hours_from("2024-01-30T00:00", count, minutes)
    assert table.total_mw == pytest.approx(100 + np.arange(count))


def workbook(cells):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in cells:
        book.active.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("header", "times", "minutes"),
    [
        ("time", [f" {hour}:00" for hour in HOURS], 60),
        ("time", [f" {hour % 12 or 12}:00 {'AP'[hour // 12]}M" for hour in HOURS], 60),
        ("date,hour", [f",{hour}" for hour in HOURS], 60),
        ("date,time", [f",{hour:02}00" for hour in HOURS], 60),
        ("date,time", [f",{n // 4 % 24}:{n % 4 * 15:02}" for n in range(1, 97)], 15),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_midnight_that_comes_last_ends_its_date(read, header, times, minutes, step):
    first, *lines = rows(header, [day + time for day in DAYS for time in times]).split("\n")
    table = read("\n".join([first, *lines[::step]]), timezone="UTC")
    in_order(table, len(lines), minutes)
    assert "24:00" in table.warnings[0]


def test_closing_midnight_is_found_in_each_series_and_in_the_units_files(read, small, tmp_path):
    lines = [f"{DAYS[0]} {hour}:00,{n},{(hour or 24) + n}" for n in (1, 2) for hour in HOURS]
    table = read("\n".join(["time,bus,mw", *lines]))
    assert table.p_mw[:, 0].tolist() == list(range(2, 26))
    (path := tmp_path / "units.csv").write_text("\n".join(["time,generator,p_max_mw", *lines[24:]]))
    times = read_generators([path], small, TableSettings()).readings[0].time
    assert "interval ending" in times


def test_midnight_stays_where_the_order_shows_nothing(read):
    first, *lines = rows("time", hours_from("2024-01-30T00:00", 48)).split("\n")
    for order in (lines[::-1], lines[1::2] + lines[::2], [*lines, lines[24]]):
        in_order(read("\n".join([first, *order])), 48)
    # The first series lacks its first value, so the next one's midnight comes after its 23:00.
    lines = [f"{DAYS[0]} {hour}:00,{n},{hour + n}" for n in (1, 2) for hour in range(2 - n, 24)]
    table = read("\n".join(["time,bus,mw", *lines]))
    assert (starts(table)[0], table.p_mw[0].tolist()) == ("2024-01-30T01:00", [2, 3])


def test_trading_day_that_keeps_its_date_after_midnight_is_refused(read):
    with pytest.raises(InputError, match="row 20: the time passes midnight, and the date stays"):
        read(rows("time", [f"{DAYS[0]} {hour % 24}:00" for hour in range(6, 30)]))


@pytest.mark.parametrize(
    "form",
    [
        "30-Jan-2024 {0:02}:00:00,DEMAND,ALL,{1}",
        "30.01.2024;{0:02}:00;{1},0",
        "20240130{0:02}\t{1}",
        "{1}000,kW,2024-01-30T{0:02}:00Z",
        "2024-01-30 {0:02}:00,DEMAND,{1}\n2024-01-30 {0:02}:00,WIND,55",
    ],
)
@pytest.mark.parametrize("title", ["", "Our load\n\n"])
def test_one_column_of_numbers_needs_no_header(read, form, title):
    table = read(title + "\n".join(form.format(hour, 100 + hour) for hour in range(24)))
    in_order(table, 24)
    assert "the header is missing" in table.warnings[0]


@pytest.mark.parametrize(
    "form", ["2024-01-30 0{0}:00,5,9{0}", "170657{0}800,90", "2024,1,30,{0},90"]
)
def test_several_columns_of_numbers_need_a_header(read, form):
    with pytest.raises(InputError, match="the header is missing, since row 1 holds data"):
        read("\n".join(form.format(hour) for hour in range(5)))


def test_units_always_need_a_header(small, tmp_path):
    (path := tmp_path / "units.csv").write_text("2024-01-30 00:00,Wind,5\n")
    with pytest.raises(InputError, match="the header is missing"):
        read_generators([path], small, TableSettings())


def half_hours(form):
    def clock(n):
        return n // 2, n % 2 * 30

    return "\n".join(
        form.format(day=30 + n // 48, period=n % 48 + 1, start=clock(n % 48), end=clock(n % 48 + 1))
        + f",{(100 + n) * 500}"
        for n in range(96)
    )


BANNER = "更新日,更新時間\n{},0:13:11\n日付,コマ,自,需要(kWh)"
START, END = "{start[0]}:{start[1]:02}", "{end[0]}:{end[1]:02}"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("日付,コマ,時間帯_自,時間帯_至,需要(kWh)", f"202401{{day}},{{period}},{START},{END}"),
        ("日付,時間帯_至,時間帯_自,需要(kWh)", f"202401{{day}},{END},{START}"),
        (BANNER.format("20240201"), f"202401{{day}},{{period}},{START}"),
        (BANNER.format("2024/02/01"), f"2024/01/{{day}},{{period}},{START}"),
        ("일자,구간,수요(kWh)", "202401{day},{period}"),
        ("일자,구간,수요(kWh)", "202401{day}.0,{period}.0"),
        ("Päivä,Klo,Fen [kWh]", "202401{day},{start[0]:02}{start[1]:02}"),
        ("年月日,時刻,需要(kWh)", "202401{day},{start[0]}時{start[1]}分"),
        ("Hetki,Fen [kWh]", "202401{day}{start[0]:02}{start[1]:02}"),
    ],
)  # fmt: skip
def test_dates_and_periods_in_digits_need_no_known_name(read, header, form):
    table = read(f"{header}\n{half_hours(form)}", timezone="UTC")
    in_order(table, 96, 30)
    assert not table.warnings


@pytest.mark.parametrize(
    ("name", "page"),
    [("エリア需要", "cp932"), ("用电负荷", "gbk"), ("전력수요", "cp949"), ("Нагрузка", "cp1251")],
)
def test_code_page_is_the_one_in_which_a_name_says_load(read, name, page):
    table = read(f"time,{name}\n2024-01-30T00:00Z,100".encode(page))
    assert table.series == (name,)
    assert page in table.warnings[0]


def test_loads_and_meters_that_look_like_dates_are_none(read):
    table = read("time,20240131,20240201\n2024-01-30T00:00Z,20240101,20230505")
    assert (table.series, table.p_mw[0, 0]) == (("20240131", "20240201"), 20240101)


@pytest.mark.parametrize("form", ["{0:02} - {1:02}", "{0}-{1}", "{0:02}:00", "{1:02}:00", "H{1}"])
@pytest.mark.parametrize("saved", ["text", "workbook"])
def test_date_in_the_corner_of_each_header_is_that_of_its_rows(read, form, saved):
    cells = [["Consumption in MWh/h"], ["Last updated 2024-02-02"]]
    for day in (0, 1):
        date = datetime(2024, 1, 30 + day) if saved == "workbook" else f"{30 + day}.01.2024"
        cells.append([date, "East", "West"])
        cells += [[form.format(n, n + 1), 60 + 24 * day + n, 40] for n in range(24)]
        cells.append(["Sum", 9999, 960])
    text = "\n".join(",".join(map(str, row)) for row in cells)
    in_order(read(workbook(cells) if saved == "workbook" else text), 48)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Printed 2024-02-02\nHours,East,West", "{0:02} - {1:02}"),
        ("2024-02-02,Report\ntime,East,West", "{0:02}:00"),
        ("Hour,2024-01-30,2024-01-31", "{1}"),
        ("2024-01-30,East,West", "{1}"),
    ],
)
def test_date_that_may_not_be_that_of_the_rows_is_not_taken(read, header, form):
    lines = (f"{form.format(n, n + 1)},60,40" for n in range(24))
    with pytest.raises(InputError, match="no date in its rows"):
        read("\n".join([header, *lines]))


def test_first_row_with_a_damaged_date_is_no_header(read):
    text = "日付,時刻,需要\nNaN,0:00,100\n20240130,1:00,101\n20240130,2:00,102"
    with pytest.raises(InputError, match=r"row 2: 'NaN', '0:00' is not a time"):
        read(text)


def test_day_that_has_lost_its_times_is_not_read_as_its_last_row(read):
    with pytest.raises(InputError, match="no time of day"):
        read(rows("date", [DAYS[0]] * 24))
