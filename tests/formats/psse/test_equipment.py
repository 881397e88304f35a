"""Loads, shunts, units, lines and DC lines, against values worked by hand."""

import numpy as np
import pytest
from safetensors import safe_open

from dailyopf.cli.grid_findings import grid_findings
from opfcore.errors import InputError
from opfcore.grid.admittance import branch_admittance
from opfcore.grid.balance import stored_balance, stored_mismatch
from opfcore.grid.shunts import marked_shunts
from opfcore.grid.storage import VERSION_KEY, load_grid, save_grid
from tests.formats.psse.cases import NINE, case, rawx
from tests.formats.small_case import read

LIMITS = "," * 16 + "10,0"  # a generator's PT and PB, after its id


def injected(grid):
    mva = 50 * (grid.buses.p_fixed + 1j * grid.buses.q_fixed)
    return {int(bus): s for bus, s in zip(grid.buses.number, mva, strict=True) if s}


def test_voltage_dependent_load_is_what_it_draws_at_the_stored_voltage(tmp_path, caplog):
    buses = case(tmp_path, load="20,'1',1,,,10,4,100,50,200,-25").buses
    assert 50 * buses.p_load[2] == pytest.approx(10 + 98 + 192.08)
    assert 50 * buses.q_load[2] == pytest.approx(4 + 49 + 24.01)
    assert "line 9 (load 20 1): constant-current and constant-admittance" in caplog.text


def test_distributed_generation_is_a_fixed_injection_where_it_is_on(tmp_path):
    loads = "20,'1',1,,,10,4,,,,,1,1,0,3,1,1\n5,'1',1,,,10,4,,,,,1,1,0,3,1,0"
    assert injected(case(tmp_path, 34, load=loads)) == {20: pytest.approx(3 + 1j)}


@pytest.mark.parametrize(
    ("version", "shunts"),
    [
        (33, "20,1,0,1,1,1,0,100,'',5, 2,-4, 3,5, 0,0, 9,9\n5,2,0,0,1,1,0,100,'',7,1,7"),
        (
            35,
            "20,'1',1,0,1,1,1,0,0,100,'',0, 1,2,-4, 0,1,-50\n20,'2',2,0,1,1,1,0,0,100,'',5, 1,3,5",
        ),
    ],
)
def test_switched_shunt_ranges_over_its_blocks_beside_the_fixed_one(tmp_path, version, shunts):
    grid = case(tmp_path, version, swshunt=shunts)
    marked = marked_shunts(grid)
    assert 50 * grid.buses.b_shunt == pytest.approx([0, 0, 15, 0])
    assert (marked.bus.tolist(), *(50 * marked.b_min), *(50 * marked.b_max)) == ([2], 2, 25)


def test_locked_shunt_is_fixed(tmp_path):
    assert marked_shunts(case(tmp_path)) is None


@pytest.mark.parametrize(("mode", "limits"), [(1, [-9, 9]), (2, [-30, 30]), (3, [-30, -30])])
def test_wind_machine_takes_its_reactive_limits_from_its_power_factor(tmp_path, mode, limits):
    wind = f"+10,'W',40,0,9,-9,1,0,100,0,1,0,0,1,1,100,50,0,1,1,,,,,,,{mode},-0.8"
    units = case(tmp_path, generator=wind).generators
    assert [50 * units.q_min[3], 50 * units.q_max[3]] == pytest.approx(limits)


def test_line_shunts_belong_to_the_line_and_are_stored(tmp_path):
    grid = case(tmp_path, acline="+10,20,'2',0,0.5,0.2,0,0,0,0.01,-0.3,0.02,0.4")
    save_grid(grid, tmp_path / "stored")
    y = np.array(branch_admittance(load_grid(tmp_path / "stored").live))[:, 3]
    assert y == pytest.approx([0.01 - 2.2j, 2j, 2j, 0.02 - 1.5j])
    assert 50 * grid.buses.b_shunt == pytest.approx([0, 0, 10, 3])


def test_switching_devices_are_branches_between_the_lines_and_the_transformers(tmp_path):
    devices = (
        f"10,20,'@1',0.0002,70,80,0{NINE},1\n10,30,'*1',,0,0,0{NINE},0\n10,30,'*2',,,,{NINE},2"
    )
    branches = case(tmp_path, 35, sysswd=devices).branches
    assert branches.circuit[4:].tolist() == ["@1", "*1", "*2", "T1"]
    assert branches.in_service[4:7].tolist() == [True, False, True]
    assert (*branches.x[4:6], branches.rating[4]) == (0.0002, 0.0001, 1.4)


