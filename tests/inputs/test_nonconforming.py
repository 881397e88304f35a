"""Load that the case marks as fixed does not follow a total."""

from dataclasses import replace

import numpy as np
import pytest

from opfcore.formats.grids import read_grid
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.sampling import draw_samples
from opfcore.inputs.settings import SamplingSettings
from tests.inputs.made_up import wide

LOADED = [4, 6, 8]


def marked(p_mw, q_mvar):
    """Buses 15 and 17 in area 1 have 90 + 30j and 100 + 35j, and 19 in area 2 has 125 + 50j."""
    case, fixed = read_grid("case9"), np.zeros((2, 9))
    fixed[:, LOADED] = np.array([p_mw, q_mvar]) / 100
    buses = replace(
        case.buses,
        number=np.arange(11, 20),
        area=np.array([1, 1, 1, 1, 1, 1, 1, 2, 2]),
        p_nonconforming=fixed[0],
        q_nonconforming=fixed[1],
    )
    return replace(case, buses=buses)


@pytest.fixture(scope="module")
def grid():
    """All of bus 15 is fixed, and 20 + 15j of bus 17."""
    return marked([90, 20, 0], [30, 15, 0])


@pytest.fixture
def placed(read):
    def loads(grid, header, rows, **settings):
        table = read(wide(header.split(","), np.array(rows)))
        placement = place(table, grid, LoadSettings(**settings))
        snapshots = placement.snapshots(table)
        assert placement.total_mw(table) == pytest.approx(snapshots.p_mw.sum(axis=1))
        return snapshots.p_mw[-1, LOADED], snapshots.q_mvar[-1, LOADED], placement.warnings

    return loads


@pytest.mark.parametrize(
    ("header", "rows", "settings"),
    [
        ("load", [[212.5]], {}),
        ("North,South", [[200, 12.5]], {"by": "system"}),
        ("Area 1,Area 2", [[150, 62.5]], {}),
        ("MW,MVAr", [[212.5, 80]], {}),
        ("load", [[3150], [2125]], {"scale": "peak"}),
        ("Area 1,Area 2", [[1900, 250], [1500, 125]], {"scale": "peak"}),
    ],
)
def test_only_the_conforming_load_is_halved(placed, grid, header, rows, settings):
    p, q, warnings = placed(grid, header, rows, **settings)
    assert p == pytest.approx([90, 60, 62.5])
    assert q == pytest.approx([30, 25, 25])
    assert not warnings


@pytest.mark.parametrize(
    ("mapping", "loads", "expected"),
    [
        ("series,area\nNorth,1\nSouth,1", [100, 50], [90, 60, 125]),
        ("series,area,share\nNorth,1,0.5\nNorth,2,0.5\nSouth,1,1", [200, 50], [90, 60, 100]),
        ("series,bus\nNorth,15\nNorth,17\nSouth,15", [60, 70], [70, 60, 125]),
    ],
)
def test_fixed_load_counts_once_under_a_mapping(placed, grid, tmp_path, mapping, loads, expected):
    (path := tmp_path / "map.csv").write_text(mapping)
    assert placed(grid, "North,South", [loads], mapping=path)[0] == pytest.approx(expected)


def test_load_given_for_a_bus_is_taken_as_it_is(placed, grid):
    p, q, _ = placed(grid, "15,17", [[45, 200]])
    assert (p, q) == (pytest.approx([45, 200, 125]), pytest.approx([15, 70, 50]))


def test_total_below_the_fixed_load_cuts_it_and_makes_no_load_negative(placed, grid):
    p, q, (warning,) = placed(grid, "Area 1,Area 2", [[150, 125], [55, 125]])
    assert (p, q) == (pytest.approx([45, 10, 125]), pytest.approx([15, 7.5, 50]))
    assert "1 of 2 times" in warning
    assert "area 1 is below its 110.0 MW" in warning


def test_fixed_infeed_stays_too(placed):
    p, _, _ = placed(marked([-10, 0, 0], [0, 0, 0]), "Area 1,Area 2", [[90, 125]])
    assert p == pytest.approx([40, 50, 125])


@pytest.mark.parametrize(
    ("header", "rows", "where"),
    [("load", [[157.5]], "the system"), ("Area 1,Area 2", [[95, 62.5]], "area 1, area 2")],
)
def test_load_that_is_all_marked_follows_its_total_with_a_warning(placed, header, rows, where):
    p, q, (warning,) = placed(marked([90, 100, 125], [30, 35, 50]), header, rows)
    assert (p, q) == (pytest.approx([45, 50, 62.5]), pytest.approx([15, 17.5, 25]))
    assert f"all the load in {where} as non-conforming" in warning


def test_noise_in_the_level_leaves_the_fixed_load(read, grid):
    table = read(wide(["load"], np.array([[315]])))
    past = place(table, grid, LoadSettings()).snapshots(table)
    train = draw_samples(grid, past, None, SamplingSettings(bus_noise=0), 0).train
    assert train.p_mw[:, 4] == pytest.approx(90)
    assert (train.q_mvar[:, 6] - 15) / 20 == pytest.approx((train.p_mw[:, 6] - 20) / 80, abs=1e-5)
    assert np.ptp(train.p_mw[:, 6]) > 5
    assert np.ptp(draw_samples(grid, past, None, SamplingSettings(), 0).train.p_mw[:, 4]) > 1
