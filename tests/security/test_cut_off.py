"""Outages that cut off buses, and those of a part of a branch."""

from dataclasses import replace

import numpy as np
import pandapower
import pytest

import opfcore
from opfcore.arrays import take
from opfcore.problem.snapshots import Snapshots
from opfcore.security import analysis
from tests.security.by_pandapower import Reference
from tests.security.test_check import (
    EVERY_FLOW,
    assert_as_pandapower,
    rows_of,
    tight_ieee30,
    with_fields,
)
from tests.security.test_secure import after_outages, as_list, unlimited
from tests.security.written_out import written_out_optimum


def lossless(folder, loads, units, lines):
    """Return a case of units as (bus, MW, price), and lines as (from, to, reactance, MVA)."""
    tables = {
        "bus": [
            (bus, 3 if bus == 1 else 1, mw, 0, 0, 0, 1, 1, 0, 138, 1, 1.05, 0.95)
            for bus, mw in enumerate(loads, 1)
        ],
        "gen": [(bus, 0, 0, 300, -300, 1, 100, 1, mw, 0) for bus, mw, _ in units],
        "branch": [(a, b, 0, x, 0, mva, 0, 0, 0, 0, 1, -360, 360) for a, b, x, mva in lines],
        "gencost": [(2, 0, 0, 2, price, 0) for *_, price in units],
    }
    text = "function mpc = small\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in tables.items():
        text += f"mpc.{name} = [{'; '.join(' '.join(map(str, row)) for row in rows)}];\n"
    (folder / "small.m").write_text(text)
    return opfcore.read_grid(folder / "small.m")


@pytest.mark.parametrize("newton", [False, True])
def test_the_rest_of_the_grid_is_pandapowers(newton, monkeypatch):
    run = analysis.Analysis._run
    monkeypatch.setattr(
        analysis.Analysis, "_run", lambda *given: (given[-1] or not newton) and run(*given)
    )
    wide = np.r_[9, 9, 0.4, 0.4, 0.24, 0.24]
    grid = with_fields(tight_ieee30(), "generators", q_min=-wide, q_max=wide, p_max=np.full(6, 1.5))
    grid = with_fields(grid, "generators", p_min=np.full(6, 0.1))
    # An empty bus, a unit, a load, two loads with a line between them, a unit with a load, and
    # the reference bus.
    outages = [[12], [15], [33], [36, 37], [14, 16, 17, 18], [0, 1]]
    dispatch = opfcore.solve(grid, contingencies=as_list(outages), emergency_factor=EVERY_FLOW)
    reference = Reference(dispatch, Snapshots.nominal(grid))
    for opened in outages:
        assert len(reference.pieces(opened)) == 2
        assert_as_pandapower(dispatch, reference, str(opened), opened)
    tripped = take(dispatch.contingencies, dispatch.contingencies.kind == "tripped")
    assert tripped.element.tolist() == [6, 6, 1]
    assert tripped.value == pytest.approx(dispatch.p_mw[0, [5, 5, 0]])
    assert tripped.value.min() >= 10 - 1e-3


@pytest.mark.parametrize("action", ["DISCONNECT BUS 3", "OPEN LINE FROM BUS 3 TO BUS 2"])
@pytest.mark.parametrize("at_the_tap", [0, 15])
def test_the_line_beside_a_tapped_one_must_carry_the_import(tmp_path, action, at_the_tap):
    lines = [(1, 2, 0.02, 80), (1, 3, 0.01, 200), (3, 2, 0.01, 200)]
    grid = lossless(tmp_path, [0, 120, at_the_tap], [(1, 300, 10), (2, 300, 40)], lines)
    con = f"CONTINGENCY TAP\nOPEN LINE FROM BUS 1 TO BUS 3\n{action}\nEND\nEND\n"
    (tmp_path / "tap.con").write_text(con)
    checked = opfcore.solve(grid, contingencies=tmp_path / "tap.con")
    assert not checked.secure[0]
    assert checked.worst_contingency_percent[0] == pytest.approx(150, abs=0.05)
    assert rows_of(checked, "TAP", "islanded").value.tolist() == [at_the_tap]
    secure = opfcore.solve(grid, contingencies=tmp_path / "tap.con", secure=True)
    assert secure.secure[0]
    # Both units fall in proportion when the tap's load goes, and the dear one must keep 40 MW.
    dear = 40 * (120 + at_the_tap) / 120
    assert secure.p_mw[0] == pytest.approx([120 + at_the_tap - dear, dear], abs=0.02)


