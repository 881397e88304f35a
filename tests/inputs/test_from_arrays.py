from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal

from opfcore.arrays import flatten
from opfcore.errors import InputError
from opfcore.formats.tables.settings import TableSettings
from opfcore.grid.shunts import SwitchedShunts
from opfcore.inputs.from_arrays import require_usable, with_operations
from opfcore.inputs.generators.read import read_generators
from tests.inputs.one_day import at, write

NAN = np.nan
TWO = at("00:00", "01:00")


def test_arrays_mean_what_a_file_means(small, tmp_path):
    rows = "timestamp,generator,status,p_max_mw,marginal_cost|@00:00,1,,4,|@00:00,3,1,,9"
    path = write(tmp_path / "units.csv", f"{rows}|@01:00,1,,50,")
    from_file = read_generators([path], small, TableSettings()).apply(TWO)
    generators = {
        "status": [NAN, NAN, 1],
        "p_max_mw": [[4, NAN, NAN], [50, NAN, NAN]],
        "marginal_cost": [None, None, 9],
    }
    assert_equal(flatten(with_operations(small, TWO, generators)), flatten(from_file))


def test_branches_open_and_are_derated_and_shunts_switch(small):
    branches = {"status": [[1, 1, 1, 1], [1, 0, NAN, 1]], "rating_mva": [70, NAN, NAN, np.inf]}
    got = with_operations(small, TWO, None, branches, {"bus": [5], "min_mvar": 0, "max_mvar": 25})
    require_usable(small, got)
    assert got.closed.tolist() == [[True] * 4, [True, False, True, True]]
    assert got.rating_mva.tolist() == [[70, np.inf, 80, np.inf]] * 2
    assert (got.shunts.bus.tolist(), got.shunts.b_max.tolist()) == ([3], [0.5])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"generators": {"pmax_mw": [1, 2, 3]}}, "Is it p_max_mw?"),
        ({"generators": {"status": [1, 1]}}, r"shape \(2,\). Give \(2, 3\)"),
        ({"generators": {"status": ["a", "b", "c"]}}, "must be numbers"),
        ({"generators": [1, 1, 1]}, "must be a dict"),
        ({"generators": {"p_min_mw": [[0, 0, 0], [0, 61, 0]]}}, r"Snapshot 1.*\(Wind\).*above"),
        ({"branches": {"status": [1, 2, 1, 1]}}, "Branch 2 in snapshot 0.*1 for closed"),
        ({"branches": {"rating_mva": [1, 1, 0, 1]}}, "Branch 3.*above 0"),
        ({"switched_shunts": {"bus": [5]}}, "needs bus, min_mvar and max_mvar"),
    ],
)
def test_wrong_arrays_are_refused(small, given, message):
    with pytest.raises(InputError, match=message):
        with_operations(small, TWO, **given)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"status": np.ones((2, 3))}, "status.*is not boolean"),
        ({"closed": np.ones((2, 3), bool)}, r"closed has the shape \(2, 3\)"),
        ({"p_max_mw": np.full((2, 3), 5.0)}, "Coal.*p_min_mw is 10, above p_max_mw, 5"),
        ({"shunts": SwitchedShunts(np.array([4]), np.zeros(1), np.ones(1))}, "do not fit"),
    ],
)
def test_snapshots_made_by_hand_are_checked(small, fields, message):
    with pytest.raises(InputError, match=message):
        require_usable(small, replace(TWO, **fields))
