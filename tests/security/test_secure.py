"""The secure optimum."""

from dataclasses import replace

import numpy as np
import pytest

import opfcore
from opfcore.arrays import take
from opfcore.problem.snapshots import Snapshots
from tests.operating import as_snapshots, assert_no_certificate_is_false, ieee30, ieee30_day
from tests.security.by_pandapower import Reference
from tests.security.written_out import written_out_optimum

RING = [[1], [2], [4], [5], [7], [8]]  # every outage of case9 that leaves it whole
OF_THE_RING = {"contingencies": {"branch": [row + 1 for (row,) in RING]}}


def unlimited(name, load=1.0):
    """Return a case whose units never reach a reactive limit, which a programme could not hold."""
    grid = opfcore.read_grid(name)
    buses, wide = grid.buses, np.full(len(grid.generators.bus), 20.0)
    return replace(
        grid,
        buses=replace(buses, p_load=load * buses.p_load, q_load=load * buses.q_load),
        generators=replace(grid.generators, q_min=-wide, q_max=wide),
        branches=replace(grid.branches, emergency_rating=None),
    )


def as_list(outages):
    rows = [(str(opened), row + 1) for opened in outages for row in opened]
    return dict(zip(("contingency", "branch"), zip(*rows, strict=True), strict=True))


def after_outages(dispatch):
    return take(dispatch.constraints, dispatch.constraints.contingency != "")


@pytest.mark.parametrize(("factor", "solver"), [(0.72, "native"), (0.72, "ipopt"), (0.6, "native")])
def test_cost_and_prices_are_ipopts_with_every_outage_written_out(factor, solver):
    grid = unlimited("case9")
    cost, lmp, excess = written_out_optimum(grid, RING, factor, price=5000)
    dispatch = opfcore.solve(
        grid, secure=True, **OF_THE_RING, emergency_factor=factor, solver=solver
    )
    assert cost > 1.005 * opfcore.solve(grid).cost[0]
    # The rounds stop at a share of all that they minimise, of which a penalty is most.
    assert dispatch.cost[0] == pytest.approx(cost, abs=2e-4 * (cost + 5000 * excess))
    assert dispatch.lmp[0] == pytest.approx(lmp, abs=2e-3 * np.ptp(lmp))
    assert dispatch.secure[0] == (excess < 1e-3) == (factor > 0.7)
    limits = after_outages(dispatch)
    over = (limits.value**2 - limits.limit**2) / (2 * limits.limit)
    assert over.max() == pytest.approx(excess, abs=0.011)


def test_so_they_are_on_a_meshed_grid_with_a_double_outage():
    grid, outages = unlimited("case39", 0.9), [[0], [12], [22], [25], [27], [34], [37], [3, 10]]
    cost, lmp, excess = written_out_optimum(grid, outages, 1.2, price=5000)
    dispatch = opfcore.solve(
        grid, secure=True, contingencies=as_list(outages), emergency_factor=1.2
    )
    assert dispatch.secure[0]
    assert excess < 1e-3
    assert cost > 1.005 * opfcore.solve(grid).cost[0]
    assert dispatch.cost[0] == pytest.approx(cost, rel=1e-5)
    assert dispatch.lmp[0] == pytest.approx(lmp, abs=0.01)
    parts = dispatch.lmp_energy + dispatch.lmp_loss + dispatch.lmp_congestion
    assert parts == pytest.approx(dispatch.lmp)


def test_a_limit_names_its_outage_and_its_price_is_what_more_room_saves():
    grid, step = unlimited("case9"), 0.002
    usual, roomier = (
        opfcore.solve(grid, secure=True, **OF_THE_RING, emergency_factor=f)
        for f in (0.72, 0.72 + step)
    )
    limits, reference = after_outages(usual), Reference(usual, Snapshots.nominal(grid))
    assert len(limits.value)
    assert not limits.broken.any()
    for name, branch, value in zip(limits.contingency, limits.element, limits.value, strict=True):
        flow = reference.after([int(name.removeprefix("branch ")) - 1])[0][branch - 1]
        assert flow == pytest.approx(value, abs=1e-3)
        assert flow == pytest.approx(72 * grid.branches.rating[branch - 1], abs=0.011)
    saved = limits.shadow_price @ limits.limit * step / 0.72
    assert usual.cost[0] - roomier.cost[0] == pytest.approx(saved, rel=0.05)