def test_buses_tied_by_zero_impedance_balance_together(tmp_path):
    bare = {"fixshunt": "", "transformer": "", "swshunt": "", "load": "2,'1',1,,,30,4"}
    grid = case(tmp_path, bus="1,'',1,3\n2", generator="1,'1',30,1", acline="1,2,'1',0,0", **bare)
    assert grid.branches.x.tolist() == [0.0001]
    assert 50 * stored_mismatch(grid) == pytest.approx([-30 - 1j, 30 + 4j])
    assert stored_balance(grid).mva == pytest.approx(3)


def classic(control, reactance=0, inverter=20, taps="1,1.5,0.5"):
    """A line of 10 ohms whose converters must both run at 20 degrees."""
    ends = (f"{bus},2,20,20,0,{reactance},230,1,{taps}" for bus in (30, inverter))
    return "\n".join([f"'LINK',{control}", *ends])


@pytest.mark.parametrize(
    "control",
    [
        "1,10,100.4,500,0,0",
        "1,10,-100,500,0,0",
        "1,10,100.4,502,0,10",
        "1,10,-100,501,0,5",
        "2,10,200,500,0,0",
    ],
)
def test_each_order_of_a_dc_line_sends_200_amperes_at_500_kv(tmp_path, control):
    tangent = np.tan(np.radians(20))
    assert injected(case(tmp_path, twotermdc=classic(control))) == pytest.approx(
        {30: -100.4 - 100.4j * tangent, 20: 100 - 100j * tangent}
    )


def test_converter_draws_the_reactive_power_of_its_current_waveform(tmp_path):
    # The inverter's two bridges carry 1 kA at 250 kV each, and commutate through 20 ohms.
    start, voltage = np.radians(20), (250 + 60 / np.pi) / np.cos(np.radians(20)) * np.pi / 3
    angle = np.linspace(start, np.pi / 2, 200_001)
    rise = np.diff((voltage * (np.cos(start) - np.cos(angle)) / (2 * 20)).clip(max=1))
    lag = np.angle(np.sum(rise * np.exp(0.5j * (angle[1:] + angle[:-1]))))
    grid = case(tmp_path, twotermdc=classic("2,10,1000,500", reactance=20))
    assert injected(grid)[20] == pytest.approx(500 - 500j * np.tan(lag))


def test_converter_keeps_a_tap_that_leaves_its_angle_in_range(tmp_path):
    line = classic("2,10,200,500", taps="1.1,1.5,0.5").replace("20,20,0", "40,5,0")
    no_load = 2 * 3 * np.sqrt(2) / np.pi * 0.98 * 230 / 1.1
    q = 0.2 * np.sqrt(no_load**2 - 500**2)
    assert injected(case(tmp_path, twotermdc=line))[20] == pytest.approx(100 - 1j * q)


def test_blocked_dc_line_carries_nothing_and_an_impossible_one_is_refused(tmp_path):
    assert injected(case(tmp_path, twotermdc=classic("0,10,100,500"))) == {}
    with pytest.raises(InputError, match=r"DC line LINK\): its set-points fit no operating point"):
        case(tmp_path, twotermdc=classic("1,10,100,0"))


def test_island_that_only_a_dc_line_supplies_is_left_out_by_name(tmp_path, caplog):
    line = classic("2,10,200,500", inverter=6)
    grid = case(tmp_path, bus="+6,'',230", load="+6,'1',1,,,100", twotermdc=line)
    assert (grid.live.bus_count, injected(grid)[30].real) == (4, pytest.approx(-100.4))
    assert "bus 6: its island has a DC line but no unit" in caplog.text


def test_vsc_line_delivers_its_order_and_draws_its_losses(tmp_path):
    # 500 A at 200 kV lose 1 MW in the line, and each converter 0.1 MW + 1 kW/A or its minimum.
    line = "'V',1,4\n30,1,2,200,1.0,100,1,900\n20,2,2,98.4,-0.8,100,1,0"
    assert injected(case(tmp_path, vscdc=line)) == pytest.approx({30: -100.9, 20: 98.4 - 73.8j})


