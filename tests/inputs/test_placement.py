from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.inputs.loads.example import EXAMPLE_GRID, example_loads
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from tests.inputs.made_up import advised

LAYOUTS = Path(__file__).parent / "layouts"
DEFAULT = LoadSettings()
PEAK = LoadSettings(scale="peak")


@pytest.fixture(scope="module")
def grid():
    """Buses 11 to 19. Area 1 has loads of 90 and 100 MW, at 15 and 17; area 2 has 125, at 19."""
    case = read_grid("case9")
    area = np.array([1, 1, 1, 1, 1, 1, 1, 2, 2])
    return replace(case, buses=replace(case.buses, number=np.arange(11, 20), area=area))


@pytest.fixture(scope="module")
def texas():
    return replace(read_grid(EXAMPLE_GRID), name="renamed")


@pytest.fixture
def loads(read):
    def table(header, *lines):
        stamped = (f"2024-01-31T{hour:02}:00Z,{line}" for hour, line in enumerate(lines))
        return read("\n".join([f"time,{header}", *stamped]))

    return table


def at_load_buses(table, grid, settings=DEFAULT, scaling=None):
    snapshots = place(table, grid, settings, scaling).snapshots(table)
    return snapshots.p_mw[:, [4, 6, 8]], snapshots.q_mvar[:, [4, 6, 8]]


def test_unnamed_bus_keeps_its_load_and_a_named_one_its_power_factor(loads, grid):
    p, q = at_load_buses(loads("15,17", "45,-100"), grid)
    assert p[0] == pytest.approx([45, -100, 125])
    assert q[0] == pytest.approx([15, -35, 50])


def test_given_q_is_used_even_at_a_bus_with_no_nominal_load(loads, grid):
    table = loads("p_11,q_11,p_15,q_15", "7,-3,45,1")
    snapshots = place(table, grid, DEFAULT).snapshots(table, [0])
    assert snapshots.p_mw[0, [0, 4]] == pytest.approx([7, 45])
    assert snapshots.q_mvar[0, [0, 4]] == pytest.approx([-3, 1])


def test_area_is_spread_as_the_nominal_load_is(loads, grid):
    p, q = at_load_buses(loads("Area 2 MW,Area 1 MW,Area 1 MVAr", "25,95,130"), grid)
    assert p[0] == pytest.approx([45, 50, 25])
    assert q[0] == pytest.approx([60, 70, 10])


def test_peak_factors_are_handed_back_and_not_taken_anew(loads, grid):
    trained = place(loads("1,2", "1900,250", "950,500"), grid, PEAK)
    assert trained.scaling == pytest.approx({"area 1": 0.1, "area 2": 0.25})
    p, _ = at_load_buses(loads("2,1", "1000,3800"), grid, PEAK, trained.scaling)
    assert p[0] == pytest.approx([180, 200, 250])
    by_bus, _ = at_load_buses(loads("15,17", "80,90"), grid, DEFAULT, trained.scaling)
    assert by_bus[0] == pytest.approx([80, 90, 125])


def test_spike_does_not_set_the_peak(loads, grid):
    table = loads("load", *(["630"] * 12 + ["9000"] + ["630"] * 11))
    assert list(place(table, grid, PEAK).scaling.values()) == pytest.approx([0.5])


def test_any_zones_spread_as_one_total_and_the_factor_remembers_it(loads, grid):
    table = loads("North,South", "1000,2150", "4000,2300")
    placement = place(table, grid, LoadSettings(by="system", scale="peak"))
    assert placement.total_mw(table) == pytest.approx([157.5, 315])
    p, _ = at_load_buses(table, grid, DEFAULT, placement.scaling)
    assert p[1] == pytest.approx([90, 100, 125])


