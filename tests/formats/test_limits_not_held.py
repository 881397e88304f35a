"""Limits that a case has and the dispatch does not, or the other way round, in every format."""

import pandapower as pp
import pytest

from opfcore import read_grid
from tests.formats.awkward_network import awkward_network
from tests.formats.psse.cases import MATPOWER, case, rawx
from tests.formats.small_case import read

BACKWARDS = "is missing, or is a placeholder for a limit never entered"
HELD = "the line is held at its set-point"


@pytest.mark.parametrize(
    ("mw", "warned"),
    [
        (-9999, True),
        (-10000, True),
        (-9900, True),
        (-999, True),
        (-99999, True),
        (-1000, False),
        (-2400, False),
    ],
)
def test_minimum_that_was_never_entered_is_named(tmp_path, caplog, mw, warned):
    net = awkward_network()
    net.gen["min_p_mw"] = float(mw)
    read_grid(net)
    case(tmp_path, generator=f"30,'1',40,0,90,-90,,,,,,,,,1,,100,{mw}")
    read(tmp_path, MATPOWER.replace("1 100 10;", f"1 100 {mw};"))
    for field in ("gen 0: min_p_mw", "(generator 30 1): PB", "(bus 30): PMIN"):
        assert (f"{field} {BACKWARDS}" in caplog.text) == warned


def test_limits_that_a_record_leaves_out_are_named_unless_the_unit_is_off(tmp_path, caplog):
    read(tmp_path, rawx(generator=("ibus stat", [[10, 0], [30, 1]])), "a.rawx")
    minimum, maximum = caplog.messages
    assert f"(generator 30 1): PB {BACKWARDS}" in minimum
    assert "(generator 30 1): PT is a placeholder" in maximum


@pytest.mark.parametrize("on", [1, 0])
def test_dc_line_in_service_is_said_to_be_held(tmp_path, caplog, on):
    read(tmp_path, f"{MATPOWER}mpc.dcline = [30 5 {on} 2 2 0 0 1 1 0 100 -50 50 -50 50 0 0];")
    case(
        tmp_path,
        twotermdc=f"'A',{on},10,20,500\n30,2,30,5,0.1,9,230\n20,2,30,15,0.1,9,230",
        vscdc=f"'V',{on},4\n30,1,2,200\n20,2,2,9",
    )
    for place in ("dcline row 1 (bus 30 to 5)", "(two-terminal DC line A)", "(VSC DC line V)"):
        assert (f"{place}: {HELD}" in caplog.text) == on


@pytest.mark.parametrize("empty", [float("nan"), 0.0])
@pytest.mark.parametrize("table", ["line", "trafo", "trafo3w"])
def test_pandapower_rating_that_is_no_limit_is_named_with_its_cure(caplog, table, empty):
    net = awkward_network()
    rated = read_grid(net).branches.rating
    assert "max_loading_percent" not in caplog.text
    net[table].loc[0, "max_loading_percent"] = empty
    assert (read_grid(net).branches.rating > rated).any()
    assert f"{table} 0: it has no max_loading_percent" in caplog.text
    assert f'net.{table}["max_loading_percent"] = 100' in caplog.text


def test_pandapower_switchs_rating_is_said_to_be_no_limit(caplog):
    net = awkward_network()
    index = pp.create_switch(net, 50, 51, "b", in_ka=0.4)
    read_grid(net)
    assert f"switch {index}: as in runopp, its in_ka is no limit" in caplog.text