def test_vsc_that_holds_a_voltage_gives_what_the_stored_state_implies(tmp_path, caplog):
    grid = case(tmp_path, vscdc="'V',1,4\n30,1,1,200,1,0,0,0,0,0,1,2,-2\n20,2,1,10,0.98")
    assert stored_mismatch(grid.live)[2].imag == pytest.approx(0, abs=1e-12)
    assert injected(grid)[30].imag == pytest.approx(2)
    assert "control of AC voltage is not modelled" in caplog.text


def substation(status):
    nodes, terminals = "1,'A',20,1\n2,'B',20,1", "20,1,'L','1'\n20,2,'B',10,'1'"
    return f"1,'S',0,0,0.1\n{nodes}\n0\n1,2,'1','Tie',2,{status},1,0\n0\n{terminals}\n0"


@pytest.mark.parametrize(
    ("changed", "warning"),
    [
        ({"facts": "'STAT',20,0,1\n'OFF',20,0,0"}, "(FACTS device STAT): not modelled"),
        ({"ntermdc": "'MT',1,1,1,1\n20,2\n1,20\n1,2,'1'"}, "(multi-terminal DC line MT): not"),
        ({"gne": "'G','M',1,20,1,1,0\n1,1,20\n2.5\n0"}, "(GNE device G): not modelled"),
        ({"indmach": "5,'M',1,1,2"}, "(induction machine 5 M): not modelled"),
        ({"area": "1,30,0,10,'A'\n2,0,-50,10,'B'"}, "(area 2): the scheduled interchange"),
        ({"iatransfer": "1,2,'A',50"}, "(inter-area transfer 1 2): the scheduled interchange"),
        ({"msline": "30,20,'&1',1,10"}, "(multi-section line 30 20 &1): its sections"),
        ({"sub": f"{substation(0)}\n2{substation(1)[1:].replace('20', '5')}"}, "(terminal 20):"),
        ({"header": "0,50,35,0,1"}, "current limits are held as MVA limits"),
        ({"load": "+5,'2',1,1,8"}, "(load 5 2): the load has an area or zone of its own"),
        ({"acline": "+10,10,'1',0,0.1"}, "(branch 10 10 1): both ends are at one bus"),
        (
            {"generator": f"+5,'1'{LIMITS}"},
            "(generator 5 1): the unit is in service at a bus of type 1",
        ),
        (
            {"generator": f"+10,'a'{LIMITS}"},
            "(generator 10 a): an earlier unit has the same bus and id",
        ),
    ],
)
def test_what_is_not_modelled_is_warned_of_by_name(tmp_path, caplog, changed, warning):
    grid = case(tmp_path, 35, **changed)
    assert [warning in message for message in caplog.messages] == [True]
    assert (50 * grid.buses.b_shunt[3], len(grid.live.branches.x)) == (3, 4)


def test_load_whose_scale_is_0_is_non_conforming_and_stays_so_when_stored(tmp_path):
    loads = "20,'1',1,,,45,10,,,,,1,0\n20,'2',1,,,15,5,,,,,1,1\n20,'3',0,,,9,9,,,,,1,0\n5,'1',1,,,4"
    three = "+20,5,30\n0,0.3,,0,0.5,,0,0.4\n1\n1\n1"  # its star point copies no load from bus 20
    grid = case(tmp_path, load=loads, transformer=three)
    save_grid(grid, tmp_path / "stored")
    with safe_open(tmp_path / "stored", "numpy") as file:
        assert file.metadata()[VERSION_KEY] == "3"  # which a release that would lose it refuses
    for buses in (grid.buses, load_grid(tmp_path / "stored").buses):
        assert 50 * buses.p_load == pytest.approx([0, 0, 60, 4, 0])
        assert 50 * buses.p_nonconforming == pytest.approx([0, 0, 45, 0, 0])
        assert 50 * buses.q_nonconforming == pytest.approx([0, 0, 10, 0, 0])
    conforming = case(tmp_path, load=loads.replace(",1,0\n", ",1,1\n"), transformer=three)
    assert conforming.buses.p_nonconforming is None
    assert conforming.fingerprint == grid.fingerprint


def test_inspect_tells_of_non_conforming_load_in_rawx(tmp_path):
    text = rawx(load=("ibus pl scale", [[10, 20, 0], [20, 60, 1], [5, 4, None]]))
    assert grid_findings(read(tmp_path, text, "a.rawx"))[0]["nonconforming_load_mw"] == 20
