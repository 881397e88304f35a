"""The check against outages."""

from dataclasses import replace

import numpy as np
import pytest

import opfcore
from opfcore.arrays import take
from opfcore.problem.snapshots import Snapshots
from opfcore.security import analysis
from tests.awkward import awkward_grid
from tests.operating import as_snapshots, awkward_day, ieee30
from tests.security.by_pandapower import Reference

EVERY_FLOW = 1e-6  # an emergency factor under which the table lists them all


def with_fields(grid, part, **fields):
    return replace(grid, **{part: replace(getattr(grid, part), **fields)})


def tight_ieee30():
    """Its units reach their reactive limits, but for the slack, as pandapower needs."""
    units = ieee30().generators
    q_max, q_min = np.r_[9, 0.55 * units.q_max[1:]], np.r_[-9, 0.1 * units.q_min[1:]]
    grid = with_fields(ieee30(), "generators", q_max=q_max, q_min=q_min)
    return with_fields(grid, "branches", emergency_rating=None, rating=2 * grid.branches.rating)


def rows_of(dispatch, name, kind, snapshot=0):
    table = dispatch.contingencies
    return take(
        table, (table.contingency == name) & (table.kind == kind) & (table.snapshot == snapshot)
    )


def assert_as_pandapower(dispatch, reference, name, opened=(), lost=(), snapshot=0):
    """Return the buses that are at a reactive limit."""
    (flow, vm, limited), case = reference.after(opened, lost), reference.case
    flows, voltages = (rows_of(dispatch, name, kind, snapshot) for kind in ("flow", "voltage"))
    found = np.bincount(flows.element - 1, flows.value, len(flow))
    rated = np.isfinite(case.branches.rating) & (flow > 0.02)
    assert found[rated] == pytest.approx(flow[rated], abs=2e-3), name
    outside = np.maximum(vm - case.buses.vm_max, case.buses.vm_min - vm) > 1e-4
    assert voltages.element.tolist() == case.buses.number[outside].tolist(), name
    assert voltages.value == pytest.approx(vm[outside], abs=1e-5)
    return limited


def test_flows_and_voltages_are_pandapowers_with_the_element_removed():
    grid = tight_ieee30()
    dispatch = opfcore.solve(grid, contingencies="all", emergency_factor=EVERY_FLOW)
    reference, limited = Reference(dispatch, Snapshots.nominal(grid)), set()
    for row in range(0, 41, 3):
        if len(reference.pieces([row])) == 1:
            limited.add(len(assert_as_pandapower(dispatch, reference, f"branch {row + 1}", [row])))
    for row in (1, 3, 5):
        assert_as_pandapower(dispatch, reference, f"generator {row + 1}", lost=[row])
    assert len(limited) > 1
    assert "voltage" in dispatch.contingencies.kind


def test_several_elements_go_out_together():
    grid = tight_ieee30()
    names, branches = ["tower", "tower", "plant", "plant"], [3, 6, 17, None]
    listed = {"contingency": names, "branch": branches, "generator": [None, None, None, 3]}
    dispatch = opfcore.solve(grid, contingencies=listed, emergency_factor=EVERY_FLOW)
    reference = Reference(dispatch, Snapshots.nominal(grid))
    assert_as_pandapower(dispatch, reference, "tower", [2, 5])
    assert_as_pandapower(dispatch, reference, "plant", [16], [2])


def test_another_bus_is_the_slack_once_the_reference_has_lost_its_unit():
    wide = np.full(6, 9.0)
    grid = with_fields(tight_ieee30(), "generators", q_min=-wide, q_max=wide)
    dispatch = opfcore.solve(grid, contingencies={"generator": [1]}, emergency_factor=EVERY_FLOW)
    reference = Reference(dispatch, Snapshots.nominal(grid))
    assert_as_pandapower(dispatch, reference, "generator 1", lost=[0])
    assert dispatch.secure.all()  # the loss of a unit is only reported
    assert np.isnan(dispatch.worst_contingency_percent).all()


def test_each_snapshot_has_its_own_units_shunts_branches_and_islands():
    grid, (p_mw, inputs) = awkward_grid(), awkward_day(3, seed=1)
    # pandapower's transformers have no charging.
    grid = with_fields(grid, "branches", b=grid.branches.b * (grid.branches.tap == 1))
    wide = np.where(np.isin(np.arange(8), [3, 6]), 900, np.nan)
    inputs["generators"] |= {"q_max_mvar": wide, "q_min_mvar": -wide}
    inputs["branches"]["status"][2, 7] = 0
    dispatch = opfcore.solve(grid, p_mw, **inputs, contingencies="all", emergency_factor=EVERY_FLOW)
    snapshots, compared = as_snapshots(grid, p_mw, inputs), 0
    for row in (0, 2):
        reference = Reference(dispatch, snapshots, row)
        for branch in np.flatnonzero(grid.branches.in_service):
            name, pieces = f"branch {branch + 1}", reference.pieces([branch])
            assert len(rows_of(dispatch, name, "islanded", row).value) == (len(pieces) > 2)
            if not snapshots.closed[row, branch]:
                assert not len(rows_of(dispatch, name, "flow", row).value)
            elif len(pieces) == 2 and branch < 4:
                assert_as_pandapower(dispatch, reference, name, [branch], snapshot=row)
                compared += 1
        assert_as_pandapower(dispatch, reference, "generator 8", lost=[7], snapshot=row)
    assert compared >= 6


