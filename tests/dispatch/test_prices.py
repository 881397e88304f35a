import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import fsolve

import opfcore
from tests.awkward import BUS, GEN, ROW, admittances, awkward_grid, awkward_model, drawn_loads
from tests.operating import ieee30, ieee30_day, ieee30_model

LIVE = BUS[:, 1] != 4
P_MW, Q_MVAR = BUS[:, 2], BUS[:, 3]


def changed(grid, table, **columns):
    return replace(grid, **{table: replace(getattr(grid, table), **columns)})


@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_a_price_is_the_cost_of_one_more_mw(solver):
    step = 0.1 * np.eye(len(BUS))[LIVE]
    more, less = (
        opfcore.solve(awkward_grid(), P_MW + change, np.tile(Q_MVAR, (len(step), 1))).cost
        for change in (step, -step)
    )
    lmp = opfcore.solve(awkward_grid(), solver=solver).lmp[0]
    assert lmp[LIVE] == pytest.approx((more - less) / 0.2, abs=0.02)
    assert np.ptp(lmp[LIVE]) > 10
    assert np.isnan(lmp[~LIVE]).all()


@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_a_shadow_price_is_what_one_more_unit_of_room_saves(solver):
    grid = awkward_grid()
    limits = pd.DataFrame(vars(opfcore.solve(grid, solver=solver).constraints))
    assert set(limits.kind) == {"flow", "angle", "voltage"}
    assert not limits.broken.any()
    assert limits.value.to_numpy() == pytest.approx(limits.limit, abs=1e-3)
    # Where each is in the grid, a step in the user's unit, and that unit in the grid's.
    places = {
        "flow": ("branches", "rating", 0.1, 0.01),
        "angle": ("branches", "angle_max", 0.01, np.pi / 180),
        "voltage": ("buses", "vm_max", 5e-4, 1),
    }
    for row in limits.itertuples():
        table, name, step, unit = places[row.kind]
        values, at = getattr(getattr(grid, table), name), getattr(grid, table).number == row.element
        assert values[at] / unit == pytest.approx(row.limit)
        tighter, wider = (
            opfcore.solve(changed(grid, table, **{name: values + at * change * unit})).cost[0]
            for change in (-step, step)
        )
        saving = (tighter - wider) / (2 * step)
        assert row.shadow_price == pytest.approx(saving, rel=0.02, abs=0.002 / step)


def test_energy_is_each_islands_load_weighted_price_and_the_parts_add_up():
    p_mw, q_mvar = drawn_loads(11, seed=2)
    found = opfcore.solve(awkward_grid(), p_mw, q_mvar)
    total = found.lmp_energy + found.lmp_loss + found.lmp_congestion
    assert total[:, LIVE] == pytest.approx(found.lmp[:, LIVE])
    for island in (LIVE & (BUS[:, 6] == 1), BUS[:, 6] == 2):
        weights = p_mw[:, island].clip(0)
        mean = np.average(found.lmp[:, island], axis=1, weights=weights)
        assert found.lmp_energy[:, island] == pytest.approx(np.tile(mean, (island.sum(), 1)).T)
        assert np.average(found.lmp_loss[:, island], 1, weights) == pytest.approx(0, abs=1e-9)


def test_the_loss_part_is_what_a_power_flow_loses_on_one_more_mw():
    """The units hold their voltages, and the island's loads make way in proportion."""
    found, island = opfcore.solve(awkward_grid()), np.flatnonzero(LIVE & (BUS[:, 6] == 1))
    y_bus = admittances()[0].toarray()[np.ix_(island, island)]
    vm, va = found.vm_pu[0, island], np.radians(found.va_deg[0, island])
    free = ~np.isin(island, [ROW[int(bus)] for bus in GEN[GEN[:, 7] == 1, 0]])
    weights = P_MW[island].clip(0) / P_MW[island].clip(0).sum()

    def power(x):
        voltage = np.exp(1j * np.r_[va[0], x[: len(va) - 1]]) * vm
        voltage[free] *= x[len(va) - 1 : -1]
        return voltage * (y_bus @ voltage).conj()

    start = np.r_[va[1:], np.ones(free.sum()), 0]

    def made_way(more):
        def mismatch(x):
            change = power(x) - power(start)
            return np.r_[change.real + more - x[-1] * weights, change.imag[free]]

        return fsolve(mismatch, start, xtol=1e-10)[-1]

    steps = 1e-3 * np.eye(len(island))
    factors = np.array([(made_way(step) - made_way(-step)) / 2e-3 - 1 for step in steps])
    assert np.abs(factors).max() > 0.01
    assert (found.lmp_loss / found.lmp_energy)[0, island] == pytest.approx(factors, abs=1e-6)


def test_there_is_no_loss_part_without_resistance_and_no_congestion_without_a_limit():
    grid = opfcore.read_grid("case9")
    lossless = changed(grid, "branches", r=np.zeros(9), rating=np.r_[0.5, np.full(8, 3.0)])
    found = opfcore.solve(lossless)
    assert found.lmp_loss == pytest.approx(0, abs=1e-8)
    assert np.ptp(found.lmp_congestion) > 5
    found = opfcore.solve(changed(grid, "buses", vm_max=np.r_[[1.03] * 3, [1.5] * 6]))
    assert set(found.constraints.element) <= {1, 2, 3}  # voltages that units hold
    assert found.lmp_congestion == pytest.approx(0, abs=1e-4)
    assert np.ptp(found.lmp_loss) > 0.5


