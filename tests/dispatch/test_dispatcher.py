import copy
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch

import opfcore
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.grid.costs import Costs
from opfcore.problem.snapshots import Snapshots
from tests.awkward import (
    BUS,
    GEN,
    awkward_grid,
    awkward_model,
    drawn_loads,
    judge,
    rebuilt_case,
    with_own_limits,
)

CERTIFIED = ["network", "repaired", "solver"]


def spoiled(noise):
    network = copy.deepcopy(awkward_model().network)
    with torch.no_grad():
        bias = network.head.bias
        bias += noise * torch.randn(bias.shape, generator=torch.Generator().manual_seed(0))
    return replace(awkward_model(), network=network)


def assert_no_certificate_is_false(dispatch, p_mw, q_mvar):
    for row, status in enumerate(dispatch.status):
        if status in CERTIFIED:
            mismatch, violation, cost = judge(dispatch, row, p_mw, q_mvar)
            assert mismatch <= 1e-6
            assert violation <= 1e-4
            assert dispatch.cost[row] == pytest.approx(cost, rel=1e-5)
            assert dispatch.max_violation_pu[row] == pytest.approx(violation, abs=1e-9)
        else:
            assert status == "failed"
            assert dispatch.reason[row]
            assert np.isnan([dispatch.cost[row], *dispatch.p_mw[row], *dispatch.vm_pu[row]]).all()


def test_trained_loads_are_certified_near_the_optimum_without_the_solver():
    p_mw, q_mvar = drawn_loads(30, seed=5)
    dispatch = awkward_model().solve(p_mw, q_mvar)
    optimum = ExactDispatcher(awkward_grid()).answer(Snapshots.untimed(p_mw, q_mvar))
    assert set(dispatch.status) == {"network", "repaired"}
    assert set(dispatch.reason) == {""}
    assert np.mean(dispatch.cost / optimum.cost - 1) < 0.003
    assert dispatch.va_deg[:, [0, 3, 7]] == pytest.approx(np.tile([10, 0, 0], (30, 1)))
    assert_no_certificate_is_false(dispatch, p_mw, q_mvar)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("noise", [0, 3, float("nan")])
def test_whatever_the_loads_and_the_network_no_certificate_is_false(noise, seed):
    p_mw, q_mvar = drawn_loads(10, seed, spread=[0.1, 0.15, 0.5, 3][seed])
    p_mw[0, 4] = [1e30, -1e4, 1e300, 0][seed]
    dispatch = spoiled(noise).solve(p_mw, q_mvar)
    assert_no_certificate_is_false(dispatch, p_mw, q_mvar)
    exact = ExactDispatcher(awkward_grid()).answer(Snapshots.untimed(p_mw, q_mvar))
    assert list(dispatch.status == "failed") == list(exact.status == "failed")


def test_repair_meets_each_snapshots_own_tighter_limits():
    snapshots = replace(with_own_limits(12, seed=3), costs=None)
    dispatch = awkward_model().answer(snapshots, fallback=False)
    assert set(dispatch.status) == {"repaired"}
    for row in range(12):
        mismatch, _, cost = judge(dispatch, row, snapshots.p_mw, snapshots.q_mvar)
        assert mismatch <= 1e-6
        assert dispatch.cost[row] == pytest.approx(cost, rel=1e-5)
    on, flows = GEN[:, 7] == 1, dispatch.flows
    for found, lowest, highest in (
        (dispatch.p_mw, snapshots.p_min_mw, snapshots.p_max_mw),
        (dispatch.q_mvar, snapshots.q_min_mvar, snapshots.q_max_mvar),
    ):
        assert ((lowest - 0.01 <= found) & (found <= highest + 0.01))[:, on].all()
    mva = np.maximum(
        np.hypot(flows.p_from_mw, flows.q_from_mvar), np.hypot(flows.p_to_mw, flows.q_to_mvar)
    )
    assert (mva <= snapshots.rating_mva + 0.01).all()
    assert flows.loading_percent == pytest.approx(100 * mva / snapshots.rating_mva)


