"""Series that only their numbers set apart, and several loads at one bus."""

from dataclasses import replace

import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.inputs.loads.placement import place
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from tests.inputs.made_up import advised, long, profiles, stamp, wide

ZONES = np.column_stack(
    [
        np.round(size * (1 + 0.2 * np.sin(np.arange(24) / (3 + n))))
        for n, size in enumerate([310, 520, 190])
    ]
)
TOTAL = ZONES.sum(axis=1)
DEFAULT = LoadSettings()


@pytest.fixture(scope="module")
def grid():
    """Buses 5 and 7 in area 11 have 90 and 100 MW, and bus 9, Quarry, in area 12 has 125."""
    case = read_grid("case9")
    area, name = np.repeat([11, 12], [7, 2]), np.array([""] * 8 + ["Quarry"])
    return replace(case, buses=replace(case.buses, area=area, name=name))


def by_zone(names, values):
    return long(names, values, "zone,mw")


def by_period(names, values):
    rows = (f"2024,1,31,{n},{','.join(map(str, row))}" for n, row in enumerate(values.tolist(), 1))
    return "\n".join([f"Year,Month,Day,Period,{','.join(names)}", *rows])


@pytest.mark.parametrize("shape", [wide, long, by_period])
@pytest.mark.parametrize(
    ("names", "extra"),
    [
        ("1,2,3,TOTAL,PER UNIT", [TOTAL, (TOTAL / TOTAL.max()).round(4)]),
        ("1,2,3,Total,Lampo", [TOTAL, 12 + np.arange(24) % 5]),
        ("1,2,3,Andel", [(TOTAL / 1100).round(4)]),
        ("1,2,3,Total,Indeks", [TOTAL, (100 * TOTAL / TOTAL.max()).round(2)]),
        ("Fen,Moor,Isle,Total,Fen norm,Moor norm", [TOTAL, *(ZONES[:, :2] / 700).round(3).T]),
        ("North,South,East,Total,Skydekke", [TOTAL, np.linspace(0, 1, 24).round(2)]),
    ],
)
def test_shares_that_restate_the_load_or_lie_outside_its_total_are_left_out(
    read, shape, names, extra
):
    table = read(shape(names.split(","), np.column_stack([ZONES, *extra])))
    assert table.p_mw == pytest.approx(ZONES)
    assert any(names.rpartition(",")[2] in warning for warning in table.warnings)


@pytest.mark.parametrize(
    ("names", "extra", "why"),
    [
        ("1,2,3,Skydekke", np.linspace(0, 1, 24).round(2), "shares of 1"),
        ("North,South,East,North norm", (ZONES[:, 0] / 400).round(3), "shares of 1"),
        ("North,South,East,West", 1000 * ZONES[::-1, 0], "times as large"),
        ("Fen,Moor,Isle,Indeks", (TOTAL / 12).round(2), "on another scale"),
    ],
)
def test_series_of_another_size_is_refused_until_the_loads_are_named(read, names, extra, why):
    text = wide(names.split(","), np.column_stack([ZONES, extra]))
    with pytest.raises(InputError, match=why):
        read(text)
    assert read(text, load_columns=names.split(",")[:3]).p_mw == pytest.approx(ZONES)


@pytest.mark.parametrize(
    ("shape", "names", "total"),
    [
        (wide, "Fen,Moor,Isle,Hamlet,Total", True),
        (wide, "Fen MW,Moor MW,Isle MW,Hamlet MW", False),
        (wide, "Bus 1,Bus 2,Bus 3,Bus 4", False),
        (by_zone, "Fen,Moor,Isle,Hamlet", False),
    ],
)
def test_small_load_stays_where_the_file_shows_that_it_is_one(read, shape, names, total):
    values = np.column_stack([ZONES / 10, np.linspace(0.3, 0.7, 24).round(2)])
    text = shape(names.split(","), np.column_stack([values, *[values.sum(axis=1)] * total]))
    table = read(text)
    assert (table.p_mw, table.warnings) == (pytest.approx(values), ())