@pytest.mark.parametrize(("factor", "solver"), [(0.6, "native"), (0.64, "ipopt")])
def test_the_optimum_is_ipopts_with_the_cut_off_units_and_loads_written_out(factor, solver):
    grid = unlimited("case9", 0.8)
    grid = with_fields(grid, "branches", rating=grid.branches.rating.clip(max=2.2))
    outages = [[3], [6], [1, 2]]  # two units, and the load of bus 5
    cost, lmp, excess = written_out_optimum(grid, outages, factor, price=5000)
    asked = {"contingencies": as_list(outages), "emergency_factor": factor, "solver": solver}
    dispatch = opfcore.solve(grid, secure=True, **asked)
    assert excess < 1e-3
    assert cost > 1.005 * opfcore.solve(grid).cost[0]
    assert dispatch.secure[0]
    assert dispatch.cost[0] == pytest.approx(cost, rel=1e-4)
    assert dispatch.lmp[0] == pytest.approx(lmp, abs=0.01 * np.ptp(lmp))


def test_a_unit_that_the_others_cannot_replace_is_not_secure(tmp_path):
    lines = [(1, 2, 0.02, 500), (1, 2, 0.02, 500), (3, 2, 0.01, 500)]
    grid = lossless(tmp_path, [0, 120, 0], [(1, 90, 40), (3, 300, 10)], lines)
    dispatch = opfcore.solve(grid, secure=True)
    assert not dispatch.secure[0]
    assert dispatch.reason[0] == "not secure: the loss of branch 3 leaves the units 30.00 MW short"
    assert opfcore.solve(grid, [[0, 89, 0]], secure=True).secure[0]


@pytest.mark.parametrize("empty_buses", [0, 3])
def test_a_blackout_is_not_secure(tmp_path, empty_buses):
    spurs = [(1, 3 + spur, 0.02, 500) for spur in range(empty_buses)]
    grid = lossless(
        tmp_path, [0, 50] + [0] * empty_buses, [(1, 90, 40)], [(1, 2, 0.02, 99), *spurs]
    )
    dispatch = opfcore.solve(grid, contingencies={"branch": [1]})
    assert not dispatch.secure[0]
    assert rows_of(dispatch, "branch 1", "balance").value == pytest.approx([50], abs=1e-3)


def test_a_relaxed_answer_with_a_dark_bus_has_the_flows_of_the_grid_without_it():
    grid, status = tight_ieee30(), np.arange(41) != 33
    asked = {"branches": {"status": status}, "contingencies": "all", "emergency_factor": 0.3}
    dark = opfcore.solve(grid, **asked, relax=True)
    p_mw, q_mvar = (
        100 * load * (grid.buses.number != 26) for load in (grid.buses.p_load, grid.buses.q_load)
    )
    without = opfcore.solve(grid, p_mw[None], q_mvar[None], **asked)
    assert (dark.status[0], without.status[0]) == ("relaxed", "solver")
    ours, theirs = (
        take(d.contingencies, d.contingencies.kind != "voltage") for d in (dark, without)
    )
    assert ours.kind.tolist() == theirs.kind.tolist()
    assert "flow" in ours.kind
    assert ours.value == pytest.approx(theirs.value, abs=0.2, nan_ok=True)


