"""Folders, archives, workbooks, limits and streaming."""

import bz2
import gzip
import os
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

from opfcore.errors import InputError
from opfcore.formats.tables import delimited, limits, parquet
from opfcore.formats.tables.operators import ERCOT_ZONES
from opfcore.formats.tables.settings import TableSettings
from opfcore.inputs.generators.read import read_generators
from opfcore.inputs.loads import stream
from opfcore.inputs.loads.read import read_loads
from opfcore.inputs.loads.settings import LoadSettings
from opfcore.inputs.outages import read_outages
from tests.inputs.one_day import at

DEFAULT = LoadSettings()
TEXT = "time,a,b\n2024-01-31T00:00Z,1,2\n2024-01-31T01:00Z,3,4\n"


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_newer_file_replaces_earlier_values_whatever_its_name(tmp_path):
    (tmp_path / "z.csv").write_text(TEXT)
    (tmp_path / "a.csv").write_text("time,B\n2024-01-31T01:00Z,40\n")
    os.utime(tmp_path / "z.csv", (0, 0))
    for clutter in ("README.txt", ".hidden.csv", "~$open.xlsx", "new.csv.part"):
        (tmp_path / clutter).write_text("not loads")
    table = read_loads([tmp_path], DEFAULT)
    assert table.p_mw.tolist() == [[1, 2], [3, 40]]
    assert "a.csv is newer and replaces 1" in table.warnings[0]


def test_total_in_one_file_is_never_added_to_zones_in_another(tmp_path):
    (tmp_path / "zones.csv").write_text(TEXT)
    (tmp_path / "system.csv").write_text("time,total\n2024-01-31T00:00Z,3\n2024-01-31T01:00Z,7\n")
    with pytest.raises(InputError, match="different levels"):
        read_loads([tmp_path], DEFAULT)