@pytest.mark.parametrize("shape", [wide, long, by_zone])
@pytest.mark.parametrize(
    ("names", "columns"),
    [
        ("XY land,XY net,XY markt", [0, 0, 0]),
        ("Fen area,Fen zone", [0, 0]),
        ("Fen,Moor,Ruritania", [0, 1, 1]),
    ],
)
@pytest.mark.parametrize("rounding", [0, 0.04])
def test_series_that_repeat_are_refused_and_the_advice_counts_each_once(
    read, shape, names, columns, rounding
):
    values = ZONES[:, columns]
    values[:, -1] += rounding * (-1) ** np.arange(24)
    text, names = shape(names.split(","), values), names.split(",")
    with pytest.raises(InputError, match="repeat each other") as refusal:
        read(text)
    (once,) = advised(refusal.value)
    assert read(text, **once).p_mw == pytest.approx(ZONES[:, sorted({*columns})])
    assert read(text, **dict.fromkeys(once, names)).p_mw == pytest.approx(values)


def test_repeats_are_found_among_many_series_and_across_files(read, tmp_path):
    values = profiles(range(400, 3400, 100), hours=24).repeat(2, axis=1)
    names = [f"X{a}{b} {kind}" for a in "abcde" for b in "klmnop" for kind in ("CTY", "BZN")]
    with pytest.raises(InputError, match="Xak CTY, Xak BZN repeat"):
        read(by_zone(names, values))
    for name in ("Fen", "Ruritania"):
        (tmp_path / f"{name}.tsv").write_text(wide([name], ZONES[:, :1]))
    with pytest.raises(InputError, match="Fen, Ruritania repeat"):
        read_loads([tmp_path / "*.tsv"], DEFAULT)


@pytest.mark.parametrize(
    ("names", "values", "warned"),
    [
        ("5,7", ZONES[:, [0, 0]], False),
        ("Bus 5,Bus 7", ZONES[:, [0, 0]], False),
        ("Fen,Moor", np.full((24, 2), 50), False),
        ("Fen,Moor,Total", ZONES[:, [0, 0, 0]] * [1, 1, 2], False),
        ("North,South,East", ZONES[:, [0, 0, 0]] * [1, 1, 3], False),
        ("North,South", ZONES[:, [0, 0]], True),
        ("Fen,Moor,Isle", ZONES[:, [0, 0, 0]] * [1, 1, 3], True),
    ],
)
def test_equal_loads_of_different_places_are_kept(read, names, values, warned):
    table = read(wide(names.split(","), values))
    assert table.p_mw[:, :2] == pytest.approx(values[:, :2])
    assert bool(table.warnings) == warned


def test_table_of_shares_is_doubted_unless_it_names_its_unit(read):
    shares = (TOTAL / TOTAL.max()).round(3)[:, None]
    assert "shares of 1" in read(wide(["load"], shares)).warnings[0]
    assert not read(wide(["load_mw"], shares)).warnings


@pytest.mark.parametrize(
    ("header", "values", "doubt"),
    [
        ("Bus 5 MW", [0.8], "shares of 1"),
        ("Area 11 MW,Area 12 MW", [190, 0.125], "Area 12 reaches 0.1 MW.*convert it"),
        ("Bus 5,Bus 7", [0.01, 100], None),
        ("Bus 1,Bus 5", [200, 10], None),
    ],
)
def test_series_far_from_their_own_buses_are_doubted(read, grid, header, values, doubt):
    warnings = place(read(wide(header.split(","), np.array([values]))), grid, DEFAULT).warnings
    assert len(warnings) == bool(doubt)
    assert all(part in warnings[0] for part in (doubt.split(".*") if doubt else ()))


def test_unit_is_advised_only_if_it_would_fit_the_grid(read, grid):
    (warning,) = place(read(wide(["load"], np.array([[9000]]))), grid, DEFAULT).warnings
    assert "kW" not in warning


