"""The forms that a generator file takes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from opfcore.errors import InputError
from opfcore.formats.tables import delimited
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.generators import file, ordering, pieces, spool
from opfcore.inputs.generators.read import read_generators
from opfcore.inputs.generators.sources import split_source
from tests.inputs.one_day import at, write


@pytest.mark.parametrize(
    "rows",
    [
        "timestamp,generator,status,p_max_mw,marginal_cost|@00:00,2,0,5.5,20.5",
        "Plan||Time;Unit;Status;P Max (MW);Marginal cost (€/MWh)|13.03.2024 00:00;wind;off;5,5;20,50 €",  # noqa: E501
        ",timestamp,name,fuel,status,p_max_mw,marginal_cost|0,@00:00,Wind,air,FALSE,5.5,$20.50",
        "date,hour ending,unit,generator,status,p_max_mw,marginal_cost|@,1,1,2.0,Offline,5.5,20.5",
        "timestamp,generator,status,p_max_mw,marginal_cost|@00:00,2,0,,|@00:00,Wind,0,5.5,20.5",
    ],
)
def test_long_tables_read_alike(units, rows):
    table = units(rows)
    got = table.apply(at("00:00"))
    assert table.quantities == ("status", "p_max_mw", "marginal_cost")
    assert (got.status[0, 1], got.p_max_mw[0, 1]) == (False, 5.5)
    assert got.costs.polynomial[0, 1, 1] == 20.5 * 50


def test_wide_table_has_names_or_rows_in_any_order_and_may_have_a_total(units):
    table = units(p_max_mw="Year,Month,Day,Hour,Wind (MW),1,Total|2024,3,13,0,5,50,55")
    assert table.apply(at("00:00")).p_max_mw.tolist() == [[50, 5, 30]]


@pytest.mark.parametrize("ending", ["parquet", "xlsx"])
def test_typed_cells_read(tmp_path, small, ending):
    rows = pd.DataFrame({"timestamp": pd.Timestamp("2024-03-13 01:00"), "generator": [1, 3]})
    write_as = getattr(rows.assign(status=[False, True]), f"to_{ending}".replace("xlsx", "excel"))
    write_as(tmp_path / f"units.{ending}")
    table = read_generators([tmp_path], small, TableSettings(timezone="Europe/Berlin"))
    assert table.apply(at("00:00")).status.tolist() == [[False, True, True]]


@pytest.mark.parametrize("form", ["csv", "parquet", "twice"])
@pytest.mark.parametrize("wide", [False, True])
def test_index_of_pandas_is_left_out(tmp_path, small, form, wide):
    values = {"Wind": [5, 6]} if wide else {"generator": 2, "p_max_mw": [5, 6]}
    times = at("00:00", "01:00")
    rows = pd.DataFrame({"timestamp": times.timestamps} | values, index=[[7, 7], [4, 2]])
    path = tmp_path / "units"
    rows.to_parquet(path) if form == "parquet" else rows.to_csv(path)
    if form == "twice":
        pd.read_csv(path).reset_index().reset_index().to_csv(path)
    table = read_generators([f"{'p_max_mw=' * wide}{path}"], small, TableSettings(timezone="UTC"))
    assert table.apply(times).p_max_mw[:, 1].tolist() == [5, 6]


@pytest.mark.parametrize("total", ["Total,,2,55", "@00:00,TOTAL,2,55", ",Summe,,55"])
def test_row_of_totals_is_no_unit(units, total):
    table = units(f"timestamp,generator,status,p_max_mw|@00:00,1,1,50|@00:00,2,1,5|{total}")
    assert table.apply(at("00:00")).p_max_mw.tolist() == [[50, 5, 30]]


@pytest.mark.parametrize(
    ("columns", "cells"),
    [
        ("bus,unit_id", "10,1"),
        ("bus,unit", "10,2"),
        ("Bus,Gen ID", "10,Wind"),
        ("bus,unit", "O'Hare,2"),
        ("bus,unit", ",2"),
    ],
)
def test_bus_and_id_find_a_unit_of_a_case_that_has_no_ids(units, columns, cells):
    table = units(f"timestamp,{columns},p_max_mw|@00:00,{cells},5")
    assert table.apply(at("00:00")).p_max_mw.tolist() == [[100, 5, 30]]


@pytest.mark.parametrize("column", ["SETTLEMENTDATE", "INTERVAL_DATETIME", "Interval ending"])
def test_stamp_that_ends_its_interval_means_what_it_does_for_loads(units, read, column):
    loads = read(f"{column},bus,p_mw\n2024-03-13 00:05Z,10,1\n2024-03-13 00:10Z,10,2\n")
    assert loads.timestamps.tolist() == at("00:00", "00:05").timestamps.tolist()
    table = units(f"{column},generator,p_max_mw|@00:00,2,10|@00:05,2,20|@00:10,2,30")
    assert table.apply(at(*loads.timestamps)).p_max_mw[:, 1].tolist() == [20, 30]


@pytest.mark.parametrize("later", ["", "|@00:35,1,50", "|@00:35,1,50|@00:50,1,40|@01:10,1,30"])
def test_few_or_scattered_ends_are_of_short_intervals(units, later):
    table = units(f"SETTLEMENTDATE,generator,p_max_mw|@00:20,2,10{later}")
    assert table.span[0] == np.datetime64("2024-03-13T00:15")


def test_trading_day_is_not_stamped_by_its_end(units):
    table = units("SETTLEMENTDATE,generator,marginal_cost|@,2,10")
    assert table.span == (np.datetime64("2024-03-13"), np.datetime64("2024-03-14"))


def test_name_that_one_operator_gives_to_ends_gets_a_warning(units):
    (warning,) = units("MarketHour,generator,p_max_mw|@01:00,2,10").warnings
    assert "MarketHour is read as the start of each interval, though in SPP" in warning


def test_column_of_ends_gets_a_warning(units):
    (warning,) = units("start,end,generator,status|@00:00,@02:00,1,0").warnings
    assert "the column end is not read" in warning


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("timestamp,generator,status|@00:00,1,1|@00:00,4,1", "row 3.*no generator 4.*1 to 3"),
        ("timestamp,generator,status|@00:00,Peeker,1", "no generator Peeker. Is it Peaker?"),
        ("timestamp,generator,pmax|@00:00,1,1", "pmax is not known. Is it p_max_mw?"),
        ("timestamp,generator,p_mw,unit|@00:00,1,900,kW", "column 4: kW is not in MW"),
        ("timestamp,generator,derate|@00:00,1,9", "not known. Rename it for what it holds"),
        ("timestamp,generator,Pmax (%)|@00:00,1,90", "column 3: .* is not in MW"),
        ("timestamp,generator,Pmax (pu)|@00:00,1,0.9", "column 3: .* is not in MW"),
        ("timestamp,generator,capacity_factor|@00:00,1,0.9", "column 3: .* is not in MW"),
        ("timestamp,generator,p_mw|@00:00,Total,20", "no generator Total"),
        ("timestamp,generator,p_mw,P (MW)|@00:00,1,1,2", "mean the same"),
        ("timestamp,status|@00:00,1", "no column generator. Add it"),
        ("timestamp,Wind|@00:00,12", "say what they hold, as in p_max_mw="),
        ("timestamp,Wind|@00:00,0.4|@01:00,1", "say what they hold, as in p_max_pu="),
        ("timestamp,generator,p_mw|@00:00,1,20|@00:00,Coal,21", "rows 2 and 3.*two values of p_mw"),
        ("timestamp,generator,p_mw|03/04/2024 00:00,1,20", r"day first\. Write dates as [\d-]+\.$"),
        ("timestamp,generator,p_mw", "Begin it with timestamp,generator"),
    ],
)
def test_unclear_table_is_refused(units, rows, message):
    with pytest.raises(InputError, match=f"units0.csv.*{message}"):
        units(rows)


def test_only_a_quantity_is_a_prefix(tmp_path, small):
    assert split_source("price_2=a=b.csv") == ("price_2", "a=b.csv")
    assert split_source("day=2020/x.csv") == (None, "day=2020/x.csv")
    path = write(tmp_path / "wind.csv", "time,2|@00:00,1")
    with pytest.raises(InputError, match=r"p_max is not a quantity\. Is it p_max_mw"):
        read_generators([f"p_max={path}"], small, TableSettings())


@pytest.fixture
def long_rows(monkeypatch):
    """Rows over the hour that happens twice, and sizes so small that they count as many."""
    monkeypatch.setattr(delimited, "_BLOCK", 1)
    monkeypatch.setattr(pieces, "PIECE_CELLS", 600)
    monkeypatch.setattr(file, "_STORED_ENTRIES", 100)
    monkeypatch.setattr(ordering, "BLOCK_ENTRIES", 8)
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1000)
    random = np.random.default_rng(0)
    times = pd.date_range("2024-11-02", periods=600, freq="5min", tz="America/Chicago")
    rows = pd.DataFrame({"timestamp": times.repeat(2), "generator": [1, 2] * 600})
    return rows.assign(p_max_mw=random.integers(10, 60, 1200))


@pytest.mark.parametrize("order", ["time", "unit", "reversed", "shuffled"])
def test_long_file_reads_in_pieces_in_any_order(units, long_rows, order):
    times = long_rows["timestamp"][::2].dt.tz_convert(None).to_numpy()
    # Only offsets can tell the repeated hour of shuffled rows apart.
    local = long_rows.assign(timestamp=long_rows["timestamp"].dt.tz_localize(None))
    rows = {
        "time": local,
        "unit": local.sort_values("generator", kind="stable"),
        "reversed": local[::-1],
        "shuffled": long_rows.sample(frac=1, random_state=0),
    }[order]
    table = units(rows.to_csv(index=False), zone="America/Chicago")
    got = [table.apply(at(*part)).p_max_mw[:, :2] for part in np.array_split(times, 7)]
    assert_array_equal(np.vstack(got).ravel(), long_rows["p_max_mw"])
    assert not table.warnings


def test_rows_that_disagree_are_found_however_far_apart(units, long_rows):
    rows = pd.concat([long_rows, long_rows[:1].assign(p_max_mw=99)])
    with pytest.raises(InputError, match=r"rows 2 and 1202.*two values of p_max_mw"):
        units(rows.to_csv(index=False))