@pytest.mark.parametrize(
    ("source", "message"), [("x.csv", "no such"), ("*.csv", "no load file"), ("", "no load file")]
)
def test_nothing_to_read_is_said(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        read_loads([tmp_path / source], DEFAULT)


def test_code_page_can_be_named(read):
    data = TEXT.replace("a,b", "Север,Юг").encode("cp1251")
    assert "loads.encoding" in read(data).warnings[0]
    assert read(data, encoding="cp1251").series == ("Север", "Юг")


def test_workbook_with_typed_times_and_numbers_as_text(tmp_path):
    day = datetime(2024, 1, 31)
    rows = [
        ["Report"],
        [],
        ["Date", "Time", "a"],
        [day, time(23), 1.234],
        [day, datetime(1900, 1, 1), "1.234,5"],
    ]
    table = read_loads([workbook(tmp_path / "b.xlsx", Notes=[["About"]], Data=rows)], DEFAULT)
    assert table.total_mw.tolist() == [1.234, 1234.5]
    assert table.timestamps[0] == np.datetime64("2024-01-31T22:00")


def old_workbook(path, rows):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    sheet = book.add_sheet("Data")
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell == "#DIV/0!":
                sheet.row(row).set_cell_error(column, cell)
            else:
                sheet.write(row, column, cell, *[dated] * isinstance(cell, datetime | time))
    book.save(path)
    return path


def test_old_workbook_with_typed_times_and_an_error_cell(tmp_path):
    day = datetime(2024, 1, 31)
    rows = [["Report"], ["Date", "Time", "a"], [day, time(0), 1.234], [day, time(1), 2]]
    table = read_loads([old_workbook(tmp_path / "b.xls", rows)], DEFAULT)
    assert table.total_mw.tolist() == [1.234, 2]
    assert table.timestamps[1] == np.datetime64("2024-01-31T01:00")
    with pytest.raises(InputError, match="row 5, column a: '#DIV/0!'"):
        read_loads([old_workbook(tmp_path / "b.xls", [*rows, [day, time(2), "#DIV/0!"]])], DEFAULT)


@pytest.mark.parametrize("form", ["xls", "bz2"])
def test_cut_off_file_gives_our_own_error(read, tmp_path, form):
    rows = [line.split(",") for line in TEXT.split()]
    data = old_workbook(tmp_path / "b.xls", rows).read_bytes()
    data = bz2.compress(TEXT.encode()) if form == "bz2" else data
    assert read(data).total_mw.tolist() == [3, 7]
    with pytest.raises(InputError, match="damaged or incomplete"):
        read(data[: len(data) // 2])


@pytest.mark.parametrize("form", ["xls", "csv.bz2"])
def test_generators_and_outages_come_in_the_same_forms(small, tmp_path, form):
    def folder(name, text):
        (path := tmp_path / name / f"file.{form}").parent.mkdir()
        if form == "xls":
            old_workbook(path, [line.split(",") for line in text.split()])
        else:
            path.write_bytes(bz2.compress(text.encode()))
        return [path.parent]

    midnight = f"{at('00:00').timestamps[0].astype('datetime64[m]')}Z"
    units = folder("units", f"timestamp,generator,p_max_mw\n{midnight},Wind,40")
    outages = folder("outages", f"start,generator\n{midnight},Coal")
    limited = read_generators(units, small, TableSettings()).apply(at("00:00"))
    out = read_outages(outages, small, TableSettings()).apply(at("00:00"))
    assert (limited.p_max_mw[0, 1], out.status[0, 0]) == (40, False)


def test_sheets_join_unless_they_compete(tmp_path):
    def sheet(month, load):
        return [["time", "a"], [datetime(2024, month, 1, 5), load]]

    months = workbook(tmp_path / "m.xlsx", Jan=sheet(1, 5), Feb=sheet(2, 6))
    assert read_loads([months], DEFAULT).total_mw.tolist() == [5, 6]
    rivals = workbook(tmp_path / "r.xlsx", Low=sheet(1, 5), High=sheet(1, 6))
    with pytest.raises(InputError, match=r"loads\.sheet"):
        read_loads([rivals], DEFAULT)
    assert read_loads([rivals], LoadSettings(sheet="high")).p_mw.item() == 6


def test_parquet_keeps_its_zone_through_the_repeated_hour(tmp_path):
    times = pd.date_range("2021-11-07", periods=4, freq="h", tz="America/Chicago")
    pd.DataFrame({"a": np.arange(4, dtype="float32")}, times).to_parquet(tmp_path / "l.parquet")
    table = read_loads([tmp_path / "l.parquet"], DEFAULT)
    assert table.timezone == "America/Chicago"
    assert (table.timestamps == times.tz_convert(None)).all()


@pytest.mark.parametrize(
    ("limit", "value"), [("FILE_BYTES", 20), ("SERIES", 1), ("VALUES", 3), ("LINE_CHARACTERS", 9)]
)
def test_file_past_a_limit_is_refused(read, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=f"limit of {value} "):
        read(TEXT)


def test_too_many_columns_are_refused_before_any_row_is_read(read, monkeypatch):
    monkeypatch.setattr(limits, "SERIES", 150)
    with pytest.raises(InputError, match="limit of 150 series"):
        read(",".join(["time", *map(str, range(300))]))
    names = [f"{kind}_{bus}" for bus in range(150) for kind in "PQ"]
    table = read(",".join(["time", *names]) + "\n2024-01-31T00:00Z" + ",2,1" * 150)
    assert (table.p_mw.sum(), table.q_mvar.sum()) == (300, 150)


def test_very_wide_file_is_split_without_arrow_to_the_same_cells(read, monkeypatch):
    monkeypatch.setattr(delimited, "_ARROW_COLUMNS", 2)
    assert read(TEXT).p_mw.tolist() == [[1, 2], [3, 4]]


def test_archive_that_swells_is_refused(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "RATIO_FROM_BYTES", 10**6)
    swollen = TEXT + "\n" * 5_000_000
    for compress in (gzip.compress, bz2.compress):
        with pytest.raises(InputError, match="unpacked bytes"):
            read(compress(swollen.encode()))
    with zipfile.ZipFile(tmp_path / "l.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("l.csv", swollen)
    with pytest.raises(InputError, match="unpacked bytes"):
        read_loads([tmp_path / "l.zip"], DEFAULT)


@pytest.fixture
def plain(monkeypatch):
    """A plain table that is long for the small batches and pieces set here."""
    monkeypatch.setattr(delimited, "_BLOCK", 4000)
    monkeypatch.setattr(parquet, "_BATCH_CELLS", 1)
    monkeypatch.setattr(stream, "PIECE_ROWS", 300)
    times = pd.date_range("2024-01-31", periods=200, freq="5min", tz="UTC")
    index = pd.MultiIndex.from_product([times, range(1, 8)], names=["timestamp", "bus"])
    loads = np.random.default_rng(0).uniform(9, 11, (len(index), 2)).round(2)
    return pd.DataFrame(loads, index, ["p_mw", "q_mvar"]).reset_index()


@pytest.mark.parametrize("form", ["csv", "parquet"])
@pytest.mark.parametrize("by_time", [True, False])
def test_stream_gives_every_snapshot_once(plain, tmp_path, form, by_time):
    path = tmp_path / f"plain.{form}"
    written = plain if by_time else plain.sort_values(["bus", "timestamp"])
    getattr(written, f"to_{form}")(path, index=False)
    loads = stream.stream_loads([path], DEFAULT)
    pieces = list(loads)
    assert len(loads) == 200
    assert max(map(len, pieces)) < 100 if by_time else len(pieces) == 1
    for name in ("p_mw", "q_mvar"):
        found = np.concatenate([getattr(piece, name) for piece in pieces])
        assert (found.ravel() == plain[name]).all()


def test_stream_finds_a_late_error_before_it_gives_anything(plain, tmp_path):
    plain.loc[1300, "p_mw"] = np.nan
    plain.to_csv(tmp_path / "plain.csv", index=False)
    with pytest.raises(InputError, match="row 1302"):
        stream.stream_loads([tmp_path / "plain.csv"], DEFAULT)


def test_zones_that_are_scaled_to_their_peaks_are_not_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 4000)
    monkeypatch.setattr(stream, "PIECE_ROWS", 300)
    hours = np.datetime64("2024-01-01T00:00") + np.arange(200).astype("timedelta64[h]")
    rows = (f"{hour}Z,{zone},{1000 + n}" for n, hour in enumerate(hours) for zone in ERCOT_ZONES)
    (path := tmp_path / "zones.csv").write_text("\n".join(["timestamp,bus,p_mw", *rows]))
    assert len(stream.stream_loads([path], LoadSettings(scale="given")).first) < 200
    assert stream.stream_loads([path], LoadSettings()).first.p_mw.max() == 1199
