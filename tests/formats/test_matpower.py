import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opfcore.errors import InputError
from tests.formats.small_case import TEXT, edited, read

INF = np.inf
SPUR = "mpc.branch(4, BR_STATUS) = 0;"


def test_buses_are_per_unit_in_the_order_of_the_case(tmp_path):
    grid = read(tmp_path, TEXT)
    buses = grid.buses
    assert (grid.name, grid.base_mva) == ("small", 50)
    assert buses.number.tolist() == [30, 10, 20, 5]
    assert buses.name.tolist() == ["North; 50% [old]", "O'Hare", "Süd", "=A1"]
    assert buses.is_reference.tolist() == [True, False, False, False]
    assert (buses.area.tolist(), buses.zone.tolist()) == ([1, 1, 2, 2], [7, 7, 8, 8])
    assert_allclose([buses.p_load, buses.q_load], [[0, 0.4, 1.2, -0.08], [0, 0.1, 0.3, 0.02]])
    assert_allclose([buses.g_shunt[2], buses.b_shunt[2], buses.base_kv[2]], [0.04, 0.2, 0])
    assert_allclose([buses.vm_min[2], buses.vm_max[2], buses.va[0]], [0.95, 1.05, np.pi / 36])


def test_units_keep_infinite_limits_and_rows_out_of_service(tmp_path):
    units = read(tmp_path, TEXT).generators
    assert (units.bus.tolist(), units.in_service.tolist()) == ([0, 1, 1], [True, True, False])
    assert_allclose([units.p_min, units.p_max], [[0.2, 0, 0], [2, 1.2, 0.6]])
    assert_allclose([units.q_min, units.q_max], [[-INF, -0.3, -0.2], [INF, 0.5, 0.2]])


def test_zero_means_no_rating_no_tap_and_only_in_pairs_no_angle_limit(tmp_path):
    branches = read(tmp_path, TEXT).branches
    assert_allclose(branches.rating, [2, INF, 1.6, 0.8])
    assert_allclose([branches.tap, np.degrees(branches.shift)], [[1, 1, 1, 0.98], [0, 0, 0, 3]])
    assert_allclose(np.degrees(branches.angle_min), [-30, -INF, -INF, 0])
    assert_allclose(np.degrees(branches.angle_max), [30, INF, INF, 20])


@pytest.mark.parametrize(
    ("code", "mw", "cost"),
    [
        ("", 10, 150),
        ("", 40, 900),
        ("", 70, 1800),
        ("mpc.gencost(2, 4:12) = [4 0 0 20 300 60 1500 60 1500];", 40, 900),
        ("mpc.gencost(2, 4:10) = [3 0 0 20 400.01 60 1200];", 20, 400),
        ("mpc.gencost(2, 4:8) = [2 10 100 20 300];", 40, 700),
        ("mpc.gencost(2, 1:8) = [2 0 0 4 0.01 0 2 7];", 10, 37),
        ("mpc.gencost = [mpc.gencost; 2 * ones(3, 4) zeros(3, 6)];", 10, 150),
    ],
)
def test_costs_give_the_curves_values(tmp_path, code, mw, cost):
    costs = edited(tmp_path, code).live.costs
    first_unit = 0.1 * 50**2 + 20 * 50 + 100
    assert_allclose(costs.total(np.array([[50, mw]]) / 50), first_unit + cost)


def test_dc_line_is_held_at_its_set_point_less_its_losses(tmp_path, caplog):
    buses = edited(
        tmp_path,
        """mpc.dcline = [30 5 1 10 10 2 -3 1 1 0 20 -9 9 -9 9 1 0.05
                         10 5 0 10 10 2 -3 1 1 0 20 -9 9 -9 9 0 0];""",
    ).buses
    assert_allclose(buses.p_fixed * 50, [-10, 0, 0, 8.5])
    assert_allclose(buses.q_fixed * 50, [2, 0, 0, -3])
    assert "dcline row 1 (bus 30 to 5): PT is not" in caplog.text


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(:, LAM_P:MU_VMIN) = 7; mpc.gen(:, MU_QMIN) = 7; mpc.branch(:, PF:MU_ANGMAX) = 7;",
        "mpc.gen(2, PC1:QC2MAX) = [0 60 -20 30 -15 25];",
        "mpc.A = []; mpc.areas = [1 30; 2 20]; mpc.gentype = {'ST', 1; 'CT', 2; 'WT', 3};",
        "mpc.gencost(3, :) = [1 0 0 3 0 0 20 900 60 1000];",
        "mpc.branch(2, RATE_A) = Inf;",
    ],
)
def test_what_binds_nothing_changes_nothing(tmp_path, code):
    assert edited(tmp_path, code).fingerprint == read(tmp_path, TEXT).fingerprint


def test_unknown_table_is_named_in_a_warning(tmp_path, caplog):
    edited(tmp_path, "mpc.gizmo = [1 2 3];")
    assert "gizmo" in caplog.text


def test_results_in_format_1_are_not_taken_for_limits(tmp_path):
    header = "function [baseMVA, bus, gen, branch, areas, gencost] = old\n"
    text = header + TEXT.partition("'2';")[2].replace("mpc.", "")
    grid = read(tmp_path, text + "branch(:, 12:15) = 9; gen(:, 11) = 4; gen(:, 14) = 1;")
    assert np.isinf([grid.branches.angle_min, grid.branches.angle_max]).all()
    assert grid.generators.p_max[0] == 2