def test_advice_that_would_change_other_columns_is_not_given_or_is_pointed_out(read):
    text = wide(["North load [MVA]", "North [MVAr]"], ZONES[:, :2])
    with pytest.raises(InputError, match="Convert that column"):
        read(text)
    assert "file says MW" in read(wide(["load_MW"], ZONES[:, :1]), units="kW").warnings[0]
    text = wide(["Fen", "Moor", "Isle", "Total"], np.column_stack([ZONES, TOTAL]))
    assert "Total is the sum" in read(text, totals=[]).warnings[0]
    text = wide(["MW", "Other", "MVAr"], ZONES)
    assert "from MVAr" in read(text, load_columns=["MW"]).warnings[0]


LOADS = profiles([40, 58, 70, 74])
BY_BUS = LOADS @ np.eye(3)[[0, 1, 2, 2]]


def at_buses(table, grid):
    return place(table, grid, DEFAULT).snapshots(table).p_mw[:, [4, 6, 8]]


@pytest.mark.parametrize(
    "form", ["Bus {} #{} MW", "{}_{}", "load_{}_{}", "{} '{}'", "Bus {} Load {}", "P {}-{} (MW)"]
)
@pytest.mark.parametrize("beside", ["", "Num Load", "Num Load,Total MW Load,Total Mvar Load"])
def test_columns_of_one_bus_are_added(read, grid, form, beside):
    names = [form.format(*load) for load in [(5, 1), (7, 1), (9, 2), (9, 1)]]
    others = [name for name in beside.split(",") if name]
    values = np.column_stack([np.full(6, 4), LOADS.sum(axis=1), np.zeros(6)])[:, : len(others)]
    table = read(wide(others + names, np.hstack([values, LOADS])))
    assert at_buses(table, grid) == pytest.approx(BY_BUS)


def test_column_of_load_outside_the_total_gives_way_to_the_buses_that_fill_it(read, grid):
    names = ["Loads online", "Total load", "Bus 5", "Bus 7", "Bus 9"]
    text = wide(names, np.column_stack([np.arange(30, 36), BY_BUS.sum(axis=1), BY_BUS]))
    assert at_buses(read(text), grid) == pytest.approx(BY_BUS)


def test_file_of_q_by_load_may_carry_the_total_of_p(tmp_path, grid):
    names = ["Bus 5 #1 {}", "Bus 7 #1 {}", "Bus 9 #2 {}", "Bus 9 #1 {}"]
    for unit, share in (("MW", 1), ("MVAR", 0.25)):
        header = ["Num Load", "Total MW Load", "Total Mvar Load", *(n.format(unit) for n in names)]
        totals = np.outer(LOADS.sum(axis=1), [1, 0.25])
        values = np.column_stack([np.full(6, 4), totals, share * LOADS])
        (tmp_path / f"loads_{unit}.csv").write_text(wide(header, values))
    table = read_loads([tmp_path], DEFAULT)
    snapshots = place(table, grid, DEFAULT).snapshots(table)
    assert snapshots.p_mw[:, [4, 6, 8]] == pytest.approx(BY_BUS)
    assert snapshots.q_mvar[:, [4, 6, 8]] == pytest.approx(BY_BUS / 4)


@pytest.mark.parametrize("header", ["timestamp,bus,load_id,p_mw", "time,Bus Number,ID,MW"])
@pytest.mark.parametrize("last", [9, "Quarry"])
def test_rows_of_one_bus_are_added_if_their_ids_differ(read, grid, header, last):
    loads = ["5,1", "7,'1 '", f"{last},EQ", f"{last},1"]
    rows = [
        f"{stamp(hour)},{load},{value}"
        for hour, values in enumerate(LOADS.tolist())
        for load, value in zip(loads, values, strict=True)
    ]
    assert at_buses(read("\n".join([header, *rows, rows[-1]])), grid) == pytest.approx(BY_BUS)


@pytest.mark.parametrize(
    ("names", "message"), [("Bus 9,Bus 9 #1", "the same bus"), ("4-5,5-6,7-8", "has no")]
)
def test_neither_a_bus_beside_its_loads_nor_branches_are_added(read, grid, names, message):
    table = read(wide(names.split(","), LOADS[:, : names.count(",") + 1]))
    with pytest.raises(InputError, match=message):
        place(table, grid, DEFAULT)
