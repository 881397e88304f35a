import numpy as np
import pytest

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