@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_where_load_meets_the_end_of_a_step_the_price_lies_between_the_two_offers(solver):
    grid = opfcore.read_grid("case9")
    lossless = changed(grid, "branches", r=np.zeros(9))
    offers = {"marginal_cost": [10, 20, 50], "p_min_mw": [0] * 3, "p_max_mw": [115, 200, 100]}
    lmp = opfcore.solve(lossless, generators=offers, solver=solver).lmp
    assert np.all((lmp > 21) & (lmp < 49))


def test_a_part_that_an_outage_cuts_off_has_its_own_energy_price_or_none():
    status = np.ones((2, 9))
    status[0, 3] = 0  # unit 3, with no load
    status[1, [1, 7]] = 0  # unit 1 with bus 9
    found = opfcore.solve(
        opfcore.read_grid("case9"),
        [[0, 0, 0, 0, 90, 0, 100, 0, 125]] * 2,
        branches={"status": status},
    )
    assert list(np.isnan(found.lmp[0])) == [bus == 3 for bus in range(1, 10)]
    assert found.lmp_energy[1, [0, 3, 8]] == pytest.approx(found.lmp[1, 8])
    assert abs(found.lmp_energy[1, 4] - found.lmp[1, 8]) > 5


def test_a_model_gives_the_solvers_prices_in_fewer_iterations():
    p_mw, inputs = ieee30_day(12, seed=3)
    model, exact = ieee30_model(), opfcore.solve(ieee30(), p_mw, **inputs)
    found = model.solve(p_mw, prices=True, **inputs)
    assert list(found.status) == ["solver"] * 12
    assert found.lmp == pytest.approx(exact.lmp, abs=1e-3)
    assert found.lmp_loss == pytest.approx(exact.lmp_loss, abs=1e-3)
    assert found.iterations.mean() < 0.8 * exact.iterations.mean()
    second_opinion = model.solve(p_mw, prices=True, solver="ipopt", **inputs)
    assert found.lmp == pytest.approx(second_opinion.lmp, abs=1e-3)
    plain = model.solve(p_mw, **inputs)
    assert (plain.lmp, plain.constraints) == (None, None)


def test_the_networks_own_prices_are_measured_where_it_has_them():
    metrics = ieee30_model().metrics
    assert 0 < metrics["price_error_mean"] < metrics["price_error_p99"] < 1  # of about 3.5
    assert metrics["iterations_from_model"] < metrics["iterations_cold"]
    assert "price_error_mean" not in awkward_model().metrics


def test_a_model_of_loads_gives_prices_beside_a_snapshot_that_has_none():
    p_mw, q_mvar = drawn_loads(5, seed=5)
    p_mw[1] *= 5
    found = awkward_model().solve(p_mw, q_mvar, prices=True)
    exact = opfcore.solve(awkward_grid(), p_mw, q_mvar)
    assert list(found.status) == list(exact.status)
    assert list(found.reason) == list(exact.reason)
    assert found.lmp == pytest.approx(exact.lmp, abs=1e-2, nan_ok=True)
    assert set(found.constraints.snapshot) == {0, 2, 3, 4}
    with pytest.raises(opfcore.InputError, match="need the solver"):
        awkward_model().solve(p_mw, q_mvar, prices=True, raw=True)


@pytest.mark.parametrize("solver", ["native", "ipopt"])
def test_a_model_of_loads_gives_prices_under_a_commitment_of_units_that_it_never_saw(solver):
    p_mw, q_mvar = drawn_loads(2, seed=5)
    status = np.tile(GEN[:, 7], (2, 1))
    status[1, status[1] == 0] = 1
    asked = {"generators": {"status": status}, "prices": True, "solver": solver}
    found = awkward_model().solve(p_mw, q_mvar, **asked)
    exact = opfcore.solve(awkward_grid(), p_mw, q_mvar, **asked)
    assert list(found.status) == ["solver"] * 2
    assert found.cost == pytest.approx(exact.cost, rel=1e-5)
    assert found.lmp == pytest.approx(exact.lmp, abs=1e-2, nan_ok=True)


def test_if_the_solver_gives_up_the_certified_answer_stands_without_prices(monkeypatch):
    model, loads = awkward_model(), drawn_loads(2, seed=5, spread=0.02)
    for attempt in ("WARM", "COLD", "CAUTIOUS"):
        monkeypatch.setattr(f"opfcore.solvers.interior_point.solver.{attempt}", (0.1, 1, 1))
    found = model.solve(*loads, prices=True, relax=True, solver="native")
    assert set(found.status) <= {"network", "repaired"}
    assert np.isnan(found.lmp).all()
    assert "no prices" in found.reason[0]


@pytest.mark.skipif("DAILYOPF_TEST_DATA" not in os.environ, reason="needs the published files")
def test_rts_gmlcs_published_prices_are_met():
    folder = Path(os.environ["DAILYOPF_TEST_DATA"]) / "rts_gmlc"
    printed = (folder / "MATPOWER-out.txt").read_text().rpartition("Bus Data")[2]
    lines = re.findall(r"(?m)^ +\d{3} .*", printed.partition("Total")[0])
    published = {int(line.split()[0]): float(line.split()[7]) for line in lines}
    grid = opfcore.read_grid(folder / "RTS_GMLC.m")
    found = dict(zip(grid.buses.number.tolist(), opfcore.solve(grid).lmp[0], strict=True))
    assert len(published) == 73
    assert found == pytest.approx(published, abs=0.005)
