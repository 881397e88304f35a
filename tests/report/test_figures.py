"""The figures, against plain pandas on the same tables."""

import numpy as np
import pandas as pd
import pytest

from dailyopf.report import answers, charts, source
from dailyopf.report.figures import read_figures
from dailyopf.report.thinning import BINS
from tests.report.made_up import FAILED, FORMULA, MARKUP, RELAXED, day, write

HOURS = 0.5


@pytest.fixture(scope="module")
def tables():
    return day()


@pytest.fixture(scope="module", params=["parquet", "csv"])
def figures(request, tables, tmp_path_factory):
    """Read in batches that cut through snapshots, from rows that are in no order."""
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in tables.items()}
    folder = write(tmp_path_factory.mktemp("tables"), shuffled, request.param)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(source, "BATCH_ROWS", 7)
        patch.setattr(source, "BLOCK_BYTES", 500)
        return read_figures(folder)


def layer(chart, name):
    return next(layer for layer in chart.layers if layer.name == name)


def test_output_and_unused_power_add_up_by_fuel_and_by_unit(figures, tables):
    units, supply = tables["generators"].replace({"fuel": {"": "other"}}), figures.supply
    units["unused"] = (units.available_mw - units.p_mw).where(units.fuel.isin(["wind", "solar"]))
    by_fuel = units.groupby(["timestamp", "fuel"]).sum(numeric_only=True, min_count=1).unstack()
    assert list(supply.output) == ["coal", "other", "storage", "wind", "solar"]
    assert list(supply.unused) == ["wind", "solar"]
    for found, expected in ((supply.output, by_fuel.p_mw), (supply.unused, by_fuel.unused)):
        np.testing.assert_allclose(pd.DataFrame(found), expected[list(found)])
    np.testing.assert_allclose(supply.capacity, units.groupby("timestamp").available_mw.sum())
    by_unit = supply.units.sort_values("generator")
    energy = HOURS * units.groupby("generator")[["p_mw", "unused"]].sum()
    np.testing.assert_allclose(by_unit[["energy_mwh", "unused_mwh"]], energy)
    assert by_unit.name.tolist() == [FORMULA, "NA", MARKUP, "", "Battery"]


def test_prices_are_weighted_by_the_load_that_is_positive(figures, tables):
    buses, prices = tables["buses"], figures.prices

    def mean(rows, column="lmp"):
        rows = rows.dropna()
        weights = rows.load_mw.clip(lower=0)
        return np.average(rows[column], weights=weights) if weights.any() else rows[column].mean()

    by_time, by_area = buses.groupby("timestamp"), buses.groupby("area")
    np.testing.assert_allclose(figures.load, by_time.load_mw.sum())
    np.testing.assert_allclose(prices.mean, [mean(rows) for _, rows in by_time])
    np.testing.assert_allclose([prices.lowest, prices.highest], by_time.lmp.agg(["min", "max"]).T)
    assert prices.overall() == pytest.approx(mean(buses))
    np.testing.assert_allclose(
        prices.areas[["area", "mean", "congestion", "lowest", "highest"]],
        [
            [area, mean(rows), mean(rows, "lmp_congestion"), rows.lmp.min(), rows.lmp.max()]
            for area, rows in by_area
        ],
    )


def test_each_limit_has_its_count_its_worst_value_and_its_shadow_price(figures):
    def listed(table, columns):
        return table[columns.split()].to_numpy().tolist()

    limits = figures.constraints
    assert listed(limits.branches, "element count limit mean_price max_price snapshot") == [
        [2, 3, 80, 5, 10, 4],
        [1, 1, 50, 1, 1, 6],
    ]
    assert listed(limits.voltages, "element limit") == [[30, 0.95], [30, 1.05]]
    assert listed(limits.broken, "unit element value") == [
        ["MW", 30, 12],
        ["MVAr", 30, 3],
        ["MVA", 2, 96],
    ]
    assert limits.unserved_mwh == 12 * HOURS
    outages = figures.contingencies
    assert listed(outages, "contingency kind count") == [
        [MARKUP, "flow", 3],
        ["branch 2", "islanded", 2],
    ]
    assert listed(outages, "element value snapshot")[0] == [2, 130, 7]
    assert figures.branch_ends == {1: (10, 20), 2: (20, 30)}


