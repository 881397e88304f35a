from datetime import date

import numpy as np
import pytest

from opfcore.inputs.loads.drift import drift
from opfcore.inputs.loads.window import day_bounds, history_bounds, missing_hours
from opfcore.problem.snapshots import Snapshots

CHICAGO = "America/Chicago"


@pytest.mark.parametrize(
    ("day", "zone", "start", "hours"),
    [
        (date(2021, 3, 14), CHICAGO, "2021-03-14T06", 23),
        (date(2021, 11, 7), CHICAGO, "2021-11-07T05", 25),
        (date(2021, 9, 5), "America/Santiago", "2021-09-05T04", 23),  # it has no midnight
    ],
)
def test_day_follows_the_local_clock_and_history_stops_at_it(day, zone, start, hours):
    start = np.datetime64(start)
    assert day_bounds(day, zone) == (start, start + hours)
    assert history_bounds(day, zone, 2) == (start - 48, start)


def test_missing_hours_are_named_on_the_local_clock(read):
    hours = [hour for hour in range(7, 24) if hour != 12]
    table = read("time,load\n" + "".join(f"2024-01-31T{hour:02}:00Z,5\n" for hour in hours))
    assert missing_hours(table, *day_bounds(date(2024, 1, 31), CHICAGO), CHICAGO) == [
        "2024-01-31 00:00 CST to 2024-01-31 01:00 CST",
        "2024-01-31 06:00 CST to 2024-01-31 07:00 CST",
        "2024-01-31 18:00 CST to 2024-02-01 00:00 CST",
    ]


def test_drift_tells_level_from_shape():
    window = np.array([[40.0, 40], [60, 60]])
    actual = np.array([[66.0, 44], [78, 52]])
    figures = drift(Snapshots.untimed(window, window), Snapshots.untimed(actual, actual))
    assert figures == pytest.approx(
        {
            "mean_change_pct": 20,
            "peak_change_pct": 100 / 12,
            "outside_share": 0.5,
            "shape_change_pct": 10,
        }
    )
