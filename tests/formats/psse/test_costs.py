"""Costs from a .rop file, and cases that have none."""

import numpy as np
import pytest

import opfcore
from dailyopf.run.sources import grid_from
from opfcore.errors import InputError
from tests.formats.psse.cases import MATPOWER, ROP, case
from tests.formats.small_case import read

SWITCHED = "20,2,0,1,1,1,0,100,'',0, 1,-20, 1,30"


def test_case_without_costs_is_solved_with_offers_and_refused_without(tmp_path):
    grid, offers = case(tmp_path), {"marginal_cost": [20, 0, np.nan]}
    expected = opfcore.solve(read(tmp_path, MATPOWER), generators=offers).cost
    assert opfcore.solve(grid, generators=offers).cost == pytest.approx(expected)
    for attempt in (opfcore.solve, opfcore.train):
        with pytest.raises(InputError, match=r"no cost for generator 1 \(30_1\).*small\.rop"):
            attempt(grid)
    with pytest.raises(InputError, match=r"generator 3 \(10_B\): it has no offer"):
        opfcore.solve(grid, generators=offers | {"status": [1, 1, 1]})


def test_unit_with_a_fixed_output_needs_no_cost(tmp_path):
    grid = case(tmp_path, rop=ROP.replace("10, 'a ', 1.0, 2\n", ""))
    with pytest.raises(InputError, match=r"no cost for generator 2 \(10_A\), so"):
        opfcore.solve(grid)
    dispatch = opfcore.solve(grid, generators={"p_mw": [np.nan, 30, np.nan]})
    p = dispatch.p_mw[0, 0]
    assert dispatch.cost[0] == pytest.approx(100 + 20 * p + 0.1 * p**2)


def test_marked_shunts_are_the_controls_unless_others_are_chosen(tmp_path):
    grid = case(tmp_path, rop=ROP, swshunt=SWITCHED)
    ranges = {"bus": [20], "min_mvar": [-10], "max_mvar": [40]}
    default, fixed, stated = (
        opfcore.solve(grid, switched_shunts=choice) for choice in (None, "none", ranges)
    )
    assert default.cost[0] == pytest.approx(stated.cost[0], rel=1e-9)
    assert default.cost[0] < fixed.cost[0] - 0.01
    assert fixed.shunt_mvar[0, 2] == pytest.approx(10 * fixed.vm_pu[0, 2] ** 2)


@pytest.mark.parametrize(
    ("old", "new", "warning", "without_cost"),
    [
        ("0.1, 0, 0", "0.1, 2, 0.1", "line 10 (dispatch table 1): exponential costs", [0]),
        ("2.0, 2, 1, 7", "2.0, 3, 1, 7", "piecewise-quadratic costs are not modelled", [1]),
        ("B, 1.0, 3", "B, 1.0, 2", "units that share a table are not modelled", [1, 2]),
        ("10, B", "10, C", "line 8 (generator dispatch 10 C): the case has no such unit", [2]),
        (
            "2.0, 2, 1, 7",
            "2.0, 2, 0, 7",
            "(generator dispatch 10 a): its dispatch table has STATUS 0",
            [],
        ),
        ("30, 1, 1.0", "30, 1, 0.0", "its share of its dispatch table is not 1", []),
        ("1, 100, 10", "1, 90, 10", "its limits are not used", []),
        ("data\n0\n", "data\n20, 1.0, 0.9\n0\n", "not read: bus voltage constraints.", []),
        ("0\nQ", "0\n0\n30, 10, '1', 1, 50\n0\nQ", "not read: branch flow constraints.", []),
    ],
)
def test_opf_data_that_is_not_modelled_is_named(tmp_path, caplog, old, new, warning, without_cost):
    needs_offer = case(tmp_path, rop=ROP.replace(old, new, 1)).generators.needs_offer
    assert np.flatnonzero(needs_offer).tolist() == without_cost
    assert [warning in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    ("rop", "message"),
    [
        (ROP.replace("20, 150", "20, 600"), r"small\.rop, line 17 .*is not convex"),
        (ROP.replace("2, 1, 7", "2, 1, 9"), r"line 11 .*its cost table is not in the file"),
        (ROP.replace("1.0, 3", "1.0, 4"), "its dispatch table is not in the file"),
        (ROP.replace("10, B", "10, A"), "the unit has two records"),
        (ROP.replace("20, 150", "20, 150,5"), "line 19 has 3 fields"),
        (ROP.partition("60, 750")[0], r"small\.rop: the file ends inside"),
        ("", r"small\.rop: the file is empty"),
    ],
    ids=range(7),
)
def test_fault_in_the_costs_names_their_file(tmp_path, rop, message):
    with pytest.raises(InputError, match=message):
        case(tmp_path, rop=rop)


def test_a_run_notices_costs_that_arrive_or_change(tmp_path):
    case(tmp_path)
    seen = [grid_from(str(tmp_path / "small.raw")).fingerprint]
    for text in (ROP, ROP.replace("750", "7500")):
        (tmp_path / "small.ROP").write_text(text)
        seen.append(grid_from(str(tmp_path / "small.raw")).fingerprint)
    assert len(set(seen)) == 3
