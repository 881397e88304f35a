import numpy as np
import pytest

from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.supply import Supply, supply_range
from tests.awkward import awkward_grid, drawn_loads, with_own_limits


def test_what_is_not_given_is_the_grids_own_array_however_rows_are_selected():
    live = awkward_grid().live
    some = Conditions.of(awkward_grid(), Snapshots.untimed(*drawn_loads(9, seed=0)))[[7, 2]]
    assert some.p_load.shape == (2, live.bus_count)
    assert some.p_max is live.generators.p_max
    assert some.rating is live.branches.rating
    assert some.costs is live.costs


def test_own_limits_are_in_per_unit_and_leave_out_what_is_out_of_service():
    snapshots = with_own_limits(9, seed=0)
    some = Conditions.of(awkward_grid(), snapshots)[[7, 2]]
    assert some.p_max == pytest.approx(np.delete(snapshots.p_max_mw[[7, 2]], 2, axis=1) / 100)
    assert some.rating == pytest.approx(np.delete(snapshots.rating_mva[[7, 2]], 4, axis=1) / 100)
    assert np.array_equal(some[1].costs.slopes, np.delete(snapshots.costs.slopes[2], 2, axis=0))


def test_supply_is_judged_by_the_snapshots_own_capacity():
    grid, snapshots = awkward_grid(), with_own_limits(2, seed=0)
    snapshots.p_max_mw[1, 6:] = 20
    supply, conditions = Supply(grid.live), Conditions.of(grid, snapshots)
    assert supply.explain(conditions[0]) == ""
    assert "island of bus 600 is above the units' capacity of 40 MW" in supply.explain(
        conditions[1]
    )
    assert supply_range(grid) == pytest.approx((45, 775))
