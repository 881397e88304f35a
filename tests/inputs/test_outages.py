import numpy as np
import pandas as pd
import pytest

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.from_arrays import with_operations
from opfcore.inputs.outages import read_outages
from tests.inputs.one_day import at, write

HEADER = "start,end,branch,generator,rating_mva,planned"


@pytest.fixture
def outages(tmp_path, small):
    def read(rows, zone="UTC"):
        path = write(tmp_path / "outages.csv", rows)
        return read_outages([path], small, TableSettings(), default_timezone=zone)

    return read


def test_outage_includes_its_start_and_not_its_end(outages):
    got = outages("start,end,branch|@01:00,@02:00,3").apply(at("00:55", "01:00", "01:55", "02:00"))
    assert got.closed[:, 2].tolist() == [True, False, False, True]
    assert got.status is got.rating_mva is None


@pytest.mark.parametrize("end", ["", "9999-12-31", "NaT"])
def test_outage_may_have_no_end(outages, end):
    got = outages(f"start,end,generator|@01:00,{end},Wind").apply(at("2030-01-01T00:00"))
    assert got.status.tolist() == [[True, False, False]]


def test_outage_overrules_the_commitment(outages, small):
    committed = with_operations(small, at("00:00", "01:00"), {"status": [0, 1, 1]})
    got = outages("start,generator|@01:00,3").apply(committed)
    assert got.status.tolist() == [[False, True, True], [False, True, False]]


def test_derated_branch_stays_in_at_its_lowest_rating(outages):
    table = outages(f"{HEADER}|@02:00,,1,,40,|@01:00,,1,,70,")
    got = table.apply(at("00:00", "01:00", "02:00"))
    assert (got.rating_mva[:, 0].tolist(), got.closed) == ([100, 70, 40], None)


def test_spreadsheet_reads_on_the_local_clock(outages):
    rows = "Outages||Start;End;Branch;Rating (MVA);Reason|13.03.2024 01:00;13.03.2024 24:00;1;7,5;x"
    got = outages(rows, "Europe/Berlin").apply(at("00:00", "22:55", "23:00"))
    assert got.rating_mva[:, 0].tolist() == [7.5, 7.5, 100]


@pytest.mark.parametrize(("column", "no"), [("planned", "no"), ("Outage type", "Forced")])
def test_nothing_is_known_of_an_unplanned_outage_ahead_of_time(outages, column, no):
    rows = f"start,end,branch,{column}|@05:00,,1,|@05:00,,2,{no}|@01:00,@04:00,3,{no}"
    known = outages(rows).known_before(np.datetime64("2024-03-13T02:00"))
    assert known.apply(at("06:00")).closed.tolist() == [[False, True, False, True]]


def test_between_keeps_the_outages_that_reach_into_it(outages):
    table = outages("start,end,branch|@00:00,@01:00,1|@00:00,,2|@02:00,,3")
    assert len(table.between(*at("01:00", "02:00").timestamps)) == 1
    assert len(table.between(None, None)) == 3


@pytest.mark.parametrize(
    ("columns", "cells", "number"),
    [
        ("from_bus,to_bus", "20,30", 3),
        ("From Bus,To Bus,Circuit", "20.0,5,1", 4),
        ("branch,fbus,tbus", "2,10,20", 2),
        ("branch", "30-10", 1),
        ("bus,unit_id", "10,1", 2),
        ("bus,unit_id", "10,2", 3),
        ("bus,generator", "10,2", 2),
        ("bus,generator", "10,Peaker", 3),
    ],
)
def test_buses_find_the_elements_of_a_case_that_has_no_ids(outages, columns, cells, number):
    assert outages(f"start,{columns}|@01:00,{cells}").rows.element.tolist() == [number - 1]


def test_parallel_branches_are_counted_in_the_cases_order(tmp_path):
    grid = read_grid("case118")  # its rows 66 and 67 both join buses 42 and 49

    def read(circuit):
        path = write(tmp_path / "o.csv", f"start,from_bus,to_bus,circuit|@01:00,49,42,{circuit}")
        return read_outages([path], grid, TableSettings()).rows.element.tolist()

    assert read(2) == [66]
    with pytest.raises(InputError, match="could be any of the circuits 1, 2"):
        read("")


@pytest.mark.parametrize("total", ["Total,,4,120", ",Summe:,,120", ",,Grand total,120"])
def test_row_of_totals_is_no_outage(outages, total):
    table = outages(f"start,end,branch,rating_mva|@01:00,,1,70|@01:00,,3,50|{total}")
    assert table.rows.element.tolist() == [0, 2]


@pytest.mark.parametrize("form", ["csv", "parquet", "twice"])
def test_index_of_pandas_is_left_out(tmp_path, small, form):
    rows = pd.DataFrame({"start": "2024-03-13T01:00Z", "branch": [1, 3]}, index=[[7, 7], [4, 2]])
    path = tmp_path / "outages"
    rows.to_parquet(path) if form == "parquet" else rows.to_csv(path)
    if form == "twice":
        pd.read_csv(path).reset_index().reset_index().to_csv(path)
    assert read_outages([path], small, TableSettings()).rows.element.tolist() == [0, 2]


def test_title_that_speaks_of_interval_ends_gets_a_warning(outages):
    (warning,) = outages("Times are hour ending|start,branch|@01:00,1").warnings
    assert "start is read as the outage's first moment" in warning


def test_file_may_list_no_outage(outages):
    assert not outages(HEADER).apply(at("00:00")).has_operations


def test_outage_of_no_length_gets_a_warning(outages):
    assert "row 2: the outage ends as it starts" in outages("start,end,branch|@,@,1").warnings[0]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (f"{HEADER}|@01:00,,5,,,", "row 2: small has no branch 5.*1 to 4"),
        (f"{HEADER}|@01:00,,,Gas,,", "row 2: small has no generator Gas"),
        (f"{HEADER}|@01:00,@00:00,1,,,", "ends before it starts"),
        (f"{HEADER}|,@00:00,1,,,", "start is empty"),
        (f"{HEADER}|soon,,1,,,", "column start: 'soon' is not a time"),
        (f"{HEADER}|@01:00,,1,1,,", "a branch and a generator"),
        (f"{HEADER}|@01:00,,,,,", "no branch and no generator"),
        (f"{HEADER}|@01:00,,,1,20,", "rating_mva is for branches"),
        (f"{HEADER}|@01:00,,1,,0,", "not above 0"),
        (f"{HEADER}|@01:00,,1,,,perhaps", "neither yes nor no"),
        ("start,bus,unit_id|@01:00,10,4", "no generator bus 10 unit 4. Give its bus and its place"),
        ("generator,start,type|Peak 1,soon,Total", "'soon' is not a time"),
        ("start,branch|@HE02,1", "start is an hour ending"),
        ("start,bus|@01:00,30", "no generator bus 30"),
        ("start,branch,from_bus,to_bus|@01:00,1,10,20", "two ways, which disagree"),
        ("start,branch,rating|@01:00,1,5", "rating is not known. Is it rating_mva?"),
        ("start,end_utc,branch|@01:00,@09:00,1", "do not name the same time zone"),
        ("start date,start time,branch|@,01:00,1", "Make them one column"),
    ],
)
def test_wrong_outage_is_refused(outages, rows, message):
    with pytest.raises(InputError, match=f"outages.csv.*{message}"):
        outages(rows)
