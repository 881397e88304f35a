"""Public cases, against their stored solutions and published optima."""

import os
from pathlib import Path

import numpy as np
import pytest

import opfcore
from opfcore.grid.admittance import bus_admittance
from opfcore.grid.balance import stored_balance

DATA = Path(os.environ.get("DAILYOPF_TEST_DATA", ""))
pytestmark = pytest.mark.skipif(not os.environ.get("DAILYOPF_TEST_DATA"), reason="needs the cases")


def read(name):
    return opfcore.read_grid(DATA / "psse" / name)


def assert_same_network(grid, other, rounding):
    """`rounding` is the share by which two copies' admittances differ."""
    assert grid.buses.number.tolist() == other.buses.number.tolist()
    ours, theirs = (bus_admittance(each).toarray() for each in (grid, other))
    assert ours == pytest.approx(theirs, rel=rounding)
    for load in ("p_load", "q_load"):
        assert getattr(grid.buses, load) == pytest.approx(getattr(other.buses, load), abs=5.1e-5)
    assert sorted(grid.branches.rating) == pytest.approx(sorted(other.branches.rating))


@pytest.mark.parametrize(
    ("names", "mva"),
    [
        (["powerio/ACTIVSg200.RAW"], 0.01),
        (
            [
                f"powsybl/IEEE_14_bus{form}.raw"
                for form in ("", "_rev35", "_nodeBreaker_rev35", "_whitespaceAsDelimiter")
            ]
            + ["powsybl/IEEE_14_bus_rev35.rawx"],
            0.02,
        ),
        (["powsybl/IEEE_24_bus.raw", "powsybl/IEEE_24_bus_rev35.raw"], 0.3),
    ],
)
def test_solved_case_is_one_grid_in_every_form_and_balances(names, mva):
    grids = list(map(read, names))
    assert len({grid.fingerprint for grid in grids}) == 1
    assert stored_balance(grids[0]).mva < mva


def test_illinois_is_matpowers_grid():
    grid, other = read("powerio/ACTIVSg200.RAW"), opfcore.read_grid("case_ACTIVSg200")
    assert_same_network(grid, other, 1e-3)
    units, others = grid.generators, other.generators
    for field in ("bus", "in_service", "q_min", "q_max"):
        assert getattr(units, field) == pytest.approx(getattr(others, field))
    free = others.p_min < others.p_max  # MATPOWER's copy fixes the wind farms' output
    assert units.p_max[free] == pytest.approx(others.p_max[free])


def test_rts_gmlc_and_version_34_are_matpowers_networks():
    rts = (opfcore.read_grid(DATA / "rts_gmlc" / name) for name in ("RTS-GMLC.RAW", "RTS_GMLC.m"))
    assert_same_network(*rts, 1e-4)
    assert_same_network(read("powerio/case14_v34.raw"), opfcore.read_grid("case14"), 1e-12)


@pytest.mark.parametrize(
    ("scenario", "fixed", "switched"), [("01", 14676.95, 14676.95), ("02", 27564.92, 27545.01)]
)
def test_go_competition_optima(scenario, fixed, switched):
    grid = read(f"go_challenge_1/scenario_{scenario}/case.raw")
    costs = [opfcore.solve(grid, switched_shunts=choice).cost[0] for choice in ("none", None)]
    # Their source holds them to within 1, and gives the small case one figure for both.
    assert costs[0] == pytest.approx(fixed, abs=0.01)
    assert costs[1] == pytest.approx(switched, abs=0.01 if switched < fixed else 0.1)


@pytest.mark.parametrize(
    ("name", "sizes", "load_mw", "warning"),
    [
        ("ExampleVersion32", (8, 1, 8), 23.631, "both ends are at one bus"),
        ("IEEE_14_bus_completed_rev35", (14, 5, 20), 259, "FACTS device FACTS_DVCE_1"),
        ("IEEE_14_buses_zip_load", (14, 5, 20), 259 + 8.5 * 1.045 + 1.5 * 1.045**2, "constant-"),
        ("SwitchedShunt", (8, 4, 7), 13401, "the steps are not modelled"),
        ("ThreeMIB_T3W_phase", (8, 4, 7), 13401, "automatic control of winding 1"),
        ("twoTerminalDc", (9, 4, 10), 288.85, "has a DC line but no unit"),
        ("two_area_case_trf3w", (14, 5, 19), 259, "area or zone of its own"),
    ],
)
def test_unsolved_case_is_read_whole(caplog, name, sizes, load_mw, warning):
    grid = read(f"powsybl/{name}.raw")
    assert (grid.bus_count, len(grid.generators.bus), len(grid.branches.x)) == sizes
    assert np.sum(grid.buses.p_load) * grid.base_mva == pytest.approx(load_mw)
    assert warning in caplog.text
