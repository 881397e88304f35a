"""What an outage file leaves of a unit or a branch. Coal runs from 10 to 100 MW."""

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.from_arrays import with_operations
from opfcore.inputs.outages import read_outages
from tests.inputs.one_day import at, write


@pytest.fixture
def outages(tmp_path, small):
    def read(rows):
        path = write(tmp_path / "outages.csv", rows)
        return read_outages([path], small, TableSettings(), default_timezone="UTC")

    return read


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("p_max_mw", "70"),
        ("Pmax", "70"),
        ("AVAILABLE MW AFTER OUTAGE/DERATE", "70"),
        ("AvailableCapacity", "70"),
        ("Derated to (MW)", "70"),
        ("reduction_mw", "30"),
        ("Unavailable capacity [MW]", "30"),
        ("MW out", "30"),
        ("p_max_mw,reduction_mw", "70,30"),
        ("CURTAILMENT MW,RESOURCE PMAX MW,NET QUALIFYING CAPACITY MW", "20,90,85"),
        ("Capacity MW,Outage MW", "90,20"),
        ("Available MW Maximum,Available MW During Outage,MW Reduction Due to Outage", "90,70,20"),
    ],
)
def test_unit_keeps_what_is_left_while_it_is_derated(outages, columns, cells):
    table = outages(f"start,end,generator,{columns}|@01:00,@02:00,Coal,{cells}")
    got = table.apply(at("00:55", "01:00", "02:00"))
    assert got.p_max_mw.tolist() == [[100, 60, 30], [70, 60, 30], [100, 60, 30]]
    assert (got.status, table.warnings) == (None, ())


def test_operators_report_is_read_with_its_full_outages(outages):
    table = outages(
        "STATION LONG NAME,UNIT NAME,SEASONAL MAX MW (HSL),AVAILABLE MW AFTER OUTAGE/DERATE,"
        "MW REDUCTION FROM OUTAGE/DERATE,FUEL TYPE,START,END,RESOURCE ENTITY,COUNTY"
        "|Hill,Coal,95,0,95,COAL,@00:00,@01:00,A,B|Ridge,Wind,60,45,15,WIND,@00:00,,A,B"
    )
    got = table.apply(at("00:00"))
    assert (got.status[0].tolist(), got.p_max_mw[0, 1]) == ([False, True, False], 45)
    assert not table.warnings


@pytest.mark.parametrize(
    ("column", "cell"),
    [("p_max_mw", ""), ("p_max_mw", "0"), ("reduction_mw", "100"), ("Installed MW", "100")],
)
def test_unit_with_nothing_left_is_out(outages, column, cell):
    table = outages(f"start,generator,{column}|@00:00,Coal,{cell}")
    got = table.apply(at("00:00"))
    assert (got.status[0, 0], got.p_max_mw, table.warnings) == (False, None, ())


def test_lowest_of_overlapping_deratings_counts_and_never_raises_a_limit(outages, small):
    table = outages("start,end,generator,p_max_mw|@01:00,@03:00,1,40|@00:00,,1,70|@00:00,,2,50")
    given = {"p_max_mw": [np.nan, 20, np.nan], "p_min_mw": [30, np.nan, np.nan]}
    got = table.apply(with_operations(small, at("00:00", "01:00", "03:00"), given))
    assert got.p_max_mw[:, :2].tolist() == [[70, 20], [40, 20], [70, 20]]
    assert got.p_min_mw[:, 0].tolist() == [30] * 3


def test_fixed_output_falls_to_the_derating(outages, small):
    fixed = with_operations(small, at("00:00"), {"p_mw": [90, np.nan, np.nan]})
    got = outages("start,generator,p_max_mw|@00:00,1,40").apply(fixed)
    assert (got.p_min_mw[0, 0], got.p_max_mw[0, 0]) == (40, 40)


def test_minimum_falls_with_the_derating_and_says_so(outages):
    table = outages("start,end,generator,p_max_mw|@00:00,@01:00,1,4")
    assert table.apply(at("00:00", "01:00")).p_min_mw[:, 0].tolist() == [4, 10]
    assert "row 2: what is left is below the unit's minimum" in table.warnings[0]