def test_isolated_bus_takes_its_units_and_branches_out_of_service(tmp_path):
    live = edited(tmp_path, "mpc.bus(2, BUS_TYPE) = NONE;").live
    assert live.buses.number.tolist() == [30, 20, 5]
    assert (live.generators.number.tolist(), live.branches.number.tolist()) == ([1], [3, 4])


@pytest.mark.parametrize("unit", ["", "mpc.gen(3, [GEN_BUS GEN_STATUS PMIN]) = [5 1 10];"])
def test_island_with_nothing_to_supply_goes_out_of_service(tmp_path, unit):
    live = edited(tmp_path, f"{SPUR} mpc.bus(4, [PD QD]) = 0; {unit}").live
    assert live.buses.number.tolist() == [30, 10, 20]
    assert live.generators.number.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("code", "references"),
    [
        (f"{SPUR} mpc.gen(3, [GEN_BUS GEN_STATUS]) = [5 1];", [30, 5]),
        ("mpc.bus(1, BUS_TYPE) = PV; mpc.gen(2, PMAX) = 200;", [10]),
        ("mpc.bus(:, BUS_TYPE) = [2; 2; 3; 1];", [20]),
        ("mpc.bus(:, BUS_TYPE) = REF; mpc.gen(1, GEN_STATUS) = 0;", [10]),
    ],
)
def test_each_island_has_exactly_one_reference(tmp_path, code, references):
    buses = edited(tmp_path, code).buses
    assert buses.in_service.all()
    assert_array_equal(buses.number[buses.is_reference], references)


def test_rows_out_of_service_may_hold_anything(tmp_path):
    code = "mpc.branch(3, [BR_R BR_X BR_STATUS]) = 0; mpc.gen(3, PMIN) = NaN;"
    assert edited(tmp_path, code).live.branches.number.tolist() == [1, 2, 4]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (SPUR, "bus 5: cut off from every generator"),
        ("mpc.gen(:, GEN_STATUS) = 0;", "no generator is in service"),
        ("mpc.bus(3, PD) = NaN;", r"bus row 3 \(bus 20\): the load"),
        ("mpc.bus(2:3, VMIN) = 1.2;", r"bus row 2 \(bus 10\) and 1 more: the minimum voltage"),
        ("mpc.bus(4, BUS_I) = 10;", "bus row 4 .* same number"),
        ("mpc.bus(4, BUS_I) = 5.5;", "bus row 4 .* not a whole number"),
        ("mpc.bus(4, BUS_TYPE) = 0;", "bus row 4 .* type"),
        ("mpc.bus(:, VMIN) = [];", "bus table has 12 columns"),
        ("mpc.bus = 'none';", "bus is not a table of numbers"),
        ("mpc.baseMVA = 0;", "baseMVA"),
        ("mpc.version = '3';", "format 3"),
        ("mpc.gen(2, GEN_BUS) = 11;", "gen row 2 .* no bus 11"),
        ("mpc.gen(2, PMIN) = 61;", "gen row 2 .* minimum active power"),
        ("mpc.gen(2, QMAX) = NaN;", "gen row 2 .* reactive power is not a number"),
        ("mpc.gen(2, GEN_STATUS) = NaN;", "gen row 2 .* status"),
        ("mpc.gen(2, PC1:QC2MAX) = [0 60 -15 25 -15 20];", "gen row 2 .* capability curve"),
        ("mpc.gen(2, [PMIN PMAX QMAX]) = [-9 0 0];", "gen row 2 .* fixed power factor"),
        ("mpc.branch(4, BR_X) = 0;", r"branch row 4 \(bus 20 to 5\): the impedance is zero"),
        ("mpc.branch(1, T_BUS) = 30;", "branch row 1 .* both ends"),
        ("mpc.branch(1, TAP) = -1;", "branch row 1 .* tap ratio"),
        ("mpc.branch(1, RATE_A) = -1;", "branch row 1 .* rating"),
        ("mpc.branch(1, ANGMIN) = 40;", "branch row 1 .* minimum angle"),
        ("mpc.gencost = [];", "no generator costs"),
        ("mpc.gencost(3, :) = [];", "2 rows for 3 generators"),
        ("mpc.gencost(4, :) = mpc.gencost(3, :);", "4 rows for 3 generators"),
        ("mpc.gencost = [mpc.gencost; mpc.gencost];", "gencost row 4: costs of reactive power"),
        ("mpc.gencost(2, 8) = 700;", "gencost row 2: .* not convex, .* at 20 MW"),
        ("mpc.gencost(2, 7) = 70;", "gencost row 2: .* do not rise"),
        ("mpc.gencost(2, NCOST) = 4;", "gencost row 2: NCOST is 4"),
        ("mpc.gencost(1, MODEL) = 3;", "gencost row 1: the model"),
        ("mpc.gencost(1, COST) = Inf;", "gencost row 1: the cost is infinite"),
        ("mpc.A = [1 0];", "user constraints"),
        ("mpc.reserves.req = 10;", "reserve requirements"),
        ("mpc.if.map = [1 2];", "interface flow limits"),
    ],
)
def test_what_is_wrong_or_not_modelled_is_refused_by_name(tmp_path, code, message):
    with pytest.raises(InputError, match=rf"small\.m: .*{message}"):
        edited(tmp_path, code)
