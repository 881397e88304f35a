import numpy as np
import pytest

from opfcore.errors import InputError

CHICAGO = "America/Chicago"


def rows(header, stamps):
    return "\n".join([f"{header},load", *(f"{s},{100 + n}" for n, s in enumerate(stamps))])


def starts(table):
    return [str(moment) for moment in table.timestamps.astype("datetime64[m]")]


def hours_from(first, count, minutes=60):
    return [str(np.datetime64(first) + np.timedelta64(n * minutes, "m")) for n in range(count)]


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-31T13:00:00.000Z", "2024-01-31 07:00-06:00", "2024-01-31T18:30+0530",
        "2024/1/31 13:00", "31.01.2024 13:00", "31.01.24 13:00 Uhr", "31/01/2024 13:00",
        "1/31/2024 1:00:00 PM", "1/31/24 1 p.m.", "31-Jan-24 13:00", '"January 31, 2024 1:00 PM"',
        "Wed 31 Jan 2024 13:00 GMT", "2024-01-31 08:00 EST", "202401311300", "20240131T130000Z",
        "45322.54167", "1706706000", "1706706000000", "2024-01-31 13:00 - 2024-01-31 14:00",
        "2024-01-31T13:00Z/2024-01-31T14:00Z", "2024-01-31 12:59:59.997", "2024-01-31T13",
    ],
)  # fmt: skip
def test_one_moment_in_many_spellings(read, stamp):
    assert starts(read(rows("time", [stamp]), stamps="beginning")) == ["2024-01-31T13:00"]


@pytest.mark.parametrize(
    ("header", "stamps", "minutes"),
    [
        ("date,hour", [f"2024-01-31,{h}" for h in range(1, 25)], 60),
        ("date,hour", [f"2024-01-31,{h}" for h in range(24)], 60),
        ("date,hour", [f"20240131,{h:02}00" for h in range(1, 25)], 60),
        ("date,time", [f"2024-01-31,{h}:00" for h in range(1, 25)], 60),
        ("date,time", [f"2024-01-31,{h:02}:00-{h + 1:02}:00" for h in range(24)], 60),
        ("date,time", [f"45322,{h / 24:.6g}" for h in range(24)], 60),
        (
            "date,time",
            [f"2024-01-31,{(h - 1) % 12 + 1}:00 {'AP'[h // 12]}M" for h in range(24)],
            60,
        ),
        ("date,hour", [f"{'' if h else '2024-01-31'},{h}" for h in range(24)], 60),
        ("date,HE", ["2024-01-31,HE1", "2024-01-31,HE2"], 60),
        ("interval end", ["2024-01-31 00:15", "2024-01-31 00:30"], 15),
        (
            "end,start",
            ["2024-01-31 00:30,2024-01-31 00:00", "2024-01-31 01:00,2024-01-31 00:30"],
            30,
        ),
        ("date,settlement period", [f"2024-01-31,{n}" for n in range(1, 49)], 30),
        ("year,month,day,period", [f"2024,1,31,{n}" for n in range(1, 289)], 5),
        ("year,month,day,hour,minute", ["2024,1,31,0,0", "2024,1,31,0,10"], 10),
        ("date,hour,interval", [f"2024-01-31,{h},{n}" for h in (1, 2) for n in (1, 2, 3, 4)], 15),
        ("time (UTC+1)", ["2024-01-31 01:00", "2024-01-31 02:00"], 60),
        ("time,time zone", ["2024-01-31 01:00,Europe/Oslo", "2024-01-31 02:00,Europe/Oslo"], 60),
    ],
)
def test_day_starts_at_midnight_however_its_intervals_are_named(read, header, stamps, minutes):
    table = read(rows(header, stamps))
    assert starts(table) == hours_from("2024-01-31T00:00", len(stamps), minutes)
    assert table.interval == np.timedelta64(minutes, "m")
    assert table.total_mw.tolist() == list(range(100, 100 + len(stamps)))


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("date,time", ["00:00", "01:00", "01:00", "02:00"]),
        ("date,hour ending", ["01:00", "02:00", "02:00", "03:00"]),
        ("date,hour ending", ["01:00", "01:00", "02:00", "03:00"]),
        ("date,hour ending", ["1", "2", "2*", "3"]),
        ("date,hour", [str(hour) for hour in range(1, 26)]),
        ("date,hour", [str(hour) for hour in (1, 2, *range(2, 25))]),
        ("date,time,is_dst", ["00:00,1", "01:00,1", "01:00,0", "02:00,0"]),
        ("date,time,tz", ["00:00,CDT", "01:00,CDT", "01:00,CST", "02:00,CST"]),
    ],
)
@pytest.mark.parametrize("newest_first", [False, True])
def test_repeated_hour_becomes_two(read, header, times, newest_first):
    first, *lines = rows(header, [f"2021-11-07,{time}" for time in times]).split("\n")
    table = read("\n".join([first, *lines[:: -1 if newest_first else 1]]), timezone=CHICAGO)
    assert starts(table) == hours_from("2021-11-07T05:00", len(times))
    assert table.total_mw.tolist() == list(range(100, 100 + len(times)))