def test_what_cannot_be_secured_is_priced_and_named_and_the_rest_is_secured():
    grid = unlimited("case9")
    # Without branch 9, branch 8 alone feeds the 125 MW and 50 MVAr of bus 9.
    ratings = np.where(np.arange(9) == 7, 1.3, 0.8 * grid.branches.rating)
    grid = replace(grid, branches=replace(grid.branches, emergency_rating=ratings))
    listed = {"contingencies": {"branch": [2, 3, 5, 6, 8, 9]}, "penalties": {"contingency": 500}}
    plain, secure = (opfcore.solve(grid, **listed, secure=asked) for asked in (False, True))
    before, left = (take(d.contingencies, d.contingencies.kind == "flow") for d in (plain, secure))
    assert (secure.status[0], secure.secure[0]) == ("solver", False)
    assert len(before.value) > len(left.value)
    assert set(left.element) == {8}
    assert "branch 9" in left.contingency
    assert secure.reason[0].startswith("not secure: the loss of branch 9 overloads branch 8, with")
    assert plain.reason[0] == ""
    broken = take(after_outages(secure), after_outages(secure).broken)
    assert broken.contingency.tolist() == left.contingency.tolist()
    assert broken.value == pytest.approx(left.value, abs=1e-3)
    assert (broken.shadow_price >= 250).all()


def test_a_day_with_outages_and_reactive_limits_is_certified_and_secure_by_pandapower():
    grid, (p_mw, inputs) = ieee30(), ieee30_day(4)
    p_mw, inputs["generators"]["q_min_mvar"] = 0.9 * p_mw, [-900, *[np.nan] * 5]
    plain = opfcore.solve(grid, p_mw, **inputs, contingencies="all")
    secure, snapshots = (
        opfcore.solve(grid, p_mw, **inputs, secure=True),
        as_snapshots(grid, p_mw, inputs),
    )
    assert_no_certificate_is_false(secure, snapshots)
    assert secure.cost[plain.secure] == pytest.approx(plain.cost[plain.secure])
    row, *_ = np.flatnonzero(secure.secure & ~plain.secure)
    reference, table = Reference(secure, snapshots, row), plain.contingencies
    overloading = table.contingency[(table.snapshot == row) & (table.kind == "flow")]
    for name in {name for name in overloading if name.startswith("branch")}:
        flow = reference.after([int(name.removeprefix("branch ")) - 1])[0]
        assert (flow <= 100 * grid.branches.emergency_rating + 0.011).all()


def test_a_relaxed_answer_is_secured_too_and_drops_no_more_load_for_it():
    grid = unlimited("case9")
    asked = {"generators": {"p_max_mw": [100, 200, 10]}, "relax": True, "emergency_factor": 0.72}
    plain = opfcore.solve(grid, **asked, **OF_THE_RING)
    secure = opfcore.solve(grid, **asked, **OF_THE_RING, secure=True)
    assert secure.status.tolist() == ["relaxed"]
    assert secure.worst_contingency_percent[0] < plain.worst_contingency_percent[0]
    assert secure.p_mw.sum() == pytest.approx(plain.p_mw.sum(), abs=1e-3)
    assert secure.reason[0].startswith("load of 315 MW is above")
    failed = opfcore.solve(grid, **asked | {"relax": False}, secure=True)
    assert (failed.status[0], failed.secure[0], len(failed.constraints.kind)) == (
        "failed",
        False,
        0,
    )
