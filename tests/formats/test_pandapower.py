import json
import sys
import warnings

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from numpy.testing import assert_allclose
from pandapower.converter.matpower import to_mpc

from opfcore.arrays import flatten
from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.grid.admittance import bus_admittance
from tests.formats.awkward_network import awkward_network
from tests.formats.small_case import read


@pytest.fixture
def net():
    return awkward_network()


def change(net, table, index, **values):
    for column, value in values.items():
        net[table].loc[index, column] = value


def mismatch_mva(net):
    """Return how far pandapower's own power flow is from balancing on our grid."""
    whole = read_grid(net)
    grid = whole.live
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10, voltage_depend_loads=False)
    stars = net.res_trafo3w[["vm_internal_pu", "va_internal_degree"]].to_numpy()
    own = grid.buses.number[: grid.bus_count - len(stars)]
    vm, va = np.vstack([net.res_bus.loc[own, ["vm_pu", "va_degree"]], stars]).T
    voltage = vm * np.exp(1j * np.radians(va))
    assert np.abs(np.angle(voltage / np.exp(1j * grid.buses.va))).max() < 0.7

    buses = grid.buses
    needed = voltage * np.conj(bus_admittance(grid) @ voltage)
    needed += buses.p_load - buses.p_fixed + 1j * (buses.q_load - buses.q_fixed)
    results = [net.res_ext_grid, net.res_gen, net.res_sgen[net.sgen.controllable.eq(True)]]
    results.append(-net.res_load[net.load.controllable.eq(True)])
    output = np.concatenate([result.p_mw + 1j * result.q_mvar for result in results])
    np.subtract.at(needed, grid.generators.bus, output[whole.generators.in_service] / net.sn_mva)
    return np.abs(needed).max() * net.sn_mva


@pytest.mark.parametrize(
    ("table", "values"),
    [
        ("trafo", {}),
        ("trafo", {"tap_side": "lv", "tap_step_degree": 30.0}),
        ("trafo", {"tap_changer_type": "Symmetrical", "tap_step_degree": 90.0}),
        ("trafo", {"tap_changer_type": "Ideal", "tap_side": "lv"}),
        ("trafo", {"tap_changer_type": "Ideal", "tap_step_percent": 0, "tap_step_degree": 2.0}),
        ("trafo", {"tap_changer_type": None}),
        (
            "trafo",
            {"tap2_changer_type": "Ratio", "tap2_side": "lv", "tap2_pos": 2, "tap2_neutral": 0}
            | {"tap2_step_percent": 1.0, "tap2_step_degree": 0.0},
        ),
        ("trafo3w", {"tap_side": "hv", "loss_side": "lv"}),
        ("trafo3w", {"tap_side": "hv", "tap_at_star_point": True}),
        ("trafo3w", {"tap_side": "lv", "tap_at_star_point": True, "tap_step_degree": 20.0}),
        ("switch", {"closed": True}),
    ],
)
def test_pandapowers_power_flow_balances_on_the_grid(net, table, values):
    change(net, table, 0, **values)
    assert mismatch_mva(net) < 1e-7


def test_open_winding_of_a_three_winding_transformer_balances(net):
    pp.create_switch(net, 10, 0, "t3", closed=False)
    net.motor.in_service = False
    assert mismatch_mva(net) < 1e-7


def test_format_2_names_for_tap_changers_read_the_same(net):
    change(net, "trafo", 0, tap_changer_type="Ideal")
    expected = read_grid(net).fingerprint
    net.trafo["tap_phase_shifter"] = net.trafo.pop("tap_changer_type") == "Ideal"
    del net.trafo3w["tap_changer_type"]
    net.format_version = "2.14.0"
    assert read_grid(net).fingerprint == expected


