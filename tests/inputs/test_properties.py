"""Seeded: any supported form reads back the same, and any damage gives our own error."""

import csv
import gzip
import io
import random
import zipfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pandas as pd
import pytest

from opfcore.errors import InputError

STARTS = {  # each shortly before the clocks change, or before midnight
    "America/Chicago": ["2021-03-14 07:00", "2021-11-07 05:00", "2021-12-31 23:00"],
    "Europe/Berlin": ["2021-03-28 00:00", "2021-10-30 23:00"],
    "Australia/Adelaide": ["2021-06-14 13:30"],
}
DATES = {"%Y-%m-%d": None, "%d.%m.%Y": None, "%m/%d/%Y": "mdy", "%d/%m/%y": "dmy", "%d %b %Y": None}
UNITS = {"MW": 1, "kW": 1000, "GW": 0.001, "MWh": None}


def written_table(choose):
    """Return rows of cells in a random layout, the settings it needs, and the truth."""
    zone = choose.choice(list(STARTS))
    step = timedelta(minutes=choose.choice([5, 15, 30, 60]))
    first = datetime.fromisoformat(choose.choice(STARTS[zone]))
    times = [first + n * step for n in range(timedelta(hours=5) // step)]
    names = choose.choice([["Zürich", "North Coast", "Süd"], ["101", "7", "20"], ["Aland"]])
    loads = np.array([[choose.randint(-9000, 400_000) / 100 for _ in names] for _ in times])
    unit, date = choose.choice(list(UNITS)), choose.choice(list(DATES))
    factor = UNITS[unit] or step / timedelta(hours=1)
    clock = choose.choice(["%H:%M", "%I:%M:%S %p", "%H:%M:%S%z"])
    ending, split, total = (choose.random() < 0.4 for _ in range(3))
    header = ["Date"] * split + ["Interval ending" if ending else "Time"]
    stamps = []
    for time in times:
        local = (time + step * ending).replace(tzinfo=UTC).astimezone(ZoneInfo(zone))
        parts = [local.strftime(date), local.strftime(clock)]
        stamps.append(parts if split else [" ".join(parts)])
    values = np.column_stack([loads, loads.sum(axis=1)] if total else [loads]) * factor
    columns = names + ["Total"] * total
    if choose.random() < 0.5:
        header += [f"{name} [{unit}]" for name in columns]
        rows = [[*stamp, *row] for stamp, row in zip(stamps, values.tolist(), strict=True)]
    else:
        header += ["Zone", f"Load ({unit})"]
        rows = [
            [*stamp, name, value]
            for stamp, row in zip(stamps, values.tolist(), strict=True)
            for name, value in zip(columns, row, strict=True)
        ]
    if "%z" in clock:
        choose.shuffle(rows)
    elif choose.random() < 0.3:
        rows.reverse()
    header = [choose.choice([str, str.upper, " {} ".format])(name) for name in header]
    return [header, *rows], {"timezone": zone, "date_order": DATES[date]}, (times, names, loads)


def saved(choose, rows):
    """Return the rows as the bytes of a random kind of file."""
    kind, buffer = choose.choice(["text"] * 4 + ["xlsx", "parquet"]), io.BytesIO()
    if kind != "parquet" and choose.random() < 0.5:
        rows = [["Load report"], ["Created", "2022-01-05"], [], *rows[:3], [], *rows[3:], ["End"]]
    if kind == "parquet":
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(buffer)
    elif kind == "xlsx":
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(buffer)
    else:
        marks = str.maketrans(*choose.choice([(",", ","), (",.", ".,"), (",.", " ,"), (",", "'")]))
        style = choose.choice([",.8f", ".8f"])
        text = io.StringIO()
        csv.writer(
            text,
            delimiter=choose.choice(",;\t|"),
            lineterminator=choose.choice(["\n", "\r\n", "\r"]),
            quoting=choose.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        ).writerows(
            [
                format(cell, style).translate(marks) if isinstance(cell, float) else cell
                for cell in row
            ]
            for row in rows
        )
        encoding = choose.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
        buffer.write(text.getvalue().encode(encoding))
    packing, packed = choose.choice([None, None, "gzip", "zip"]), io.BytesIO()
    if packing == "zip":
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr(zipfile.ZipInfo("loads.csv"), buffer.getvalue(), zipfile.ZIP_DEFLATED)
        return packed.getvalue()
    return gzip.compress(buffer.getvalue(), mtime=0) if packing else buffer.getvalue()


@pytest.mark.parametrize("seed", range(200))
def test_table_in_any_form_reads_back_the_same(read, seed):
    choose = random.Random(seed)
    rows, settings, (times, names, loads) = written_table(choose)
    table = read(saved(choose, rows), **settings)
    assert table.timestamps.astype("datetime64[s]").tolist() == times
    found = [name.lower() for name in table.series]
    assert sorted(found) == sorted(name.lower() for name in names)
    order = [found.index(name.lower()) for name in names]
    np.testing.assert_allclose(table.p_mw[:, order], loads, atol=1e-4)


def damaged(choose, data):
    for _ in range(choose.randint(1, 4)):
        at = choose.randrange(len(data) + 1)
        junk = choose.choice([b'"', b",", b"\n", b"\0", b"-", b"9" * 30, b"e999", b":", b"/", b" "])
        data = choose.choice(
            [
                data[:at],
                data[:at] + junk + data[at:],
                data[:at] + choose.randbytes(1) + data[at + 1 :],
                data[:at] + bytes([choose.choice(b"0123456789")]) + data[at + 1 :],
                data[:at] + data[at + choose.randint(1, 60) :],
            ]
        )
    return data


@pytest.mark.parametrize("seed", range(20))
def test_damaged_file_gives_loads_or_our_own_error(read, seed):
    choose = random.Random(seed)
    layouts = sorted((Path(__file__).parent / "layouts").iterdir())
    rows, settings, _ = written_table(choose)
    cases = [(saved(choose, rows), settings), (layouts[seed % len(layouts)].read_bytes(), {})]
    for data, own in cases * 15:
        try:
            table = read(damaged(choose, data), **own)
        except InputError as error:
            message = str(error)
        else:
            assert table.p_mw.size
            assert np.isfinite(table.p_mw).all()
            assert (np.diff(table.timestamps) > np.timedelta64(0)).all()
            continue
        assert "loads.csv" in message
