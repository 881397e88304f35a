"""DataFrames and Series go by their labels, in every call of the library."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

import opfcore
from opfcore.inputs.labelled import columns_in_step, in_case_order
from tests.awkward import BUS, awkward_grid, awkward_model, drawn_loads
from tests.operating import ieee30, ieee30_day

HOURS = pd.date_range("2024-07-05", periods=3, freq="h", tz="UTC")
LOADS = np.arange(27.0).reshape(3, 9)
NUMBERS = list(range(1, 10))


@pytest.fixture(scope="module")
def grid():
    return opfcore.read_grid("case9")


def shuffled(values, labels, index=None, seed=0):
    frame = pd.DataFrame(values, index, labels).sample(frac=1, axis=1, random_state=seed)
    return frame if index is None else frame.sample(frac=1, random_state=seed)


def placed(grid, p_mw, q_mvar=None, generators=None, branches=None):
    return in_case_order(grid, p_mw, q_mvar, generators, branches)


def test_solve_gives_shuffled_frames_the_answer_of_the_arrays():
    grid, (p_mw, inputs) = ieee30(), ieee30_day(3)
    q_mvar = p_mw * [[0.2], [0.3], [0.4]]
    units, lines = grid.generators.number, grid.branches.number
    generators = {
        name: shuffled(values, units, HOURS, seed)
        if np.ndim(values) == 2
        else pd.Series(values, units)[::-1]
        for seed, (name, values) in enumerate(inputs["generators"].items())
    }
    found = opfcore.solve(
        grid,
        pd.DataFrame(p_mw, HOURS, grid.buses.number).iloc[:, ::-1],
        shuffled(q_mvar, grid.buses.number, HOURS),
        generators=generators,
        branches={"status": shuffled(inputs["branches"]["status"], lines, HOURS)},
        switched_shunts="all",
    )
    assert "solver" in found.status
    assert_array_equal(found.p_mw, opfcore.solve(grid, p_mw, q_mvar, **inputs).p_mw)


def test_a_model_and_its_training_go_by_label():
    p_mw, q_mvar = drawn_loads(4, seed=1, spread=0.05)
    frames = [shuffled(load, BUS[:, 0]) for load in (p_mw, q_mvar)]
    model = awkward_model()
    assert_array_equal(model.solve(*frames).p_mw, model.solve(p_mw, q_mvar).p_mw)
    tiny = {"samples": 32, "labels": 8, "held_out": 2, "epochs": 1}
    by_label, by_place = (
        opfcore.train(awkward_grid(), *p, **tiny) for p in (frames, (p_mw, q_mvar))
    )
    assert by_label.fingerprint == by_place.fingerprint


@pytest.mark.parametrize(
    "given",
    [
        pd.DataFrame(LOADS),
        pd.DataFrame(LOADS, HOURS, list("012345678")),
        shuffled(LOADS, NUMBERS),
        shuffled(LOADS, np.array(NUMBERS, float)),
        shuffled(LOADS, [f"Bus_{number}" for number in NUMBERS]),
        shuffled(LOADS, pd.MultiIndex.from_product([["p_mw"], NUMBERS])),
        pa.Table.from_pandas(shuffled(LOADS, list("123456789"))),
        [pd.Series(LOADS[0], NUMBERS)[::-1], LOADS[1], pd.Series(LOADS[2])],
    ],
)
def test_labels_of_buses_in_any_form(grid, given):
    assert_array_equal(placed(grid, given)[0], LOADS)


def test_buses_and_units_go_by_name_and_units_in_order_may_bear_their_buses():
    grid = ieee30()
    names, units = np.array([f"Town {n}x" for n in range(30)]), np.array(list("ABCDEF"))
    grid = replace(
        grid, buses=replace(grid.buses, name=names), generators=replace(grid.generators, name=units)
    )
    by_bus = pd.Series(range(6), grid.buses.number[grid.generators.bus])
    generators = {"p_mw": pd.Series(range(6), units)[::-1], "status": by_bus}
    p_mw, _, generators, _ = placed(grid, pd.Series(range(30), names)[::-1], None, generators)
    assert_array_equal(p_mw, range(30))
    assert_array_equal(list(generators.values()), [range(6)] * 2)


def test_default_labels_are_refused_where_they_are_also_the_buses_in_another_order(grid):
    from_zero = replace(grid, buses=replace(grid.buses, number=np.arange(9)))
    assert_array_equal(placed(from_zero, pd.DataFrame(LOADS))[0], LOADS)
    backwards = replace(grid, buses=replace(grid.buses, number=np.arange(9)[::-1]))
    with pytest.raises(opfcore.InputError, match="could each name a bus or stand in the case's"):
        placed(backwards, pd.DataFrame(LOADS))
    as_advised = pd.DataFrame(LOADS)[backwards.buses.number]
    assert_array_equal(placed(backwards, as_advised)[0], LOADS[:, ::-1])


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (list("abcdefghi"), "name no single bus: a, b.*to_numpy"),
        (range(8, -1, -1), "name no single bus: 0"),
        ([*NUMBERS[:-1], 5], "names bus 5 more than once"),
        ([5, 7, 9], "lacks bus 1, 2, 3"),
        (range(4), "has 4 columns, and the grid needs 9"),
    ],
)
def test_labels_that_are_not_the_buses_are_refused(grid, labels, said):
    with pytest.raises(opfcore.InputError, match=said):
        opfcore.solve(grid, pd.DataFrame(LOADS[:, : len(labels)], None, labels))


@pytest.mark.parametrize(
    ("p_index", "q_index"),
    [
        (HOURS, None),
        (None, HOURS),
        (HOURS, HOURS.tz_convert("Asia/Tokyo")),
        ([7, 2, 7], [7, 2, 7]),
        ([0, 2, 5], None),
    ],
)
def test_rows_that_agree_or_are_only_counted_stay(grid, p_index, q_index):
    frames = (pd.DataFrame(LOADS, index) for index in (p_index, q_index))
    assert_array_equal(placed(grid, *frames)[:2], [LOADS] * 2)


@pytest.mark.parametrize(
    ("indices", "said"),
    [
        (
            (HOURS, HOURS + HOURS.freq, None),
            "q_mvar has its rows with other labels than those of p",
        ),
        ((HOURS, HOURS.tz_localize(None), None), "with other labels"),
        (([2, 0, 1], None, None), "in another order"),
        ((None, HOURS, HOURS[::-1]), r"generators\['status'\] has its rows in another order"),
    ],
)
def test_rows_that_could_belong_to_other_snapshots_are_refused(grid, indices, said):
    p_mw, q_mvar, status = (pd.DataFrame(LOADS, index) for index in indices)
    with pytest.raises(opfcore.InputError, match=said):
        placed(grid, p_mw, q_mvar, {"status": status.iloc[:, :3]})


def test_the_columns_of_shunts_and_contingencies_go_by_their_index(grid):
    shunts = pd.DataFrame({"bus": [5, 9], "min_mvar": [0, 20], "max_mvar": [1, 21]}, ["a", "b"])
    mixed = dict(shunts) | {"bus": shunts.bus[::-1]}
    found = opfcore.solve(grid, switched_shunts=mixed)
    assert found.shunt_mvar[0, 4] < 2 < 20 < found.shunt_mvar[0, 8]
    with pytest.raises(opfcore.InputError, match="in another order"):
        columns_in_step("switched_shunts", mixed | {"max_mvar": [1, 21]})
    names, lines = pd.Series(["x", "y"], ["a", "b"]), pd.Series([2, 3], ["a", "c"])
    with pytest.raises(opfcore.InputError, match=r"contingencies\['branch'\] has its rows"):
        opfcore.solve(grid, contingencies={"contingency": names, "branch": lines})