@pytest.mark.parametrize("hours", [(1, 2, *range(4, 25)), (1, *range(3, 25)), range(1, 24)])
def test_short_day_has_23_hours_in_a_row(read, hours):
    table = read(rows("date,hour ending", [f"2021-03-14,{h}" for h in hours]), timezone=CHICAGO)
    assert starts(table) == hours_from("2021-03-14T06:00", 23)


def test_fifty_periods_fill_the_long_day(read):
    text = rows("date,period", [f"2021-10-31,{n}" for n in range(1, 51)])
    assert starts(read(text, timezone="Europe/London")) == hours_from("2021-10-30T23:00", 50, 30)


@pytest.mark.parametrize(
    ("header", "stamps", "settings", "message"),
    [
        (
            "time",
            ["2021-11-07 00:00", "2021-11-07 01:00"],
            {"timezone": CHICAGO},
            "row 3: 2021-11-07 01:00 happens twice",
        ),
        (
            "time",
            ["2021-03-14 01:00", "2021-03-14 02:00"],
            {"timezone": CHICAGO},
            "row 3: 2021-03-14 02:00 does not exist",
        ),
        (
            "date,hour",
            [f"2021-03-14,{h}" for h in range(1, 25)],
            {"timezone": CHICAGO},
            "does not exist",
        ),
        (
            "time",
            ["2021-11-07 00:00", "2021-11-07 01:00", "2021-11-07 01:00"],
            {},
            "summer time.*--timezone",
        ),
        (
            "time",
            ["01/02/2024 00:00", "01/02/2024 01:00"],
            {},
            "month first or day first.*loads.date_order",
        ),
        ("time", ["13/01/2024 00:00", "01/14/2024 01:00"], {}, "is no date"),
        ("time", ["2023-02-28 00:00", "2023-02-29 00:00"], {}, "row 3: 2023-02-29 is no date"),
        (
            "time",
            ["2024-01-31 00:00", "2024-01-31 1x:00", "2024-01-31 02:00"],
            {},
            "row 3.*not a time",
        ),
        ("time", ["2024-01-31 00:00", "noon"], {}, "row 3.*not a time"),
        ("time", ["noon", "2024-01-31 00:00"], {}, "row 2.*not a time"),
        ("time", ["2024-01-31 00:00Z", "2024-01-31 01:00"], {}, "row 3: this stamp has no offset"),
        ("date,hour", ["2024-01-31,24", "2024-01-31,25"], {}, "row 3: that day has no hour"),
        ("date,period", ["2024-01-31,1", "2024-01-31,2"], {}, "loads.interval_minutes"),
        ("made,valid", ["2024-01-30 09:00,2024-01-31 01:00"], {}, "loads.time_columns"),
    ],
)
def test_unclear_time_is_refused_with_the_place_or_the_setting(
    read, header, stamps, settings, message
):
    with pytest.raises(InputError, match=message):
        read(rows(header, stamps), **settings)


def test_date_order_comes_from_the_setting_or_from_days_in_a_row(read):
    text = rows("time", ["01/02/2024 23:00", "02/02/2024 00:00"])
    guessed = read(text, timezone="UTC")
    assert starts(guessed)[0] == "2024-02-01T23:00"
    assert "loads.date_order" in guessed.warnings[0]
    assert starts(read(text, date_order="mdy"))[0] == "2024-01-02T23:00"


def test_stamps_that_may_be_endings_are_pointed_out(read):
    text = rows("time", hours_from("2024-01-31T01:00", 24))
    assert "loads.stamps" in read(text, timezone="UTC").warnings[0]
    assert starts(read(text, stamps="ending"))[0] == "2024-01-31T00:00"


def test_energy_is_refused_when_the_step_changes_part_way(read):
    stamps = hours_from("2024-01-30T00:00", 24) + hours_from("2024-01-31T00:00", 24, 15)
    assert starts(read(rows("time", stamps))) == stamps
    with pytest.raises(InputError, match="no one step"):
        read(rows("time", stamps), units="MWh")
