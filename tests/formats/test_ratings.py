"""The choice of the rating that holds after an outage."""

import numpy as np
import pytest

from opfcore import InputError, read_grid
from tests.formats.awkward_network import awkward_network
from tests.formats.psse.cases import MATPOWER, raw, rawx

NONE = np.inf
FORMS = {"a.m": MATPOWER, "a.raw": raw(33), "b.raw": raw(35), "a.rawx": rawx()}


def written(folder, name, text=None):
    (folder / name).write_text(text or FORMS[name])
    return folder / name


@pytest.mark.parametrize("name", FORMS)
@pytest.mark.parametrize(
    ("chosen", "mva"),
    [
        (None, [120, NONE, 90, NONE, 48]),
        (1, [100, NONE, 80, 80, 40]),
        (2, [110, NONE, 90, NONE, 45]),
        (3, [120, NONE, NONE, NONE, 48]),
    ],
)
def test_the_chosen_rating_is_the_emergency_rating_of_the_same_grid(tmp_path, name, chosen, mva):
    grid = read_grid(written(tmp_path, name), emergency_rating=chosen)
    assert grid.branches.emergency_rating * grid.base_mva == pytest.approx(mva)
    assert grid.fingerprint == read_grid(tmp_path / name).fingerprint


def test_the_twelfth_rating_of_a_line_a_switch_and_each_winding(tmp_path):
    eleven = ",9" * 11
    text = raw(
        35,
        acline=f"30,10,'1',0,0.1,0,''{eleven},71",
        sysswd=f"10,20,'@1',0.0001{eleven},72",
        transformer=f"20,5,30,'T'\n0,0.1,50,0,0.1,50,0,0.1,50\n"
        f"1,0,0{eleven},73\n1,0,0{eleven},74\n1,0,0{eleven},75",
    )
    grid = read_grid(written(tmp_path, "c.raw", text), emergency_rating=12)
    assert grid.branches.emergency_rating * grid.base_mva == pytest.approx([71, 72, 73, 74, 75])


@pytest.mark.parametrize(
    ("name", "chosen", "message"),
    [
        ("a.m", 4, "rating 4, and a branch has 3 ratings .* from 1 to 3"),
        ("a.raw", 4, "from 1 to 3"),
        ("b.raw", 13, "from 1 to 12"),
        ("a.rawx", 13, "from 1 to 12"),
        *(("a.m", wrong, "counted from 1") for wrong in (0, -1, 1.5, "B", True)),
    ],
)
def test_a_rating_that_the_format_lacks_is_refused(tmp_path, name, chosen, message):
    with pytest.raises(InputError, match=message):
        read_grid(written(tmp_path, name), emergency_rating=chosen)


def test_a_rating_that_no_branch_has_is_warned_of(tmp_path, caplog):
    grid = read_grid(written(tmp_path, "b.raw"), emergency_rating=4)
    assert grid.branches.emergency_rating is None
    assert "b: no branch has a rating 4" in caplog.text


def test_a_pandapower_network_has_one_rating():
    net = awkward_network()
    net.line["max_loading_percent"] = 80.0
    branches = read_grid(net, emergency_rating=1).branches
    assert np.isfinite(branches.rating).any()
    assert (branches.emergency_rating == branches.rating).all()
    assert read_grid(net).branches.emergency_rating is None
    with pytest.raises(InputError, match=r"has one rating .* Choose 1"):
        read_grid(net, emergency_rating=2)
