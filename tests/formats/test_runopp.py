"""A network's optimum is that of pandapower's own OPF, or else a warning says why not."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.problem.conditions import Conditions
from opfcore.solvers.ipopt.solver import Ipopt

REACTIVE = {"min_q_mvar": -10, "max_q_mvar": 10}
SUPPLY = {"controllable": True, "min_p_mw": 0, "max_p_mw": 40} | REACTIVE
DEMAND = {"controllable": True, "min_p_mw": -40, "max_p_mw": 0} | REACTIVE


@cache
def _triangle():
    net = pp.create_empty_network(name="triangle", sn_mva=10)
    pp.create_buses(net, 3, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_lines_from_parameters(net, [0, 1, 0], [1, 2, 2], 20, 0.1, 0.4, 10, 1)
    net.line["max_i_ka"] = np.nan
    pp.create_ext_grid(net, 0, min_p_mw=-100, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100)
    pp.create_gen(net, 1, 10, **SUPPLY)
    pp.create_load(net, 2, 60, 10, controllable=False)
    pp.create_poly_cost(net, 0, "ext_grid", 30)
    pp.create_poly_cost(net, 0, "gen", 20)
    return net


@pytest.fixture
def net():
    return copy.deepcopy(_triangle())


def ours(net):
    """Return the cost, and the MW from the external grid, which every other unit bears on."""
    grid = read_grid(net).live
    found = Ipopt(grid).solve(Conditions.nominal(grid))
    assert found.solved[0]
    return np.array([found.cost[0], found.point.p[0, 0] * net.sn_mva])


def theirs(net):
    net = copy.deepcopy(net)
    pp.runopp(net, numba=False)
    return np.array([net.res_cost, net.res_ext_grid.p_mw[0]])


def assert_same(first, second):
    assert_allclose(first, second, rtol=0, atol=0.01)


def warnings_in(caplog):
    return "\n".join(r.getMessage() for r in caplog.records if r.name.startswith("opfcore"))


def add_unit(net, kind, cost, **values):
    index = getattr(pp, f"create_{kind}")(net, 2, **values)
    if isinstance(cost, dict):
        pp.create_poly_cost(net, index, kind, **cost)
    elif cost:
        pp.create_pwl_cost(net, index, kind, cost)


def polynomial(cp2, cp1, cp0):
    return {"cp2_eur_per_mw2": cp2, "cp1_eur_per_mw": cp1, "cp0_eur": cp0}


@pytest.mark.parametrize(
    ("kind", "cost", "values"),
    [
        ("gen", polynomial(0.25, 20, 7), SUPPLY | {"p_mw": 8, "scaling": 0.5}),
        (
            "gen",
            polynomial(0.25, 20, 7),
            SUPPLY | {"p_mw": 8, "controllable": False, "vm_pu": 0.993},
        ),
        ("gen", None, SUPPLY | {"p_mw": 8}),
        ("sgen", polynomial(0.25, 20, 7), SUPPLY | {"p_mw": 8, "scaling": 0.5}),
        ("sgen", [[5, 20, 10], [20, 40, 45]], SUPPLY | {"p_mw": 8}),
        ("sgen", None, {"p_mw": 8, "q_mvar": 2, "scaling": 0.5}),
        ("load", polynomial(0, -40, 0), SUPPLY | {"p_mw": 8, "scaling": 0.5}),
        ("load", [[5, 20, -40], [20, 40, -40]], SUPPLY | {"p_mw": 8}),
        ("load", None, {"p_mw": 8, "q_mvar": 2, "scaling": 0.5}),
        ("storage", None, {"p_mw": 8, "q_mvar": 2, "scaling": 0.5, "max_e_mwh": 20}),
    ],
)
def test_optimum_is_runopps_with_no_warning(net, kind, cost, values, caplog):
    add_unit(net, kind, cost, **values)
    assert_same(ours(net), theirs(net))
    assert not warnings_in(caplog)


@pytest.mark.parametrize("controllable", [False, True])
def test_external_grid_is_priced_as_in_runopp_when_it_takes_power(net, controllable):
    net.ext_grid["controllable"] = controllable
    net.load.p_mw = 5.0
    net.poly_cost.loc[0, ["cp2_eur_per_mw2", "cp0_eur"]] = 0.25, 7
    assert ours(net)[1] < 0
    assert_same(ours(net), theirs(net))


def test_held_gen_is_not_scaled_as_in_runopp(net, caplog):
    net.gen.controllable, net.gen.scaling = False, 0.5
    assert_same(ours(net), theirs(net))
    assert "triangle, gen 0: held at p_mw without its scaling" in warnings_in(caplog)


@pytest.mark.parametrize(
    ("of_load", "of_sgen", "warning"),
    [
        (polynomial(0.25, -40, 0), polynomial(0.25, 40, 0), "poly_cost 2: the load's cost"),
        (polynomial(0, -40, 100), polynomial(0, 40, 100), "poly_cost 2: the load's cost"),
        ([[0, 20, -40], [20, 40, -10]], [[-40, -20, 10], [-20, 0, 40]], "pwl_cost 0: the load's"),
    ],
)
def test_loads_cost_is_read_as_written_with_a_warning(net, of_load, of_sgen, warning, caplog):
    with_sgen = copy.deepcopy(net)
    add_unit(net, "load", of_load, p_mw=10, **SUPPLY)
    add_unit(with_sgen, "sgen", of_sgen, p_mw=-10, **DEMAND)
    # The sgen's first segment passes through zero, so its curve lies 20 * (40 - 10) higher.
    offset = [600 * isinstance(of_load, list), 0]
    assert_same(ours(net) + offset, theirs(with_sgen))
    assert abs(ours(net) - theirs(net))[0] > 100
    assert warning in warnings_in(caplog)


def test_runopp_reverses_a_loads_quadratic_and_constant_terms(net):
    reversed_net = copy.deepcopy(net)
    add_unit(net, "load", polynomial(0.25, -40, 100), p_mw=10, **SUPPLY)
    add_unit(reversed_net, "load", polynomial(-0.25, -40, -100), p_mw=10, **SUPPLY)
    assert_same(ours(net), theirs(reversed_net))


def test_constant_beside_a_piecewise_cost_is_counted_with_a_warning(net, caplog):
    add_unit(net, "sgen", [[0, 20, 10], [20, 40, 45]], p_mw=8, **SUPPLY)
    net.poly_cost.loc[1, "cp0_eur"] = 100
    assert_same(ours(net) - theirs(net), [100, 0])
    assert "poly_cost 1: cp0_eur is counted" in warnings_in(caplog)


@pytest.mark.parametrize("kind", ["sgen", "load", "storage"])
def test_cost_of_an_element_that_is_held_is_not_counted_with_a_warning(net, kind, caplog):
    add_unit(
        net, kind, polynomial(0, 7, 0), p_mw=8, **{"max_e_mwh": 20} if kind == "storage" else {}
    )
    assert_same(ours(net), theirs(net))
    assert "poly_cost 2: its element is not controllable" in warnings_in(caplog)


@pytest.mark.parametrize(("order", "strays"), [([0, 1, 2], False), ([0, 2, 1], True)])
def test_warning_comes_just_when_runopp_charges_an_idle_units_cost(net, order, strays, caplog):
    add_unit(net, "gen", polynomial(0, 25, 0), p_mw=8, **SUPPLY)
    net.gen.loc[0, "in_service"] = False
    net.poly_cost = net.poly_cost.loc[order]
    found = ours(net)
    assert (abs(found - theirs(net))[0] > 100) == strays
    warning = "poly_cost 1: not counted, since gen 0 is not dispatched. runopp charges it to gen 1"
    assert (warning in warnings_in(caplog)) == strays
    net.poly_cost = net.poly_cost.drop(1)
    assert_same(found, theirs(net))


@pytest.mark.parametrize("in_service", [False, True])
def test_dc_line_in_service_is_held_with_a_warning(net, in_service, caplog):
    pp.create_dcline(net, 0, 2, 5, 1, 0.1, 1, 1, max_p_mw=30, in_service=in_service)
    pp.create_poly_cost(net, 0, "dcline", 2)
    read_grid(net)
    assert ("dcline 0: the line is held at its set-point" in warnings_in(caplog)) == in_service


def second_gen(net, max_vm_pu):
    net.gen[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.0
    pp.create_gen(net, 1, 1, min_vm_pu=0.95, max_vm_pu=max_vm_pu, **SUPPLY)


def switched_bus(net, max_vm_pu):
    net.bus.loc[1, "max_vm_pu"] = max_vm_pu
    pp.create_switch(net, 1, pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.0), "b")


def gen_at_limited_bus(net, max_vm_pu):
    net.bus.loc[1, "max_vm_pu"] = 1.0
    net.gen[["min_vm_pu", "max_vm_pu"]] = 0.95, max_vm_pu


@pytest.mark.parametrize(
    ("edit", "max_vm_pu", "differs"),
    [
        (second_gen, 1.0, False),
        (second_gen, 1.04, True),
        (switched_bus, 1.0, False),
        (switched_bus, 1.04, True),
        (gen_at_limited_bus, 0.99, False),
        (gen_at_limited_bus, 1.04, False),
        (gen_at_limited_bus, np.nan, True),
    ],
)
def test_warning_comes_when_runopp_drops_a_voltage_limit(net, edit, max_vm_pu, differs, caplog):
    net.ext_grid["controllable"] = True
    edit(net, max_vm_pu)
    assert (abs(ours(net) - theirs(net))[0] > 0.1) == differs
    assert ("bus 1: the tightest voltage limits" in warnings_in(caplog)) == differs


def test_island_without_a_slack_is_solved_with_a_warning(net, caplog):
    connected = theirs(net)
    bus = pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_load(net, bus, 4, controllable=False)
    pp.create_poly_cost(net, pp.create_gen(net, bus, 4, **SUPPLY), "gen", 20)
    assert_same(theirs(net), connected)
    assert_same(ours(net) - connected, [4 * 20, 0])
    assert "bus 3: its island has no ext_grid or slack gen" in warnings_in(caplog)


@pytest.mark.parametrize("kind", ["ext_grid", "gen", "sgen", "load", "storage", "dcline"])
@pytest.mark.parametrize(
    ("create", "cost", "place"),
    [(pp.create_poly_cost, 25, "poly_cost 2"), (pp.create_pwl_cost, [[0, 9, 25]], "pwl_cost 0")],
)
def test_cost_of_an_element_that_does_not_exist_is_refused(net, kind, create, cost, place):
    create(net, 5, kind, cost)
    with pytest.raises(InputError, match=f"{place}: there is no {kind} 5. Set et and element"):
        read_grid(net)


@pytest.mark.parametrize(
    ("element", "kind", "points", "power_type", "message"),
    [
        (0, "generator", [[0, 9, 1]], "p", "et is none of ext_grid, gen,"),
        (0, "line", [[0, 9, 1]], "p", "et is none of"),
        (0, "gen", [[0, 9, 1]], "p", "gen 0 already has a cost"),
        (1, "load", [[0, 9, 1]], "q", "costs of reactive power"),
        (1, "load", [[0, 9, 1]], "Q", "costs of reactive power"),
        (1, "load", [[0, 9, 1]], "mw", "power_type is neither p nor q"),
        (1, "load", [[0, 15, -10], [15, 40, -40]], "p", ".* not convex, .* at 15 MW"),
    ],
)
def test_wrong_piecewise_cost_is_refused(net, element, kind, points, power_type, message):
    add_unit(net, "load", None, p_mw=8, **SUPPLY)
    pp.create_pwl_cost(net, element, kind, points, power_type, check=False)
    with pytest.raises(InputError, match=f"pwl_cost 0: {message}"):
        read_grid(net)


def test_second_polynomial_of_a_unit_is_refused(net):
    pp.create_poly_cost(net, 0, "gen", 25, check=False)
    with pytest.raises(InputError, match="poly_cost 2: gen 0 already has a cost"):
        read_grid(net)


def test_reactive_cost_of_zero_changes_nothing(net):
    expected = read_grid(net).fingerprint
    pp.create_pwl_cost(net, 0, "gen", [[-10, 10, 0]], "q", check=False)
    assert read_grid(net).fingerprint == expected
