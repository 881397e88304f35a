"""Tables with a row for each day and a column for each hour."""

import numpy as np
import pytest

from opfcore.errors import InputError
from tests.inputs.made_up import advised

HOURS = range(1, 25)
HE = [f"HE{hour}" for hour in HOURS]


def days(names, *rows, first="date"):
    return "\n".join(",".join(map(str, row)) for row in [[first, *names], *rows])


def starts(first, count, minutes=60):
    return np.datetime64(first) + np.arange(count) * np.timedelta64(minutes, "m")


@pytest.mark.parametrize(
    "names",
    [
        *([form.format(hour) for hour in HOURS] for form in (
            "{}", "h{}", "HE {:02}", "Hour Ending {}", "{}시", "Stunde {}", "{:02}:00", "{:02}00",
            "MW{}", "load_h{} (MW)", "Godz. {}", "{}h",
        )),
        *([form.format(hour - 1, hour) for hour in HOURS] for form in (
            "{}", "HB{}", "{}:00", "{:02}:00:00", "{}-{}", "{:02}:00 - {:02}:00",
        )),
        [f"{hour % 24:02}:00" for hour in HOURS],
        [f"{(hour - 1) % 12 + 1} {'AP'[hour // 12]}M" for hour in range(24)],
        [f"SP{period}" for period in range(1, 49)],
        [f"{n // 2}:{n % 2 * 30:02}" for n in range(1, 49)],
        [f"{n // 4}:{n % 4 * 15:02}" for n in range(96)],
    ],
    ids=lambda names: f"{names[0]} to {names[-1]}",
)  # fmt: skip
def test_columns_become_the_intervals_of_each_day(read, names):
    count = len(names)
    loads = 21_000 + np.arange(2 * count).reshape(2, -1)
    rows = ([f"2024-01-{30 + n}", *row, sum(row), 24] for n, row in enumerate(loads.tolist()))
    table = read(days([*names, "Total", "Peak hour"], *rows))
    assert table.p_mw.ravel().tolist() == loads.ravel().tolist()
    assert (table.timestamps == starts("2024-01-30", 2 * count, 1440 // count)).all()


@pytest.mark.parametrize("label", ["zone_id", "Utility"])
def test_rows_may_name_their_series_and_their_kind(read, label):
    names = {"zone_id": ("1", "2"), "Utility": ("Ash", "Elm")}[label]
    rows = [
        [f"2024,1,31,{name},{kind}", *[size * factor] * 24]
        for name, size in zip(names, (5, 7), strict=True)
        for kind, factor in (("Load", 1), ("Temperature", 3))
    ]
    table = read(days(HE, *rows, first=f"year,month,day,{label},type"))
    assert (table.series, table.p_mw.tolist()) == (names, [[5, 7]] * 24)


def test_hour_of_the_peak_is_not_the_time_of_the_row(read):
    table = read(days([*HE, "Max", "Hour"], ["2024-01-31", *HOURS, 24, 24]))
    assert table.total_mw.tolist() == list(HOURS)


def test_day_that_is_not_over_keeps_its_step(read):
    names = [f"P{period}" for period in range(1, 49)]
    table = read(days(names, ["2024-01-31", *[5] * 24, *[""] * 24]), units="MWh")
    assert (table.timestamps == starts("2024-01-31", 24, 30)).all()
    assert set(table.total_mw) == {10}


@pytest.mark.parametrize("filler", ["", 0])
@pytest.mark.parametrize("skipped", [2, 3, 24])
def test_short_day_leaves_one_column_unused(read, filler, skipped):
    loads = list(range(100, 123))
    row = ["2021-03-14", *loads[: skipped - 1], filler, *loads[skipped - 1 :], filler]
    table = read(days([*HE, "HE25"], row), timezone="America/Chicago")
    assert table.total_mw.tolist() == loads
    assert (table.timestamps == starts("2021-03-14T06:00", 23)).all()


@pytest.mark.parametrize(
    "names",
    [[*HE, "HE25"], [*HE[:2], "HE2X", *HE[2:]], ["1", "2A", "2B", *map(str, range(3, 25))]],
)
def test_long_day_has_a_25th_column(read, names):
    table = read(days(names, ["2021-11-07", *range(100, 125)]), timezone="America/Chicago")
    assert table.total_mw.tolist() == list(range(100, 125))
    assert (table.timestamps == starts("2021-11-07T05:00", 25)).all()


def test_bad_cell_is_named_by_its_row_and_column(read):
    with pytest.raises(InputError, match="row 3, column HE24: 'oops'"):
        read(days(HE, ["2024-01-30", *[5] * 24], ["2024-01-31", *[5] * 23, "oops"]))


def test_two_sets_of_hours_are_told_apart_by_name_or_by_the_setting(read):
    def both(one, other):
        names = [f"{name} h{hour}" for name in (one, other) for hour in HOURS]
        return days(names, ["2024-01-31", *[70] * 24, *[5] * 24])

    assert read(both("price", "load")).total_mw.tolist() == [5] * 24
    with pytest.raises(InputError, match=r"first column of the load with loads\.load_columns"):
        read(both("x", "y"))
    assert read(both("x", "y"), load_columns=["y h1"]).total_mw.tolist() == [5] * 24


def test_24_buses_are_not_hours(read):
    hourly = days(HOURS, *([f"2024-01-31 0{hour}:00", *HOURS] for hour in (0, 1)), first="time")
    assert read(hourly).p_mw.shape == (2, 24)
    assert read(days(HOURS, ["2024-01-31T00:00Z", *HOURS], first="timestamp")).p_mw.shape == (1, 24)
    daily = days(HOURS, ["2024-01-30", *HOURS], ["2024-01-31", *HOURS])
    (settings,) = advised(read(daily, timezone="UTC").warnings[0])
    assert read(daily, **settings).p_mw.shape == (2, 24)