@pytest.mark.parametrize(
    ("name", "element", "value", "reason"),
    [
        ("rating_mva", 0, 8, "left a limit violated"),  # the grid gives this branch no rating
        ("rating_mva", 1, 200, "wider"),
        ("p_max_mw", 5, 60, "wider"),  # in the grid this unit is fixed
        ("costs", 3, 0.1, "costs are not"),
    ],
)
def test_what_the_model_cannot_act_on_goes_to_the_solver(name, element, value, reason):
    costs = Costs(*(np.stack([part, part]) for part in vars(awkward_grid().costs).values()))
    snapshots = replace(with_own_limits(2, seed=3), costs=costs)
    if name == "costs":
        costs.polynomial[1, element] *= value
    else:
        getattr(snapshots, name)[1, element] = value
    dispatch = awkward_model().answer(snapshots)
    assert list(dispatch.status) == ["repaired", "solver"]
    assert reason in dispatch.reason[1]
    case = rebuilt_case(snapshots, 1)
    optimum = ExactDispatcher(case).answer(
        Snapshots.untimed(snapshots.p_mw[1:], snapshots.q_mvar[1:])
    )
    assert dispatch.cost[1] == pytest.approx(optimum.cost[0], rel=1e-6)


@pytest.mark.parametrize(
    "wrong",
    [
        {"rating_mva": np.full(9, np.inf)},
        {"p_max_mw": np.full((9, 8), np.nan)},
        {"costs": awkward_grid().costs},
    ],
    ids=["one row for all", "NaN", "the grid's shape"],
)
def test_own_limits_of_the_wrong_shape_are_refused(wrong):
    snapshots = replace(Snapshots.untimed(*drawn_loads(9, seed=0)), **wrong)
    with pytest.raises(opfcore.InputError, match=f"{next(iter(wrong))}.* a row for each snapshot"):
        ExactDispatcher(awkward_grid()).answer(snapshots)


def test_repair_mends_a_poor_network():
    p_mw, q_mvar = drawn_loads(20, seed=6)
    assert set(spoiled(3).solve(p_mw, q_mvar).status) == {"repaired"}


def test_solver_takes_over_where_repair_stops(monkeypatch):
    monkeypatch.setattr("opfcore.dispatch.repair.MAX_ROUNDS", 0)
    p_mw, q_mvar = drawn_loads(3, seed=6)
    dispatch = spoiled(3).solve(p_mw, q_mvar)
    assert set(dispatch.status) == {"solver"}
    assert set(dispatch.reason) == {"repair left a limit violated"}
    assert_no_certificate_is_false(dispatch, p_mw, q_mvar)


def test_the_check_overrules_a_repair_that_is_too_lenient(monkeypatch):
    monkeypatch.setattr("opfcore.dispatch.repair.REPAIR_TOLERANCE", 10.0)
    p_mw, q_mvar = drawn_loads(3, seed=6)
    assert set(spoiled(3).solve(p_mw, q_mvar).status) == {"solver"}


@pytest.mark.parametrize(
    ("bus", "load", "status", "reason"),
    [
        (0, 30, "solver", "30.0 MW at bus 70 is outside the trained range of 36"),
        (0, 5, "solver", "MW in all is outside the trained range"),
        (4, 900, "failed", "in the island of bus 70 is above the units' capacity of 625 MW"),
        (4, -100, "failed", "below the units' minimum output of 45 MW"),
        (8, 120, "failed", "rating of branch 9"),
    ],
)
def test_reason_names_the_cause_and_the_others_are_untouched(bus, load, status, reason):
    p_mw, q_mvar = drawn_loads(3, seed=7, spread=0.05)
    before = awkward_model().solve(p_mw, q_mvar)
    p_mw[1, bus] = load
    dispatch = awkward_model().solve(p_mw, q_mvar)
    assert dispatch.status[1] == status
    assert reason in dispatch.reason[1]
    assert dispatch.p_mw[[0, 2]] == pytest.approx(before.p_mw[[0, 2]], abs=1e-3)


