"""Every winding, impedance and admittance code, against nameplates worked in ohms."""

import itertools

import numpy as np
import pandapower as pp
import pytest

from opfcore.errors import InputError
from opfcore.grid.admittance import branch_admittance
from opfcore.grid.balance import stored_balance
from tests.formats.psse.cases import NINE, case

# An 80 MVA, 220/121 kV transformer between buses of 230 and 115 kV, on its 231 and 118.58 kV
# taps. It has 10% impedance, 400 kW of load loss, 40 kW of iron loss and 0.13% exciting current.
X = float(np.sqrt(0.1**2 - 0.005**2))
TO_BUS_BASE = 80 / 50 * (230 / 220) ** 2
WINDINGS = {1: (231 / 230, 118.58 / 115), 2: (231, 118.58), 3: (1.05, 0.98)}
IMPEDANCES = {1: f"{0.005 * 50 / 80},{X * 50 / 80}", 2: f"0.005,{X},80", 3: "400000,0.1,80"}
MAGNETISING = {1: f"{0.0005 * TO_BUS_BASE},{-0.0012 * TO_BUS_BASE}", 2: "40000,0.0013"}


def two_port(grid):
    return np.array(branch_admittance(grid))[:, 4]


@pytest.mark.parametrize(("cw", "cz", "cm"), list(itertools.product((1, 2, 3), (1, 2, 3), (1, 2))))
def test_every_code_gives_the_nameplates_admittance(tmp_path, cw, cz, cm):
    first, second = WINDINGS[cw]
    impedance = IMPEDANCES[cz] + ",80" * (cz == 1)
    record = (
        f"20,5,0,'1',{cw},{cz},{cm},{MAGNETISING[cm]}\n{impedance}\n{first},220,30\n{second},121"
    )
    siemens = 80 / (118.58**2 * (0.005 + 1j * X))  # seen from the second winding
    turns = 231 / 118.58 * np.exp(1j * np.radians(30))
    iron = (0.0005 - 0.0012j) * 80 / 220**2
    expected = [
        (siemens / abs(turns) ** 2 + iron) * 230**2,
        -siemens / turns.conjugate() * 230 * 115,
        -siemens / turns * 230 * 115,
        siemens * 115**2,
    ]
    assert 50 * two_port(case(tmp_path, transformer=record)) == pytest.approx(expected, rel=1e-12)


def test_three_windings_balance_pandapowers_power_flow(tmp_path):
    net = pp.create_empty_network()
    for kv, mw in ((230, 0), (115, 60), (13.8, 15)):
        pp.create_load(net, pp.create_bus(net, kv), mw, mw / 3)
    pp.create_ext_grid(net, 0, 1.03)
    # Its impedances are on the lesser rating of each pair: high-medium, medium-low and high-low.
    plate = 220, 121, 13.2, 100, 80, 30, 10, 6, 9, 0.3, 0.2, 0.25, 0, 0
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, *plate, shift_lv_degree=30)
    pp.runpp(net, numba=False, calculate_voltage_angles=True, tolerance_mva=1e-10)
    state, source, star = net.res_bus, net.res_ext_grid.iloc[0], net.res_trafo3w.iloc[0]
    grid = case(
        tmp_path,
        bus="\n".join(
            f"{n + 1},'',{kv},{2 if n else 3},,,,{state.vm_pu[n]},{state.va_degree[n]}"
            for n, kv in enumerate(net.bus.vn_kv)
        ),
        load="2,'1',1,,,60,20\n3,'1',1,,,15,5",
        generator=f"1,'1',{source.p_mw},{source.q_mvar}",
        transformer=f"1,2,3,'1',2,3\n240000,0.1,80,60000,0.06,30,75000,0.09,30,"
        f"{star.vm_internal_pu * 230 / 220},{star.va_internal_degree}\n220\n121\n13.2,0,-30",
        **dict.fromkeys(("fixshunt", "acline", "swshunt"), ""),
    )
    assert grid.buses.number.tolist() == [1, 2, 3, 4]
    assert stored_balance(grid).mva < 1e-7


@pytest.mark.parametrize(
    ("status", "on"),
    [(0, [0, 0, 0]), (1, [1, 1, 1]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])],
)
def test_status_takes_out_one_winding_and_each_has_its_ratings(tmp_path, status, on):
    three = (
        f"30,10,20,'1',1,1,1,0,0,2,'',{status}\n0,0.3,,0,0.5,,0,0.4\n1,0,0,50\n1,0,0,25\n1,0,0,5,10"
    )
    grid = case(tmp_path, transformer=f"{three}\n20,5\n0,0.05\n1\n1")
    branches = grid.branches
    assert (branches.in_service[4:7].tolist(), grid.buses.in_service[4]) == (on, any(on))
    assert branches.winding[4:].tolist() == [1, 2, 3, 0]
    assert branches.x[4:] == pytest.approx([0.1, 0.2, 0.3, 0.05])
    assert [*branches.rating[4:7], branches.emergency_rating[6]] == [1, 0.5, 0.1, 0.2]