def two_buses(circuits, rows):
    net = pandapower.create_empty_network()
    west, east = pandapower.create_buses(net, 2, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pandapower.create_load(net, east, 150, 20)
    for bus, price in ((west, 20), (east, 50)):
        limits = {"min_p_mw": 0, "max_p_mw": 300, "min_q_mvar": -200, "max_q_mvar": 200}
        unit = pandapower.create_gen(net, bus, 0, slack=bus == west, controllable=True, **limits)
        pandapower.create_poly_cost(net, unit, "gen", price)
    for _ in range(rows):
        rating = {"max_loading_percent": 100}
        line = 30, 0.1, 0.4, 10, 0.25
        pandapower.create_line_from_parameters(net, west, east, *line, parallel=circuits, **rating)
    return net


@pytest.mark.parametrize("circuits", [2, 3])
@pytest.mark.parametrize("secure", [False, True])
def test_a_row_of_parallel_circuits_loses_one_as_separate_rows_would(circuits, secure):
    asked = {"contingencies": "all", "secure": secure, "p_mw": [[0, 60 * circuits]]}
    joined = opfcore.solve(opfcore.read_grid(two_buses(circuits, 1)), **asked)
    apart = opfcore.solve(opfcore.read_grid(two_buses(1, circuits)), **asked)
    assert joined.secure[0] == apart.secure[0] == secure
    assert joined.p_mw == pytest.approx(apart.p_mw, abs=0.02)
    assert joined.lmp == pytest.approx(apart.lmp, abs=0.05)
    assert joined.worst_contingency_percent == pytest.approx(apart.worst_contingency_percent, 1e-3)
    left = (circuits - 1) * 0.25 * 110 * 3**0.5
    if secure:
        assert after_outages(joined).limit == pytest.approx([left])
        shadow = after_outages(joined).shadow_price * left
        assert shadow == pytest.approx(
            after_outages(apart).shadow_price @ after_outages(apart).limit, 0.02
        )
    else:
        ours = rows_of(joined, "branch 1 (one circuit)", "flow")
        assert ours.limit == pytest.approx([left])
        assert ours.value == pytest.approx([rows_of(apart, "branch 1", "flow").value.sum()], 1e-4)


def test_a_three_winding_transformer_is_lost_whole_and_its_star_point_is_no_bus():
    net = two_buses(1, 1)
    net.line["max_i_ka"] = 0.7
    low = pandapower.create_bus(net, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pandapower.create_line_from_parameters(net, 1, low, 1, 0.1, 0.4, 0, 9)
    sizes = [110] * 3 + [400] * 3 + [10] * 3 + [0.1] * 3 + [0, 0]
    pandapower.create_transformer3w_from_parameters(net, 0, 1, low, *sizes)
    grid = opfcore.read_grid(net)
    dispatch = opfcore.solve(grid, contingencies="all")
    table = dispatch.contingencies
    table = take(table, (table.kind != "voltage") & (table.contingency != "generator 1"))
    assert table.contingency.tolist() == ["branch 3 + branch 4 + branch 5"]
    assert (table.kind[0], table.element[0]) == ("flow", 1)
    assert table.value[0] > 150
    by_buses = {"contingency": ["T"], "from_bus": [low], "to_bus": [0], "third_bus": [1]}
    named = opfcore.solve(grid, contingencies=by_buses)
    assert rows_of(named, "T", "flow").value == pytest.approx(table.value)


def test_a_grid_with_no_ratings_gets_a_warning(caplog):
    warning = "no branch has a rating, so no overload can be found"
    grid = opfcore.read_grid("case9")
    opfcore.solve(grid, contingencies="all")
    assert warning not in caplog.text
    bare = replace(grid.branches, rating=np.full(9, np.inf), emergency_rating=None)
    opfcore.solve(replace(grid, branches=bare), secure=True)
    assert warning in caplog.text