def test_raw_answers_balance_but_are_not_certified():
    p_mw, q_mvar = drawn_loads(5, seed=6)
    dispatch = spoiled(3).solve(p_mw, q_mvar, raw=True)
    assert set(dispatch.status) == {"unchecked"}
    mismatch, violation, _ = judge(dispatch, 0, p_mw, q_mvar)
    assert mismatch < 1e-6
    assert violation > 1e-3


def test_one_snapshot_without_q_keeps_the_power_factors():
    alone = awkward_model().solve(1.1 * BUS[:, 2])
    assert_no_certificate_is_false(alone, 1.1 * BUS[None, :, 2], 1.1 * BUS[None, :, 3])
    assert alone.status[0] in CERTIFIED


def test_no_snapshots_give_an_empty_dispatch():
    assert awkward_model().solve(np.empty((0, 9))).p_mw.shape == (0, 8)


def test_threads_may_share_a_model():
    model, loads = spoiled(3), [drawn_loads(20, seed) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda pair: model.solve(*pair).cost, loads))
    assert np.array(together) == pytest.approx(np.array([model.solve(*p).cost for p in loads]))


@pytest.mark.parametrize(
    ("p_mw", "q_mvar", "message"),
    [
        (np.ones((2, 8)), None, r"p_mw has the shape \(2, 8\), and awkward needs \(2, 9\)"),
        (np.ones((2, 9)), np.ones((3, 9)), r"q_mvar has the shape \(3, 9\)"),
        ([[1, 1, np.nan, *[1] * 6]], None, "p_mw is nan at bus 912 in snapshot 0"),
        ([["many"] * 9], None, "p_mw must be numbers"),
    ],
)
def test_bad_loads_are_refused_by_name(p_mw, q_mvar, message):
    with pytest.raises(opfcore.InputError, match=message):
        awkward_model().solve(p_mw, q_mvar)


def test_pandapower_finds_our_voltages_and_flows_from_our_set_points():
    import pandapower
    from pandapower.networks import case14

    net = case14()
    net.ext_grid["controllable"] = True
    grid = opfcore.read_grid(net)
    model = opfcore.train(grid, samples=256, labels=15, held_out=2, epochs=10)
    dispatch = model.solve(1.07 * grid.buses.p_load * grid.base_mva)
    assert dispatch.status[0] in ("network", "repaired")

    net.load[["p_mw", "q_mvar"]] *= 1.07
    net.gen["p_mw"], net.gen["vm_pu"] = dispatch.p_mw[0, 1:], dispatch.vm_pu[0, net.gen.bus]
    net.ext_grid["vm_pu"] = dispatch.vm_pu[0, net.ext_grid.bus]
    pandapower.runpp(net, tolerance_mva=1e-9, numba=False)
    flows, lines = dispatch.flows, len(net.line)
    for ours, theirs in [
        (dispatch.vm_pu[0], net.res_bus.vm_pu),
        (dispatch.va_deg[0], net.res_bus.va_degree),
        (dispatch.p_mw[0, :1], net.res_ext_grid.p_mw),
        (dispatch.q_mvar[0, 1:], net.res_gen.q_mvar),
        (flows.p_from_mw[0, :lines], net.res_line.p_from_mw),
        (flows.q_to_mvar[0, :lines], net.res_line.q_to_mvar),
        (flows.q_from_mvar[0, lines:], net.res_trafo.q_hv_mvar),
        (flows.p_to_mw[0, lines:], net.res_trafo.p_lv_mw),
    ]:
        assert ours == pytest.approx(theirs.to_numpy(), abs=2e-4)
