from dataclasses import replace

import numpy as np
import pytest

from opfcore.problem.check import check
from opfcore.problem.conditions import Conditions
from tests.powerflow.solved import CASES, solved


def checked(grid=None, **changes):
    batch = solved(*CASES[0])
    optima = batch.optima
    numbers = {
        "load_mw": 100 * batch.p,
        "p_mw": 100 * optima.p,
        "q_mvar": 100 * optima.q,
        "vm_pu": optima.vm.copy(),
        "va_deg": np.degrees(optima.va),
    }
    for name, change in changes.items():
        numbers[name][0, 1] += change
    conditions = Conditions.with_loads(grid or batch.grid, numbers.pop("load_mw") / 100, batch.q)
    return check(conditions, **numbers)


def test_an_optimum_passes():
    assert checked().certified.all()


@pytest.mark.parametrize("change", [np.nan, np.inf, 3e-4])
@pytest.mark.parametrize("name", ["load_mw", "p_mw", "q_mvar", "vm_pu", "va_deg"])
def test_one_wrong_number_fails_its_snapshot_alone(name, change):
    assert list(np.flatnonzero(~checked(**{name: change}).certified)) == [0]


@pytest.mark.parametrize(("beyond", "passes"), [(0.9e-4, True), (1.1e-4, False)])
@pytest.mark.parametrize(
    "limit",
    ["p_max", "p_min", "q_max", "q_min", "vm_max", "vm_min", "angle_max", "angle_min", "rating"],
)
def test_each_limit_is_held_to_its_tolerance(limit, beyond, passes):
    batch = solved(*CASES[0])
    grid, optima, quantity = batch.grid, batch.optima, limit.split("_")[0]
    angle = optima.va[0, grid.branches.from_bus] - optima.va[0, grid.branches.to_bus]
    table, value = {
        "p": ("generators", optima.p[0, 1]),
        "q": ("generators", optima.q[0, 1]),
        "vm": ("buses", optima.vm[0, 1]),
        "angle": ("branches", angle[1]),
        "rating": ("branches", 0.75),  # it binds, at the to end
    }[quantity]
    bounds = getattr(getattr(grid, table), limit).copy()
    bounds[1] = value + (beyond if limit.endswith("min") else -beyond)
    tightened = replace(grid, **{table: replace(getattr(grid, table), **{limit: bounds})})
    assert checked(tightened).certified[0] == passes