def test_an_outage_that_splits_the_grid_says_what_it_cuts_off():
    listed = {"contingency": ["spur", "ring", "ring", "whole"], "branch": [34, 37, 38, 2]}
    dispatch = opfcore.solve(ieee30(), contingencies=listed)
    split = take(dispatch.contingencies, dispatch.contingencies.kind == "islanded")
    assert (split.contingency.tolist(), split.element.tolist()) == (["spur", "ring"], [26, 29])
    assert split.value == pytest.approx([3.5, 2.4 + 10.6])


def test_splitting_outages_are_the_bridges_of_the_graph():
    grid = opfcore.read_grid("case300")  # it has parallel circuits, and spurs of several buses
    dispatch = opfcore.solve(grid, contingencies="all")
    reference, table = Reference(dispatch, Snapshots.nominal(grid)), dispatch.contingencies
    bridges = [row + 1 for row in range(411) if len(reference.pieces([row])) > 1]
    assert table.contingency[table.kind == "islanded"].tolist() == [f"branch {n}" for n in bridges]
    # No flow is over its rating, and still it is not secure.
    dispatch = opfcore.solve(grid, contingencies={"branch": np.setdiff1d(range(1, 412), bridges)})
    table = dispatch.contingencies
    assert dispatch.worst_contingency_percent[0] < 100
    assert "diverged" in table.kind
    assert not dispatch.secure[0]


def test_an_outage_beyond_the_nose_of_the_curve_is_diverged():
    grid = opfcore.read_grid("case9")
    grid = with_fields(grid, "branches", rating=np.full(9, np.inf), emergency_rating=None)
    p_mw = np.tile(100 * grid.buses.p_load, (2, 1))
    p_mw[1, 8] = 290  # one line of 0.161 p.u. cannot carry it
    dispatch = opfcore.solve(grid, p_mw, contingencies={"branch": [9]})
    assert dispatch.status.tolist() == ["solver", "solver"]
    assert dispatch.secure.tolist() == [True, False]
    assert rows_of(dispatch, "branch 9", "diverged", 1).element.tolist() == [9]


def test_stiff_regulators_that_overshoot_their_limits_still_settle():
    grid = opfcore.read_grid("pglib_opf_case89_pegase")
    dispatch = opfcore.solve(grid, contingencies={"branch": [85, 156]})
    # Opened little by little, the first reaches the nose of the curve, and the second does not.
    table = dispatch.contingencies
    assert table.contingency[table.kind == "diverged"].tolist() == ["branch 85"]


def test_a_light_night_with_most_units_at_their_least_has_power_flows():
    grid = opfcore.read_grid("case_ACTIVSg2000")
    p_mw, listed = 62 * grid.buses.p_load[None], {"branch": list(range(1, 33))}
    dispatch = opfcore.solve(grid, p_mw, contingencies=listed)
    at_least = dispatch.q_mvar[0] < 100 * grid.generators.q_min + 0.1
    assert at_least[grid.generators.in_service].mean() > 0.4
    assert dispatch.status.tolist() == ["solver"]
    assert "diverged" not in dispatch.contingencies.kind


def test_output_that_no_unit_has_room_for_is_reported():
    grid = tight_ieee30()
    p_max = np.array([60, 80, 25, 30, 20, 20])
    given = {"generators": {"p_max_mw": p_max}, "contingencies": {"generator": [2]}}
    dispatch = opfcore.solve(grid, **given)
    p, short = dispatch.p_mw[0], rows_of(dispatch, "generator 2", "balance")
    assert short.value == pytest.approx([p[1] - np.delete(p_max - p, 1).sum()], abs=1e-3)
    assert short.element.tolist() == [1]


def test_a_branch_has_its_emergency_rating_or_else_the_factor():
    emergency = np.where(np.arange(41) < 2, 0.01, np.inf)
    grid = with_fields(tight_ieee30(), "branches", emergency_rating=emergency)
    derated = {"rating_mva": np.where(np.isin(np.arange(41), [1, 3]), 130, np.nan)}
    asked = {"branches": derated, "contingencies": {"branch": [6]}, "emergency_factor": 0.01}
    dispatch = opfcore.solve(grid, **asked)
    flows = rows_of(dispatch, "branch 6", "flow")
    assert flows.limit[:4] == pytest.approx([1, 0.5, 1.3, 1.3])
    assert dispatch.worst_contingency_percent == pytest.approx(100 * max(flows.value / flows.limit))


def test_a_failed_snapshot_is_not_secure():
    p_mw = 100 * ieee30().buses.p_load * np.array([[0.5], [9]])
    dispatch = opfcore.solve(ieee30(), p_mw, contingencies="all")
    assert dispatch.secure.tolist() == [True, False]
    assert np.isnan(dispatch.worst_contingency_percent).tolist() == [False, True]
    assert set(dispatch.contingencies.snapshot) == {0}


def test_no_row_is_lost_to_small_tables_or_to_a_chord_that_is_slow(monkeypatch):
    def table():
        asked = {"contingencies": "all", "emergency_factor": 0.1}
        return opfcore.solve(tight_ieee30(), **asked).contingencies

    usual, run = table(), analysis.Analysis._run
    monkeypatch.setattr(analysis, "NOTES_AT_FIRST", 5)
    monkeypatch.setattr(analysis, "WORK_A_PIECE", 300)
    monkeypatch.setattr(analysis.Analysis, "_run", lambda *given: given[-1] and run(*given))
    by_newton = table()
    assert len(usual.value) > 500
    assert by_newton.contingency.tolist() == usual.contingency.tolist()
    assert by_newton.value == pytest.approx(usual.value, abs=2e-3)
