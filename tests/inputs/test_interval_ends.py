"""Which end a stamp marks, what is no date, and files that pass over a change of the clocks."""

import pytest

from opfcore.errors import InputError
from tests.inputs.made_up import advised
from tests.inputs.test_time import CHICAGO, hours_from, rows, starts


@pytest.mark.parametrize(
    ("header", "form"),
    [
        *((name, "2024-01-31 0{0}:00") for name in (
            "IntervalEnd", "TimeEndUTC", "period_ending", "EndDateTime", "Date de fin", "Zeit bis",
            "Fecha fin", "終了時刻", "Times are hour ending\ntime",
        )),
        ("Start date,Hour ending", "2024-01-31,{0}:00"),
        ("Local,UTCIntervalEnd", "2024-01-31 1{0}:00,2024-01-31 0{0}:00"),
        ("Interval,Interval end", "2024-01-31 0{0}:00,2024-01-31 0{0}:00"),
        ("datetime,HE", "2024-01-31 0{0}:00,{0}"),
        ("datetime,HE", "2024-01-31 0{1}:00,{0}"),
        ("time,end", "2024-01-31 0{1}:00,2024-01-31 0{0}:00"),
        ("Report for the period ending 31 January\ntime", "2024-01-31 0{1}:00"),
    ],
)  # fmt: skip
def test_header_that_says_end_is_believed(read, header, form):
    table = read(rows(header, [form.format(hour + 1, hour) for hour in range(3)]))
    assert starts(table) == hours_from("2024-01-31T00:00", 3)


def test_local_time_beside_utc_names_the_zone_of_the_days(read):
    text = rows("time_utc,time_cpt", ["2024-01-31 06:00,2024-01-31 00:00"])
    assert read(text).timezone == CHICAGO
    assert "days run from midnight UTC" in read(text.replace("cpt", "local")).warnings[0]


@pytest.mark.parametrize(
    "name",
    [
        "Day ahead forecast",
        "Real time",
        "Same day last week",
        "Daytime",
        "Today",
        "East End",
        "Tag Nord",
    ],
)
def test_loads_the_size_of_excel_dates_are_no_dates(read, name):
    with pytest.raises(InputError, match="but no date"):
        read(f"Time,{name},Demand\n00:00,24500,24300\n00:05,24500,24290\n")


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time", [" 01:00", " 2A:00", " 2B:00", " 03:00"]),
        ("time", [" 01:00:00", " 02a:00:00", " 02b:00:00", " 03:00:00"]),
        ("date,time", [",01:00", ",02:00 A", ",02:00 B", ",03:00"]),
        ("date,time", [",01:00-2A:00", ",2A:00-2B:00", ",2B:00-03:00", ",03:00-04:00"]),
        ("date,hour", [",2", ",3A", ",3B", ",4"]),
        ("date,hour", [",2", ",2A", ",3", ",4"]),
    ],
)
def test_repeated_hour_may_be_marked_a_and_b(read, header, times):
    first, *lines = rows(header, [f"2023-10-29{time}" for time in times]).split("\n")
    table = read("\n".join([first, *lines[::2], *lines[1::2]]), timezone="Europe/Madrid")
    assert starts(table) == hours_from("2023-10-28T23:00", 4)
    assert table.total_mw.tolist() == [100, 101, 102, 103]


@pytest.mark.parametrize("zero", ["0", "0.00", "0E-8"])
def test_zero_in_the_skipped_hour_is_no_load(read, zero):
    loads = [5, 6, zero, zero, 7]
    times = hours_from("2021-03-14T01:00", 5, 30)
    text = "\n".join(["time,load", *map("{},{}".format, times, loads)])
    table = read(text, timezone=CHICAGO)
    assert (starts(table), table.total_mw.tolist()) == (
        hours_from("2021-03-14T07:00", 3, 30),
        [5, 6, 7],
    )
    assert "row 4: left out" in table.warnings[0]


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [("2021-03-14", [1, 2, 4, 5], "T06:00"), ("2021-11-07", [1, 2, 2, 3], "T05:00")],
)
def test_change_of_the_clocks_shows_that_stamps_are_ends(read, day, hours, first):
    table = read(rows("time", [f"{day} 0{hour}:00" for hour in hours]), timezone=CHICAGO)
    assert starts(table) == hours_from(day + first, 4)
    assert "ends of intervals" in table.warnings[0]


@pytest.mark.parametrize("day", ["2021-03-14", "2021-11-07"])
def test_each_advice_on_a_day_of_24_hours_reads_summer_as_it_says(read, day):
    text = rows("time", [*hours_from(f"{day}T00:00", 5), "2021-07-01 12:00"])
    with pytest.raises(InputError) as refusal:
        read(text, timezone=CHICAGO)
    standard_time, on_the_clock = advised(refusal.value)
    assert "2021-07-01T18:00" in starts(read(text, **standard_time))
    assert "2021-07-01T17:00" in starts(read(text, timezone=CHICAGO, **on_the_clock))


def test_file_that_skips_an_hour_in_spring_is_never_sent_to_a_fixed_offset(read):
    stamps = ["2021-03-14 01:00", "2021-03-14 03:00", *hours_from("2021-11-07T00:00", 3)]
    table = read(rows("time", stamps), timezone=CHICAGO)
    assert starts(table)[2:] == ["2021-11-07T05:00", "2021-11-07T06:00", "2021-11-07T08:00"]
    assert "the file has it once" in table.warnings[0]
