"""Where snapshots follow in time, both solvers start from the optimum of the one before."""

import numpy as np
import pytest

from benchmarks import operating_day, security, solver
from benchmarks.warm_ipopt import after_securing, ipopt_in_time, native_in_time, through_the_day
from opfcore.arrays import take
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.options import Options
from opfcore.inputs.contingencies.read import read_security
from opfcore.learning.labels import label_all
from opfcore.problem.conditions import Conditions
from opfcore.solvers.catalog import solver_for
from tests.operating import as_snapshots, ieee30, ieee30_day, ieee30_model


@pytest.fixture(scope="module")
def day():
    """Each snapshot comes twice, so the right start is the very optimum for the second alone."""
    snapshots = as_snapshots(ieee30(), *ieee30_day(6, seed=1))
    return label_all(ieee30(), snapshots[np.arange(6).repeat(2)])


def test_both_solvers_start_from_the_snapshot_before(day):
    for found in ipopt_in_time(ieee30(), day, 11), native_in_time(ieee30(), day):
        assert found.cost == pytest.approx(day.optima.cost[1:], rel=1e-5)
        repeated, changed = found.iterations[::2], found.iterations[1::2]
        assert repeated.mean() < changed.mean() - 1


def test_the_timed_snapshots_span_the_day_and_are_not_all_on_the_hour():
    rows = through_the_day(288, 12)
    assert rows[0] in range(1, 25)
    assert rows[-1] in range(264, 288)
    assert len(set(rows % 12)) > 3
    assert through_the_day(3, 12).tolist() == [1, 2]


def test_on_a_secure_day_one_solve_keeps_the_limits_that_bound_before(day):
    asked = read_security(ieee30(), {"branch": [28, 30, 36]}, 1.0, True)
    best = ExactDispatcher(ieee30(), Options(security=asked)).answer(day.snapshots[[5]])
    assert best.secure[0]
    assert best.cost[0] > 1.001 * day.optima.cost[5]
    conditions, start = after_securing(ieee30(), day, asked, 5)
    assert solver_for("ipopt", conditions.grid).solve(conditions, start).cost == pytest.approx(
        best.cost, rel=1e-4
    )
    figures = security.under_earlier_limits(ieee30(), take(day, slice(1, 6)), asked)
    assert (figures["secure_ipopt_failed"], figures["secure_native_failed"]) == (0, 0)


def test_the_tables_compare_with_those_starts(day):
    figures = operating_day.speeds(ieee30_model(), day, 2)
    assert figures["iterations_from_before"] < figures["iterations_cold"]
    assert figures["ipopt_failed_warm"] == 0
    assert operating_day.prices(ieee30_model(), take(day, [0, 2]))["compared"] == 2
    conditions = Conditions.of(ieee30(), day.snapshots[1::2])
    row = solver.against_warm_ipopt(conditions, take(day.optima, slice(0, None, 2)), in_time=True)
    assert row["iterations"] < day.optima.iterations.mean() / 2
    assert row["dearer_at_most"] < 1e-5