def test_standard_case_equals_matpowers_file_and_pandapowers_export(tmp_path):
    net = pandapower.networks.case30()
    to_mpc(net, str(tmp_path / "exported.mat"), init="flat")
    theirs = read_grid("case30")
    dispatch = np.sort(theirs.generators.p_max)[None]
    for ours in (read_grid(net), read_grid(tmp_path / "exported.mat")):
        assert_allclose(bus_admittance(ours).toarray(), bus_admittance(theirs).toarray(), atol=1e-8)
        assert_allclose(ours.branches.rating, theirs.branches.rating)
        assert_allclose(ours.buses.p_load, theirs.buses.p_load)
        costs = [
            g.costs.total(dispatch[:, g.generators.bus.argsort().argsort()]) for g in (ours, theirs)
        ]
        assert_allclose(*costs)


def test_iron_losses_survive_pandapowers_export(net, tmp_path):
    net.pwl_cost = net.pwl_cost.iloc[:0]
    net.load.controllable = False
    net.poly_cost = net.poly_cost.iloc[:2]
    net.switch = net.switch[net.switch.z_ohm > 0]
    net.line.in_service = True
    net.bus.in_service = True
    to_mpc(net, str(tmp_path / "exported.mat"), init="flat")
    exported = read_grid(tmp_path / "exported.mat")
    assert_allclose(np.sort(exported.branches.g), np.sort(read_grid(net).branches.g), atol=1e-12)


def test_bus_indices_are_the_numbers_and_a_merged_bus_goes_by_its_load(net, caplog):
    grid = read_grid(net)
    buses = grid.buses
    assert grid.name == "awkward"
    assert buses.number.tolist() == [7, 3, 51, 52, 20, 21, 22, 10, 99, 100]
    assert buses.name[[2, -1]].tolist() == ["B51", "star point of trafo3w 0"]
    assert buses.zone[[0, 4]].tolist() == [2, 1]
    assert_allclose([buses.p_load[2], buses.p_fixed[2]], np.array([18, -1.5]) / 40)
    assert buses.vm_max[2] == 1.08
    assert "bus 50 into bus 51" in caplog.text


def test_limits_are_those_of_pandapowers_opf(net, caplog):
    grid = read_grid(net)
    units = grid.generators
    assert_allclose(units.p_min * 40, [-np.inf, 1, 1, -30])
    assert_allclose(units.p_max * 40, [np.inf, 30, 30, -1])
    assert_allclose([units.q_min[3] * 40, units.q_max[3] * 40], [-25, 20])
    assert grid.buses.vm_min[0] == grid.buses.vm_max[0] == 1.03
    line = np.sqrt(3) * 110 * 0.5 * 0.8
    ratings = [line * 1.8, *[line] * 5, 50, 25, 60, 40, 20, 60, np.inf]
    assert_allclose(grid.branches.rating * 40, ratings)
    assert "current limits are held as MVA" in caplog.text


def test_controllable_decides_what_is_held(net):
    change(net, "ext_grid", 0, controllable=True)
    change(net, "gen", 0, controllable=False)
    grid = read_grid(net)
    assert_allclose(
        [grid.buses.vm_min[[0, 3]], grid.buses.vm_max[[0, 3]]], [[0.9, 1.02], [1.1, 1.02]]
    )
    assert grid.generators.p_min[1] == grid.generators.p_max[1] == pytest.approx(12 / 40)


def test_costs_are_of_each_elements_own_power(net):
    total = read_grid(net).costs.total(np.array([[10, 20, 5, -6]]) / 40)
    assert_allclose(total, (5 + 30 * 10) + (20 * 10 + 35 * 10) + 12 * 5 - 40 * 6)


@pytest.mark.parametrize("p_mw", [8, -8])
def test_dc_line_injects_what_pandapower_says(net, p_mw):
    before = read_grid(net).buses.p_fixed
    pp.create_dcline(net, 3, 22, p_mw, 2, 0.1, 1.02, 1.0, min_q_to_mvar=1, max_q_to_mvar=5)
    buses = read_grid(net).buses
    pp.runpp(net, numba=False, lightsim2grid=False)
    drawn = net.res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].to_numpy()
    assert_allclose((before - buses.p_fixed)[[1, 6]] * 40, drawn)
    assert buses.q_fixed[6] * 40 == pytest.approx(1)


