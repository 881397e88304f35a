"""What each quantity means for a snapshot's units."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from opfcore.errors import InputError
from opfcore.inputs.from_arrays import with_operations
from tests.formats import small_case
from tests.inputs.one_day import at

STEPS = "timestamp,generator,mw_1,price_1,mw_2,price_2"


def cost(snapshots, unit, mw):
    """Return one unit's cost an hour in each snapshot."""
    return snapshots.costs.of_units([unit]).total(np.full((len(snapshots), 1), mw / 50))


def test_what_is_never_given_keeps_the_cases_value(units):
    got = units("timestamp,generator,q_max_mvar|@00:00,2,7").apply(at("00:00"))
    assert got.q_max_mvar.tolist() == [[np.inf, 7, 10]]
    assert got.q_min_mvar.tolist() == [[-np.inf, -15, -10]]
    assert got.status is got.p_max_mw is got.costs is None


def test_minimum_falls_with_the_maximum_and_rises_again(units):
    got = units(p_max_mw="time,Coal|@00:00,4|@01:00,50").apply(at("00:00", "01:00"))
    assert got.p_min_mw[:, 0].tolist() == [4, 10]


def test_fixed_output_sets_both_limits(units):
    got = units(p_mw="time,Wind|@00:00,12").apply(at("00:00"))
    assert (got.p_min_mw[0, 1], got.p_max_mw[0, 1]) == (12, 12)


def test_unit_that_the_case_has_out_is_turned_on_with_its_cost(units):
    got = units(status="time,Peaker|@00:00,0|@01:00,1").apply(at("00:00", "01:00"))
    assert got.status.tolist() == [[True, True, False], [True, True, True]]
    assert_allclose(cost(got, 2, 10), 500)


def test_fault_of_a_unit_that_is_out_matters_only_once_it_is_on(tmp_path):
    grid = small_case.edited(tmp_path, "mpc.gen(3, PMIN) = 99;")
    with_operations(grid, at("00:00"), {"status": [1, 1, 0]})
    with pytest.raises(InputError, match=r"generator 3: it cannot be turned on.*row 3"):
        with_operations(grid, at("00:00"), {"status": [1, 1, 1]})


def test_limits_of_a_unit_that_is_off_may_cross(units):
    table = units("timestamp,generator,status,p_min_mw,p_max_mw|@00:00,1,0,10,0")
    assert not table.apply(at("00:00")).status[0, 0]


def test_cost_factor_multiplies_the_whole_curve(units):
    got = units(cost_factor="time,1,2|@00:00,2,3").apply(at("00:00"))
    assert_allclose([cost(got, 0, 10), cost(got, 1, 40)], [[2 * 310], [3 * 900]])


def test_each_offer_replaces_the_one_before_it_whole(units):
    table = units(f"{STEPS},marginal_cost|@00:00,1,20,-5,50,30,|@01:00,1,,,,,7|@02:00,1,60,9,,,")
    got = table.apply(at("00:00", "01:00", "02:00"))
    assert_allclose(cost(got, 0, 10), [-50, 70, 90])
    assert_allclose(cost(got, 0, 80), [-100 + 60 * 30, 560, 720])
    assert_allclose(cost(got, 1, 40), 900)


@pytest.mark.parametrize("given_as", ["file", "arrays"])
def test_offer_that_begins_below_zero_costs_nothing_at_zero(units, small, given_as):
    offer = {"mw_1": -20, "price_1": 5, "mw_2": 10, "price_2": 12, "mw_3": 40, "price_3": 45}
    if given_as == "file":
        rows = (
            f"timestamp,generator,{','.join(offer)}|@00:00,2,{','.join(map(str, offer.values()))}"
        )
        got = units(rows).apply(at("00:00"))
    else:
        by_unit = {name: [np.nan, value, np.nan] for name, value in offer.items()}
        got = with_operations(small, at("00:00"), by_unit)
    costs = [cost(got, 1, mw)[0] for mw in (-30, 0, 20)]
    assert_allclose(costs, [-20 * 12 - 10 * 5, 0, 10 * 12 + 10 * 45], atol=1e-9)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("p_min_mw|@00:00,2,5|@01:00,2,61", r"row 3, generator 2 \(Wind\).*61 MW, is above.*60"),
        ("q_max_mvar|@00:00,2,-20", "-15 MVAr, is above the maximum, -20"),
        ("p_mw,p_max_mw|@00:00,2,9,|@01:00,2,,5", "row 3.*p_mw is 9, above its p_max_mw, 5"),
        ("status|@00:00,1,2", "row 2.*status is 2. Give 1 for on"),
        ("status|@00:00,1,maybe", "row 2, column status: 'maybe'.*Give 1 for on"),
        ("cost_factor|@00:00,1,-1", "cost_factor is -1"),
        ("mw_1,price_1,mw_2,price_2|@00:00,1,10,30,20,29", "row 2.*falls from price_1, 30"),
        ("mw_1,price_1,mw_2,price_2|@00:00,1,30,1,20,2", "not its width"),
        ("mw_1,price_1|@00:00,1,30,", "mw_1 but no price_1"),
        ("mw_2,price_2|@00:00,1,30,4", "step 2 but no mw_1"),
        ("mw_1,price_1,marginal_cost|@00:00,1,30,4,4", "one kind of offer"),
    ],
)
def test_wrong_values_are_refused_as_they_are_read(units, rows, message):
    with pytest.raises(InputError, match=f"units0.csv.*{message}"):
        units(f"timestamp,generator,{rows}")


def test_values_for_a_unit_that_stays_out_get_a_warning(units):
    assert "Peaker): out of service" in units(p_max_mw="time,3|@00:00,5").warnings[0]
