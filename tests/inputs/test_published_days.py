"""Whole operating days as their publishers wrote them, against a plain reading with pandas."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from opfcore.formats.grids import read_grid
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.generators.read import read_generators
from opfcore.inputs.outages import read_outages
from opfcore.problem.snapshots import Snapshots

DATA = Path(os.environ.get("DAILYOPF_TEST_DATA", ""))
pytestmark = pytest.mark.skipif(not os.environ.get("DAILYOPF_TEST_DATA"), reason="needs the days")
DAYS = ["2020-04-08", "2020-08-13"]


@pytest.fixture(scope="module")
def texas():
    return read_grid("case_ACTIVSg2000")


def at(times):
    nothing = np.zeros((len(times), 0))
    return Snapshots(nothing, nothing, times.tz_localize(None).to_numpy("datetime64[ns]"))


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("file", ["generators.parquet", "plan.csv", "actual/generators.parquet"])
def test_texas_units_match_pandas(texas, day, file):
    path, units = DATA / "texas" / day / file, texas.generators
    rows = pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    rows["timestamp"] = pd.to_datetime(rows["timestamp"], utc=True)
    times = pd.date_range(rows["timestamp"].min(), rows["timestamp"].max(), freq="5min")

    def held(name, otherwise):
        wide = rows.pivot(index="timestamp", columns="generator", values=name).astype(float)
        values = wide.reindex(index=times, columns=units.number).ffill().to_numpy()
        return np.where(np.isnan(values), otherwise, values)

    table = read_generators([path], texas, TableSettings())
    got = table.apply(at(times))
    assert not table.warnings
    assert_array_equal(got.status, held("status", units.in_service))
    high = held("p_max_mw", units.p_max * 100)
    assert_allclose(got.p_max_mw, high)
    assert_allclose(got.p_min_mw, held("p_min_mw", np.minimum(units.p_min * 100, high)))
    curves = texas.costs.polynomial + units.standby.costs.polynomial
    assert_allclose(got.costs.polynomial, curves * held("cost_factor", 1)[..., None])


@pytest.mark.parametrize("day", DAYS)
def test_texas_outages_match_pandas(texas, day):
    path = DATA / "texas" / day / "outages.csv"
    rows = pd.read_csv(path, parse_dates=["start", "end"])
    times = pd.date_range(rows["start"].min(), rows["end"].max(), freq="20min").tz_convert("UTC")
    closed = np.tile(texas.branches.in_service, (len(times), 1))
    for row in rows.itertuples():
        closed[(times >= row.start) & (times < row.end), row.branch - 1] = False
    outages = read_outages([path], texas, TableSettings())
    assert_array_equal(outages.apply(at(times)).closed, closed)
    assert len(outages.known_before(np.datetime64(f"{day}T05:00"))) == len(rows) - 1


def test_rts_gmlc_wide_tables_match_pandas():
    folder = DATA / "rts_gmlc"
    grid = read_grid(folder / "RTS_GMLC.m")
    series = {"wind": "p_max_mw", "pv": "p_max_mw", "rtpv": "p_mw", "hydro": "p_mw"}
    commitment = folder / "PLEXOS_DA_solution_commitment.csv"
    sources = [f"{name}={folder}/DAY_AHEAD_{kind}.csv" for kind, name in series.items()]
    table = read_generators([f"status={commitment}", *sources], grid, TableSettings())
    status = pd.read_csv(commitment, index_col=0, parse_dates=True)
    got, row = table.apply(at(status.index)), pd.Index(grid.generators.name).get_indexer
    assert table.span == (np.datetime64("2020-07-05"), np.datetime64("2020-07-19"))
    assert_array_equal(got.status[:, row(status.columns)], status)
    for kind, name in series.items():
        wide = pd.read_csv(folder / f"DAY_AHEAD_{kind}.csv")
        wide.index = pd.to_datetime(wide.iloc[:, :3]) + pd.to_timedelta(wide["Period"] - 1, "h")
        wide = wide.iloc[:, 4:].loc[status.index]
        assert_allclose(got.p_max_mw[:, row(wide.columns)], wide)
        assert_allclose(got.p_min_mw[:, row(wide.columns)], wide * (name == "p_mw"))
    curves = grid.costs.slopes + grid.generators.standby.costs.slopes
    assert_allclose((got.costs or grid.costs).slopes - curves, 0)