def test_json_reads_as_the_network_which_is_left_unchanged(net, tmp_path):
    text = pp.to_json(net)
    direct, from_file = flatten(read_grid(net)), flatten(read(tmp_path, text, "awkward.json"))
    for name, values in direct.items():
        expected = values if values.dtype.kind != "f" else pytest.approx(values, abs=1e-12)
        assert np.all(from_file[name] == expected), name
    assert pp.to_json(net) == text


def test_module_named_in_json_is_never_imported(net, tmp_path, monkeypatch):
    (tmp_path / "named_in_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    document = json.loads(pp.to_json(net))
    document["_object"]["extra"] = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    document["_object"]["bus"]["_module"] = document["_module"] = "named_in_file"
    assert read(tmp_path, json.dumps(document), "net.json").bus_count == 10
    assert "named_in_file" not in sys.modules


@pytest.mark.parametrize(
    ("table", "values", "message"),
    [
        ("load", {"const_z_q_percent": 30}, "load 0: voltage-dependent loads"),
        ("load", {"p_mw": np.nan}, "load 0: p_mw has no value"),
        ("load", {"p_mw": "high"}, "load 0: p_mw is not a number"),
        ("load", {"bus": 8}, "load 0: there is no bus 8"),
        ("storage", {"controllable": True}, "storage 0: .*controllable storage"),
        ("gen", {"reactive_capability_curve": True}, "gen 0: PQ capability curves"),
        ("gen", {"min_p_mw": 31}, "gen 0: the minimum active power"),
        ("gen", {"bus": 7, "controllable": False}, "gen 0: another unit holds its bus"),
        ("line", {"length_km": 0}, "line 0: the impedance is zero"),
        ("line", {"in_service": False, "to_bus": 1}, "line 0: there is no bus 1"),
        ("trafo", {"tap_dependency_table": True}, "trafo 0: tables of values by tap"),
        ("trafo", {"leakage_reactance_ratio_hv": 0.3}, "trafo 0: uneven shares"),
        ("trafo", {"vkr_percent": 12}, "trafo 0: the impedance"),
        ("trafo3w", {"loss_side": "star"}, "trafo3w 0: iron losses"),
        ("trafo3w", {"in_service": False}, "bus.*10: cut off"),
        ("impedance", {"xtf_pu": 0.06}, "impedance 0: asymmetric"),
        ("shunt", {"step_dependency_table": True}, "shunt 0: tables of values by step"),
        ("switch", {"bus": 3}, "switch 0: its bus is not an end of its line"),
        ("switch", {"et": "b", "element": 20, "closed": True}, "switch 0: .*different vn_kv"),
        ("poly_cost", {"cq1_eur_per_mvar": 1}, "poly_cost 0: costs of reactive power"),
        ("poly_cost", {"et": "gen"}, "pwl_cost 0: gen 0 already has a cost"),
        ("xward", {"in_service": True}, "xward 0: extended wards"),
        ("svc", {"in_service": True}, "svc 0: FACTS"),
        ("controller", {"in_service": True}, "controller 0: controllers"),
        ("load_dc", {"in_service": True}, "load_dc 0: elements of this kind"),
    ],
)
def test_what_is_wrong_or_not_modelled_is_refused_by_name(net, table, values, message):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # a column changes type
        change(net, table, 0, **values)
    with pytest.raises(InputError, match=message):
        read_grid(net)


def test_network_without_costs_is_refused(net):
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    with pytest.raises(InputError, match="no generator costs"):
        read_grid(net)


@pytest.mark.parametrize("version", ["1.6.1", "4.0.0"])
def test_other_format_is_refused(net, version):
    net.format_version = version
    with pytest.raises(InputError, match=f"format {version}"):
        read_grid(net)


def test_rows_tell_their_parallel_circuits_and_their_windings(net):
    branches = read_grid(net).branches
    assert branches.parallel.tolist() == [2, 1, 1, 1, 1, 1, 2, 1, 1, 1, 1, 1, 1]
    assert branches.winding.tolist() == [0] * 8 + [1, 2, 3, 0, 0]
    assert branches.to_bus[8] == branches.from_bus[9] == branches.from_bus[10]
    net.line["parallel"] = net.trafo["parallel"] = 1
    assert read_grid(net).branches.parallel is None