def test_who_answered_is_told_with_the_reasons(figures, tables):
    results = figures.results
    assert answers.status_counts(results) == tables["snapshots"].status.value_counts().to_dict()
    assert answers.versions(results).to_numpy().tolist() == [[4, 0, 7, 8, 0.25], [5, 8, 11, 4, 0]]
    assert answers.stretches_not_certified(results) == [
        answers.Stretch(FAILED, FAILED, "failed", MARKUP),
        answers.Stretch(RELAXED, RELAXED, "relaxed", FORMULA),
    ]


def test_the_hour_that_comes_twice_is_drawn_twice_and_told_apart(figures):
    chart, timeline = charts.output_chart(figures), figures.results.timeline
    assert set(np.diff(layer(chart, "Load").x)) == {1800}
    assert [(at - chart.x_range[0], label) for at, label in chart.x_ticks[:3]] == [
        (0, "3 Nov"),
        (3600, "01:00"),
        (3 * 3600, "02:00"),
    ]
    assert [timeline.moment(row) for row in (1, 2, 4)] == [
        "3 Nov 00:30",
        "3 Nov 01:00 UTC-05:00",
        "3 Nov 01:00 UTC-06:00",
    ]


def test_storage_that_charges_hangs_below_the_axis(figures):
    storage = layer(charts.output_chart(figures), "Storage")
    charging = np.flatnonzero(figures.supply.output["storage"] < -1)
    assert len(charging)
    for row in charging:
        assert (storage.y[row], storage.y_end[row] < 0) == (0, True)


def test_a_gap_in_the_snapshots_counts_for_no_energy(tmp_path):
    tables = day(start="2024-03-10 00:00")  # the clock goes forward too
    dropped = tables["snapshots"].timestamp[8:10]
    kept = {name: table[~table.timestamp.isin(dropped)] for name, table in tables.items()}
    figures = read_figures(write(tmp_path, kept))
    assert figures.over_time(figures.load) == pytest.approx(HOURS * kept["buses"].load_mw.sum())
    assert "02:00" not in dict(charts.output_chart(figures).x_ticks).values()


def test_a_long_series_is_thinned_and_keeps_its_peaks_and_every_fault(tmp_path):
    tables = day(6000, step="5min")
    faults = {"failed": np.r_[FAILED, 100:6000:2], "relaxed": np.array([RELAXED, 3001])}
    for status, rows in faults.items():
        tables["snapshots"].loc[rows, "status"] = status
    figures = read_figures(write(tmp_path, tables))
    output, prices = charts.output_chart(figures), charts.price_chart(figures)
    load, band = layer(output, "Load"), layer(prices, "Lowest to highest bus")
    totals, lmp = tables["buses"].groupby("timestamp").load_mw.sum(), tables["buses"].lmp
    assert len(load.y) <= 4 * BINS
    assert load.x[1:] == load.x_end[:-1]
    assert [min(load.y), max(load.y), min(filter(None, band.y)), max(filter(None, band.y_end))] == (
        pytest.approx([totals.min(), totals.max(), lmp.min(), lmp.max()], abs=0.01)
    )
    starts = figures.results.timeline.starts
    for status, rows in faults.items():
        for chart in (output, prices, charts.status_chart(figures)):
            marks = next(layer for layer in chart.layers if layer.colour == status)
            inside = (starts[rows, None] >= marks.x) & (starts[rows, None] < marks.x_end)
            assert (inside.any(axis=1).all(), len(marks.x)) == (True, 2)
