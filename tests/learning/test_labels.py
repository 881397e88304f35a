from dataclasses import replace

import numpy as np
import pytest

import opfcore
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from opfcore.learning.bus_types import learned_bus_types
from opfcore.learning.labels import label, label_all
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.solvers.interior_point.solver import InteriorPoint
from tests.awkward import awkward_grid, drawn_loads


def test_samples_without_a_dispatch_are_replaced_and_counted():
    p_mw, q_mvar = drawn_loads(20, seed=0, spread=0.1)
    p_mw[[0, 4]] *= 5
    seen = []
    pool = Snapshots.untimed(p_mw, q_mvar)
    (labels,) = label(awkward_grid(), [(pool, 8)], progress=lambda *done: seen.append(done))
    assert list(labels.rows) == [1, 2, 3, 5, 6, 7, 8, 9]
    assert labels.attempts == 10
    assert np.array_equal(labels.snapshots.p_mw, p_mw[labels.rows])
    assert seen[-1] == (8, 8)


def test_chains_start_in_the_middle_of_the_load_range_and_lead_outwards():
    grid, jobs = opfcore.read_grid("case9"), []
    factors = np.linspace(0.5, 1.5, 21)[:, None] * grid.base_mva
    pool = Snapshots.untimed(factors * grid.buses.p_load, factors * grid.buses.q_load)

    def recording(function, chains):
        jobs.extend(chains)
        return map(function, chains)

    (labels,) = label(grid, [(pool, 21)], solver="ipopt", map_jobs=recording)
    assert list(labels.rows) == list(range(21))
    nominal = grid.buses.p_load.sum()
    assert [job.conditions.p_load.sum() / nominal for job in jobs[:2]] == pytest.approx([0.9, 1.3])
    for job, start, end in ((jobs[2], 0.9, 0.5), (jobs[-1], 1.3, 1.5)):
        assert job.start.point.p.sum() / nominal == pytest.approx(start, rel=0.03)
        assert job.conditions.p_load[-1].sum() / nominal == pytest.approx(end)


@pytest.mark.parametrize(
    ("factor", "cause"),
    [(0.05, "below the units' minimum output"), (5, "above the units' capacity")],
)
def test_too_few_labels_stop_the_run_with_the_cause(factor, cause):
    p_mw, q_mvar = drawn_loads(20, seed=0)
    with pytest.raises(opfcore.InputError, match=f"only 0 of 12 .*{cause}"):
        label(awkward_grid(), [(Snapshots.untimed(factor * p_mw, q_mvar), 8)])


def test_label_all_may_keep_none():
    p_mw, q_mvar = drawn_loads(2, seed=0)
    assert len(label_all(awkward_grid(), Snapshots.untimed(5 * p_mw, q_mvar))) == 0


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_worker_processes_give_the_same_labels_as_one(solver):
    grid = opfcore.read_grid("pglib_opf_case118_ieee")
    pools = [(draw_samples(grid, None, None, SamplingSettings(samples=20), 0).train, 12)]
    (shared,), (alone,) = (label(grid, pools, solver=solver, map_jobs=m) for m in (None, map))
    assert np.array_equal(shared.rows, alone.rows)
    assert np.array_equal(shared.optima.point.p, alone.optima.point.p)


def test_labels_that_went_to_ipopt_are_counted(monkeypatch):
    pools = [(Snapshots.untimed(*drawn_loads(6, seed=0)), 6)]
    (expected,) = label(awkward_grid(), pools)
    for attempt in ("WARM", "CAUTIOUS"):
        monkeypatch.setattr(f"opfcore.solvers.interior_point.solver.{attempt}", (0.1, 2, 2))
    (helped,) = label(awkward_grid(), pools)
    assert (expected.solver, expected.fallbacks, helped.fallbacks) == ("native", 0, 6)
    assert helped.optima.cost == pytest.approx(expected.optima.cost, rel=2e-6)


def test_a_quarter_of_the_buses_hold_their_voltage_even_if_all_reach_a_reactive_limit():
    grid = opfcore.read_grid("case118").live
    conditions = Conditions.nominal(grid)
    optimum = InteriorPoint(grid).solve(conditions).point
    at_limits = replace(optimum, q=grid.generators.q_max[None])
    assert len(learned_bus_types(conditions, at_limits).pq_unit_buses) in (39, 40)  # of 54
