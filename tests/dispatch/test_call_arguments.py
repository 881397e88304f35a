"""No argument of the library's calls is passed over in silence."""

import numpy as np
import pytest

import opfcore
from tests.awkward import awkward_model, drawn_loads

TINY = {"samples": 64, "labels": 8, "held_out": 2, "epochs": 1}
LOADS = np.outer(np.linspace(0.8, 1, 6), [0, 0, 0, 0, 90, 0, 100, 0, 125])


@pytest.mark.parametrize("contingencies", [None, "none"])
def test_an_emergency_factor_needs_contingencies(contingencies):
    grid, asked = opfcore.read_grid("case9"), {"contingencies": contingencies}
    for call, first in (
        (opfcore.solve, grid),
        (opfcore.train, grid),
        (awkward_model().solve, drawn_loads(1, seed=0)[0]),
    ):
        with pytest.raises(opfcore.InputError, match="emergency_factor holds after an outage"):
            call(first, emergency_factor=1.2, **asked)


def test_an_emergency_factor_that_the_cases_own_ratings_override_is_named(caplog):
    opfcore.solve(opfcore.read_grid("case9"), contingencies={"branch": [2]}, emergency_factor=1.2)
    assert "The emergency factor, 1.2, has no effect" in caplog.text


@pytest.mark.parametrize(
    ("p_mw", "name"),
    [
        (LOADS, "history_days"),
        (LOADS, "uniform_range"),
        (LOADS, "trip_chance"),
        (None, "bus_noise"),
    ],
)
def test_a_setting_that_the_inputs_leave_idle_is_named(p_mw, name):
    setting = {name: 1 if name == "history_days" else 0.01}
    with pytest.warns(UserWarning, match=f"{name} has no effect") as caught:
        opfcore.train(opfcore.read_grid("case9"), p_mw, **setting, **TINY)
    assert [warning.filename for warning in caught] == [__file__]


def test_training_names_the_branches_that_cut_off_a_load_and_learns_from_the_other_snapshots():
    grid, closed = opfcore.read_grid("case9"), np.ones((6, 9))
    closed[1:, 1:3] = 0
    named = r"bus 5 has no unit .* outage of branch 2 \(bus 4 to 5\) and branch 3 \(bus 5 to 6\)"
    with pytest.raises(opfcore.InputError, match=f"no snapshot has a dispatch.*{named}"):
        opfcore.train(grid, LOADS, branches={"status": closed[1]}, **TINY)
    with pytest.warns(UserWarning, match=f"5 of the 6 snapshots are left out.*{named}"):
        model = opfcore.train(grid, LOADS, branches={"status": closed}, **TINY)
    assert model.metrics["snapshots"] == 2
