"""Limits as shares of a unit's maximum, which is 100 MW for Coal and 60 for Wind."""

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.from_arrays import with_operations
from opfcore.inputs.generators.read import read_generators
from tests.inputs.one_day import at, write


def hourly(coal, wind):
    pairs = enumerate(zip(coal, wind, strict=True))
    return "time,Coal,Wind|" + "|".join(f"@0{hour}:00,{c},{w}" for hour, (c, w) in pairs)


def test_shares_are_of_the_cases_maximum_however_they_are_given(units, small):
    long = units("timestamp,generator,p_min_pu,p_max_pu|@00:00,1,0.25,|@00:00,2,,0.01")
    wide = units(p_min_pu="time,Coal|@00:00,0.25", p_max_pu="time,Wind|@00:00,0.01")
    arrays = {"p_min_pu": [0.25, np.nan, np.nan], "p_max_pu": [np.nan, 0.01, np.nan]}
    now = at("00:00")
    for got in (long.apply(now), wide.apply(now), with_operations(small, now, arrays)):
        assert (got.p_min_mw.tolist(), got.p_max_mw.tolist()) == ([[25, 0, 0]], [[100, 0.6, 30]])
    assert long.warnings == wide.warnings == ()


def test_share_holds_until_the_next_value_in_mw(units):
    table = units("timestamp,generator,p_max_pu,p_max_mw|@00:00,2,0.5,|@01:00,2,,12")
    assert table.apply(at("00:30", "01:00")).p_max_mw[:, 1].tolist() == [30, 12]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("p_max_pu|@00:00,2,75", "p_max_pu is 75, which is no share"),
        ("p_max_pu,p_max_mw|@00:00,2,0.5,20", "both p_max_pu and p_max_mw"),
    ],
)
def test_wrong_share_is_refused(units, rows, message):
    with pytest.raises(InputError, match=rf"row 2, generator 2 \(Wind\): .*{message}"):
        units(f"timestamp,generator,{rows}")


@pytest.mark.parametrize("quantity", ["p_max_mw", "p_mw", "q_max_mvar"])
def test_values_that_are_all_shares_get_a_warning(units, quantity):
    (warning,) = units(f"timestamp,generator,{quantity}|@00:00,2,0.75|@01:00,2,1").warnings
    assert f"the values of {quantity} for generator 2 (Wind) are all at most 1" in warning


def test_one_unit_in_shares_among_others_in_mw_gets_a_warning(units):
    (warning,) = units(p_max_mw=hourly([80] * 6, [0.2, 0.4, 0.7, 0.9, 0.6, 0.3])).warnings
    assert "for generator 2 (Wind) are all at most 1. If they are shares" in warning


@pytest.mark.parametrize(
    ("coal", "wind"), [([80] * 2, [0.1, 0.8]), ([80] * 10, [0] * 4 + [0.7] * 6), ([0], [0])]
)
def test_plant_at_dawn_on_a_dark_day_or_at_night_is_no_doubt(units, coal, wind):
    assert not units(p_max_mw=hourly(coal, wind)).warnings


def test_file_named_for_shares_is_not_taken_for_mw(tmp_path, small):
    path = write(tmp_path / "generators-p_max_pu.csv", "name,Wind|@00:00,0.75|@01:00,0.5")
    with pytest.raises(InputError, match=r"its name speaks of shares.*give them as p_max_pu"):
        read_generators([f"p_max_mw={path}"], small, TableSettings())
    table = read_generators([f"p_max_pu={path}"], small, TableSettings())
    assert table.apply(at("00:00")).p_max_mw[0, 1] == 45
