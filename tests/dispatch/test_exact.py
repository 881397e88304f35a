import re
from dataclasses import replace

import numpy as np
import pytest

import opfcore
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.problem.snapshots import Snapshots
from tests.awkward import BUS, awkward_grid, drawn_loads, judge


def test_awkward_optimum_is_feasible_and_has_the_right_cost():
    p_mw, q_mvar = drawn_loads(4, seed=1)
    dispatch = ExactDispatcher(awkward_grid()).answer(Snapshots.untimed(p_mw, q_mvar))
    assert list(dispatch.status) == ["solver"] * 4
    for row in range(4):
        mismatch, violation, cost = judge(dispatch, row, p_mw, q_mvar)
        assert mismatch < 1e-6
        assert violation < 1e-6
        assert dispatch.cost[row] == pytest.approx(cost, rel=1e-7)
    assert dispatch.va_deg[:, [0, 7]] == pytest.approx(np.tile([10, 0], (4, 1)))


def test_flow_limit_binds_at_the_to_end_and_the_angle_limit_binds():
    dispatch = ExactDispatcher(awkward_grid()).answer(
        Snapshots.untimed(BUS[None, :, 2], BUS[None, :, 3])
    )
    flows = dispatch.flows
    assert np.hypot(flows.p_to_mw, flows.q_to_mvar)[0, 1] == pytest.approx(75, abs=1e-3)
    assert np.hypot(flows.p_from_mw, flows.q_from_mvar)[0, 1] < 74.5
    assert dispatch.va_deg[0, 6] - dispatch.va_deg[0, 5] == pytest.approx(3, abs=1e-4)


@pytest.mark.parametrize("solver", ["auto", "native", "ipopt"])
def test_solve_needs_no_model_and_says_who_answered(solver):
    p_mw, q_mvar = drawn_loads(3, seed=1)
    p_mw[1] *= 5
    dispatch = opfcore.solve(awkward_grid(), p_mw, q_mvar, solver=solver)
    assert list(dispatch.status) == ["solver", "failed", "solver"]
    name = solver.replace("auto", "native")
    assert list(dispatch.solver) == [name, "", name]
    assert "above the units' capacity" in dispatch.reason[1]
    assert max(judge(dispatch, 2, p_mw, q_mvar)[:2]) < 1e-6


def test_an_answer_does_not_depend_on_earlier_calls_or_on_its_batch():
    p_mw, q_mvar = drawn_loads(9, seed=4)
    together = opfcore.solve(awkward_grid(), p_mw, q_mvar)
    for row in (8, 0, 3):
        alone = opfcore.solve(awkward_grid(), p_mw[row], q_mvar[row])
        assert np.array_equal(alone.p_mw[0], together.p_mw[row])


def test_a_case_whose_own_loads_have_no_dispatch_still_solves_others():
    grid = opfcore.read_grid("case9")
    p_mw = grid.base_mva * grid.buses.p_load
    heavy = replace(grid, buses=replace(grid.buses, p_load=2.5 * grid.buses.p_load))
    assert opfcore.solve(heavy).status[0] == "failed"
    found = opfcore.solve(heavy, p_mw, grid.base_mva * grid.buses.q_load)
    assert found.cost[0] == pytest.approx(5296.69, abs=0.01)


@pytest.mark.parametrize(
    ("table", "field", "value", "named"),
    [
        ("branches", "rating", 0.1, r"the rating of branch \d \(bus \d to \d\)"),
        ("branches", "angle_max", -0.01, r"the angle limit of branch \d"),
        ("buses", "vm_min", [0.9] * 8 + [1.099], r"the voltage limit of bus \d"),
    ],
)
def test_a_snapshot_with_no_dispatch_names_the_limit(table, field, value, named):
    grid = opfcore.read_grid("case9")
    rows = getattr(grid, table)
    changed = replace(rows, **{field: np.broadcast_to(value, 9).copy()})
    dispatch = opfcore.solve(replace(grid, **{table: changed}))
    assert re.search(rf"{named}.* cannot be met.* \([-.\d]+ against [-.\d]+ ", dispatch.reason[0])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"solver": "gurobi"}, "one of auto, native, ipopt"), ({"q_mvar": [0] * 9}, "without p_mw")],
)
def test_wrong_arguments_are_input_errors(arguments, cause):
    with pytest.raises(opfcore.InputError, match=cause):
        opfcore.solve(awkward_grid(), **arguments)


def test_a_feeder_that_sags_names_its_far_end_with_its_substation():
    (reason,) = opfcore.solve(opfcore.read_grid("case85")).reason
    assert "voltage limit of bus 1 cannot be met together with that of bus 54" in reason