def test_unplanned_derating_is_not_known_ahead_of_time(outages):
    table = outages("start,generator,p_max_mw,type|@05:00,1,70,Planned|@05:00,2,20,Unit forced")
    known = table.known_before(np.datetime64("2024-03-13T00:00"))
    assert known.apply(at("06:00")).p_max_mw.tolist() == [[70, 60, 30]]


@pytest.mark.parametrize(
    ("rows", "warning"),
    [
        ("generator,p_max_mw|@00:00,1,100", "row 2: what is left is not below the case's maximum"),
        ("generator,reduction_mw|@00:00,1,30000", "row 2: the reduction is over twice"),
        ("generator,p_max_mw|@00:00,2,0.5", "row 2: the value is at most 1"),
        ("branch,rating_mva|@00:00,1,0.8", "row 2: the value is at most 1"),
        ("generator,reduction_mw|@01:00,1,20|@00:00,1,30", "row 2: the unit has two reductions"),
        ("branch,rating_mva|@00:00,1,-", "row 2: rating_mva has no value, so the branch is out"),
        ("generator,Available MW|@00:00,1,", "row 2: Available MW has no value"),
        ("end,branch,rating_mva|@00:00,n/a,1,n/a", "row 2: rating_mva has no value"),
    ],
)
def test_doubtful_derating_gets_a_warning(outages, rows, warning):
    (found,) = outages(f"start,{rows}").warnings
    assert warning in found


def test_reduction_that_is_repeated_or_follows_another_is_no_doubt(outages):
    rows = "@00:00,@01:00,1,20|@00:00,@01:00,1,20|@01:00,,1,30|@00:30,,2,5"
    table = outages(f"start,end,generator,reduction_mw|{rows}")
    assert table.apply(at("00:00", "01:00")).p_max_mw[:, 0].tolist() == [80, 70]
    assert not table.warnings


def test_file_that_marks_every_empty_cell_is_ordinary(outages):
    table = outages("start,end,branch,generator,rating_mva|@00:00,NA,1,NA,NA|@00:00,NA,3,NA,50")
    got = table.apply(at("00:00"))
    assert (got.closed[0].tolist(), got.rating_mva[0, 2]) == ([False, True, True, True], 50)
    assert not table.warnings


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("start,end,branch,rating_mva|@00:00,,1,n/a", "'n/a' does not say what is left of the br"),
        ("start,end,branch,rating_mva|@00:00,,1,NaN", "'NaN' does not say what is left"),
        ("rating_mva,start,branch|#N/A,@00:00,1", "'#N/A' does not say what is left"),
        ("start,generator,p_max_mw|@00:00,1,NA", "'NA' does not say what is left of the unit"),
        ("start,generator,Reduction (MW)|@00:00,1,n.a.", "does not say what is left of the unit"),
        ("start,generator,p_max_mw|@00:00,1,TBD", "not a usable number"),
        ("start,generator,type|@00:00,1,Derate", "a derating with no p_max_mw"),
        ("start,generator,p_max_mw|@00:00,1,-5", "below 0"),
        ("start,branch,p_max_mw|@00:00,1,50", "MW are for units"),
        ("start,generator,p_max_mw,reduction_mw|@00:00,1,90,20", "does not make the unit's max"),
        ("start,generator,|@00:00,1,50", "column 3 has a number but no name"),
    ],
)
def test_derating_that_is_not_known_is_no_outage(outages, rows, message):
    with pytest.raises(InputError, match=f"row 2.*{message}"):
        outages(rows)


@pytest.mark.parametrize(
    ("column", "advice"),
    [
        ("Derate MW", "could be what is left of the unit or what it loses"),
        ("Capacity", "could be what is left of the unit or what it loses"),
        ("Available (%)", "is not in MW or MVA. Convert"),
        ("p_max_pu", "is not in MW or MVA. Convert"),
        ("rating_kA", "is not in MW or MVA. Convert"),
        ("derating_mva", "is not known. Rename it for what it holds"),
        ("start interval", "is not known. Rename it for what it holds"),
        ("Status", "is not known.*Rename it for what it holds"),
    ],
)
def test_advice_on_a_column_never_leads_to_another_answer(outages, column, advice):
    with pytest.raises(InputError, match=advice) as error:
        outages(f"start,generator,{column}|@00:00,1,50")
    assert "remove" not in str(error.value).lower()