@pytest.mark.parametrize(
    ("mapping", "expected"),
    [
        ("series,bus,share\nnorth,15,0.25\nNorth,17,0.75\nSouth,19,1\n", [47.5, 142.5, 10]),
        ("Zone;Bus;Share\nNorth;15;25\nNorth;17;75\nSouth;17;100\n", [47.5, 152.5, 125]),
        ("zone,area\nNorth,1\nSouth,2\nElsewhere,2\n", [90, 100, 10]),
        ("series,bus\nNorth,15\nNorth,17\nSouth,19\n", [90, 100, 10]),
    ],
)
def test_mapping_file_places_series(loads, grid, tmp_path, mapping, expected):
    (tmp_path / "map.csv").write_text(mapping)
    settings = LoadSettings(mapping=tmp_path / "map.csv")
    assert at_load_buses(loads("North,South", "190,10"), grid, settings)[0][0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ("series,bus\nNorth,15\n", "no row for the series South"),
        ("series,bus\nNorth,15\nSouth,99\n", "row 3: case9 has no bus 99.*11, 12"),
        ("series,bus,share\nNorth,15,0.8\nNorth,17,0.8\n", "add up to 1.6"),
        ("series,bus,share\nNorth,15,much\n", "row 2: 'much' is not a share"),
        ("from,to\nNorth,15\n", "not a mapping file"),
    ],
)
def test_bad_mapping_is_refused(loads, grid, tmp_path, mapping, message):
    (tmp_path / "map.csv").write_text(mapping)
    with pytest.raises(InputError, match=message):
        place(loads("North,South", "1,2"), grid, LoadSettings(mapping=tmp_path / "map.csv"))


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("North,South", "no area North, South. It has areas 1, 2"),
        ("15,99", "no bus 99. It has buses 11"),
    ],
)
def test_unmatched_name_lists_the_candidates(loads, grid, header, message):
    with pytest.raises(InputError, match=message):
        place(loads(header, "1,2"), grid, DEFAULT)


def test_numbers_that_are_both_buses_and_areas_need_the_setting(loads, grid):
    both = replace(grid, buses=replace(grid.buses, number=np.arange(1, 10)))
    table = loads("1,2", "190,25")
    with pytest.raises(InputError, match=r"buses or areas.*loads\.by"):
        place(table, both, DEFAULT)
    assert at_load_buses(table, both, LoadSettings(by="area"))[0][0] == pytest.approx([90, 100, 25])


@pytest.mark.parametrize(("load", "unit"), [("315000", "kW"), ("0.315", "GW")])
def test_loads_far_from_the_grid_suggest_units_or_scaling(loads, grid, load, unit):
    (warning,) = place(loads("load", load), grid, DEFAULT).warnings
    assert f"in {unit}, set loads.units" in warning
    assert "loads.scale" in warning


def test_ercot_finds_the_texas_areas_under_any_name_and_spelling(texas):
    yearly, daily = (read_loads([LAYOUTS / f"ercot_{n}.csv"], DEFAULT) for n in ("yearly", "daily"))
    trained = place(yearly, texas, DEFAULT)
    assert "scaled" in trained.warnings[0]
    assert dict(zip(yearly.series, trained.targets, strict=True))["FWEST"] == "area 1"
    # Both files end on the hour in which every zone peaks.
    for placement in (trained, place(daily, texas, DEFAULT, trained.scaling)):
        assert placement.snapshots(daily).p_mw[-1] == pytest.approx(texas.buses.p_load * 100)
    given = place(yearly, texas, LoadSettings(scale="given")).snapshots(yearly)
    assert given.p_mw[0, texas.buses.area == 7].sum() == pytest.approx(100.5)


def test_example_is_a_leap_year_of_the_texas_areas(texas):
    table = example_loads()
    assert table.p_mw.shape == (8784, 8)
    assert table.timestamps[-1] == np.datetime64("2016-12-31T23:00")
    first = place(table, texas, DEFAULT).snapshots(table, slice(1)).p_mw[0]
    assert np.bincount(texas.buses.area, first)[[1, 8]] == pytest.approx([946.9, 1467.9])


def test_adding_up_is_advised_only_where_no_series_is_a_stray(loads, grid):
    stray = loads("15,17,Spot", "90,100,35")
    with pytest.raises(InputError, match=r"loads\.series") as refusal:
        place(stray, grid, DEFAULT)
    assert "system" not in str(refusal.value)
    zones = loads("Fen load,Moor load,Fen flow", "200,115,60")
    with pytest.raises(InputError) as refusal:
        place(zones, grid, DEFAULT)
    settings = LoadSettings(**advised(refusal.value)[0])
    assert place(zones, grid, settings).total_mw(zones) == pytest.approx([315])
