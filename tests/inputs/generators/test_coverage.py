"""Which value holds when, and which times the files cover."""

import os

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.generators.read import read_generators
from opfcore.problem.snapshots import Snapshots
from tests.inputs.one_day import at, write

WIND = "time,Wind|@00:00,5|@01:00,6"
COMMITMENT = "time,Coal|@00:00,1|@01:00,1|@02:00,1"


def test_value_holds_until_that_units_next_in_any_order_of_snapshots(units):
    table = units(p_max_mw="time,1,2|@00:00,50,5|@01:00,,6|@02:00,70,")
    assert table.apply(at("02:55")).p_max_mw[:, :2].tolist() == [[70, 6]]
    got = table.apply(at("01:00", "00:55", "01:00"))
    assert got.p_max_mw[:, :2].tolist() == [[50, 6], [50, 5], [50, 6]]


def test_trip_in_another_file_lasts_until_the_next_value(units):
    table = units("timestamp,generator,status|@00:20,Coal,0", status=COMMITMENT)
    assert table.apply(at("00:15", "00:20", "01:00")).status[:, 0].tolist() == [True, False, True]


def test_span_ends_with_the_last_interval(units):
    table = units(p_max_mw=WIND)
    times = at("2024-03-12T23:55", "00:00", "01:55", "02:00").timestamps
    assert table.covers(times).tolist() == [False, True, True, False]
    assert (table.span, table.interval) == ((times[1], times[3]), np.timedelta64(1, "h"))


def test_series_that_ends_is_not_held_though_another_file_goes_on(units):
    with pytest.raises(InputError, match=r"p_max_mw.csv covers.*\(Wind\).*02:30 UTC. Add rows"):
        units(p_max_mw=WIND, status=COMMITMENT).apply(at("02:30"))


def test_offer_that_is_given_once_holds_while_other_files_go_on(units):
    table = units(marginal_cost="time,Coal|@00:00,3", status=COMMITMENT)
    assert table.apply(at("02:30")).costs.polynomial[0, 0, 1] == 3 * 50


def test_date_alone_covers_its_whole_day_of_25_hours(units):
    table = units(cost_factor="date,Coal|2024-11-03,2", zone="America/Chicago")
    assert table.span == (np.datetime64("2024-11-03T05:00"), np.datetime64("2024-11-04T06:00"))


def test_files_with_no_time_in_common_are_refused(units):
    with pytest.raises(InputError, match="no time in common"):
        units(p_max_mw=WIND, status="time,1|@05:00,1|@06:00,1")


def test_gap_in_a_series_gets_a_warning(units):
    (warning,) = units(p_max_mw=f"{WIND}|@02:00,7|@09:00,8").warnings
    assert "no rows between 2024-03-13 02:00 and 2024-03-13 09:00" in warning


def test_newer_file_replaces_values_with_a_warning(tmp_path, small):
    os.utime(write(tmp_path / "b.csv", WIND), (0, 0))
    write(tmp_path / "a.csv", "time,Wind|@01:00,9")
    table = read_generators([f"p_max_mw={tmp_path}"], small, TableSettings(timezone="UTC"))
    assert table.apply(at("00:00", "01:00")).p_max_mw[:, 1].tolist() == [5, 9]
    assert table.warnings == (f"{tmp_path / 'a.csv'} is newer and replaces 1 earlier values.",)


def test_snapshots_need_time_stamps(units):
    with pytest.raises(InputError, match="needs snapshots with time stamps"):
        units(p_max_mw=WIND).apply(Snapshots.untimed(*np.zeros((2, 1, 4))))