def test_positive_magnetising_susceptance_is_charging(tmp_path, caplog):
    grid = case(tmp_path, transformer="20,5,0,'1',1,1,1,0.01,0.2\n0,0.5\n1\n1")
    assert two_port(grid) == pytest.approx([0.01 - 1.9j, 2j, 2j, -1.9j])
    assert "MAG2 is positive, so it is read as charging" in caplog.text


# The transformer's own shunts, at its two buses, where MAG1 + j MAG2 is y and the ratio is 1.1.
PLACINGS = {
    "at the first bus": lambda y: (y, 0),
    "charging": lambda y: (y.real + 0.5j * y.imag / 1.21, 0.5j * y.imag),
    "half at each bus": lambda y: (y / 2, y / 2),
    "reversed charging": lambda y: (y.real - 0.5j * y.imag / 1.21, -0.5j * y.imag),
}


@pytest.mark.parametrize("placing", PLACINGS)
@pytest.mark.parametrize("y", [0.4j, -0.4j, 0.001 + 0.004j, 0.001 - 0.004j])
def test_stored_voltages_tell_where_the_magnetising_admittance_is(tmp_path, caplog, placing, y):
    first, second = 1.04, 0.93 * np.exp(-0.1j)
    current = (first / 1.1 - second) / (0.01 + 0.2j)
    near, far = PLACINGS[placing](y)
    sent = 50 * complex(first * np.conj(current / 1.1 + near * first))
    received = 50 * complex(second * np.conj(current - far * second))
    grid = case(
        tmp_path,
        bus=f"1,'',230,3,,,,1.04\n2,'',115,1,,,,0.93,{np.degrees(-0.1)}\n3,'',115,1,,,,0.93,{np.degrees(-0.1)}",
        generator=f"1,'1',{sent.real},{sent.imag},,,,,,,,,,,1,,100,0",
        load=f"3,'1',1,,,{received.real},{received.imag}",
        acline="2,3,'1',0,0.0001",
        transformer=f"1,2,0,'1',1,1,1,{y.real},{y.imag}\n0.01,0.2\n1.1\n1",
        **dict.fromkeys(("fixshunt", "swshunt"), ""),
    )
    assert stored_balance(grid).mva < 1e-9
    told = ["balance with half of MAG2" in message for message in caplog.messages]
    assert told == [True] * (placing != "at the first bus")


def test_winding_ratio_of_0_is_nominal_as_matpower_exports_a_phase_shifter(tmp_path, caplog):
    branches = case(tmp_path, transformer="20,5\n0,0.1\n0,0,5\n1").branches
    assert (branches.tap[4], np.degrees(branches.shift[4])) == pytest.approx((1, 5))
    assert not caplog.messages
    assert case(tmp_path, transformer="20,5,0,'1',2\n0,0.1\n253\n0").branches.tap[4] == 1.1
    assert "WINDV2 is 0, and is read as the nominal ratio" in caplog.text


SIX = ",".join(f"{angle},1,0" for angle in range(-60, 0, 10))


@pytest.mark.parametrize(
    ("version", "winding", "table", "factor"),
    [
        (33, "1.05,0,12,0,0,0,0,0,1.1,0.9,1.1,0.9,33,4", "4,0.9,0.8,1.1,1.2,0,0", 1.1),
        (33, "1.05,0,12,0,0,0,3,0,30,-30,9,8,33,4", "3,1,1,2,9\n4,0,1,24,2", 1.5),
        (34, f"1,0,15,0,0,0{NINE},0,0,1,1,1,1,33,4", f"4,{SIX}\n0,1,0,30,2,0.2,0,0,0", 1.5 + 0.1j),
        (35, f"1,0,15,0,0,0{NINE},0,0,0,1,1,1,1,33,4", f"3,{SIX}\n0,0,0\n4,0,1,0,10,3,0", 3),
    ],
)
def test_correction_table_scales_the_impedance(tmp_path, version, winding, table, factor):
    record = f"20,5\n0.01,0.1\n{winding}\n1"
    branches = case(tmp_path, version, transformer=record, impcor=table).branches
    assert branches.r[4] + 1j * branches.x[4] == pytest.approx((0.01 + 0.1j) * factor)


@pytest.mark.parametrize(
    ("record", "warning"),
    [
        ("20,5\n0,0.1\n1,0,0,0,0,0,1,5\n1", "the automatic control of winding 1 is not modelled"),
        ("20,5\n0,0.1\n1,0,0,0,0,0,0,0,,,,,33,9\n1", "table that TAB1 names is not in the case"),
    ],
)
def test_what_a_transformer_does_not_do_is_named(tmp_path, caplog, record, warning):
    assert case(tmp_path, transformer=record).branches.x[4] == 0.1
    assert "line 27 (transformer 20 5 1): the" in caplog.text
    assert warning in caplog.text


def test_winding_in_kv_needs_the_base_voltage_of_its_bus(tmp_path):
    with pytest.raises(InputError, match="winding 2 has a voltage in kV, and its bus has no base"):
        case(tmp_path, bus="+6", transformer="+20,6,0,'1',2\n0,0.1\n230\n13.8")
