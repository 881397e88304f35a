"""RAW and RAWX as text: versions, spellings, and what is refused."""

import re

import numpy as np
import pytest
from safetensors import safe_open

from opfcore.errors import InputError
from opfcore.formats import grid_files
from opfcore.formats.psse.lines import Lines
from opfcore.grid.storage import VERSION_KEY, load_grid, save_grid
from tests.formats.psse.cases import BUSES, MATPOWER, NINE, ROP, case, raw, rawx
from tests.formats.small_case import read

FORMS = {f"{version}.raw": raw(version) for version in range(31, 37)} | {"35.rawx": rawx()}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_is_the_grid_of_the_same_matpower_case(tmp_path, caplog, name):
    (tmp_path / name).with_suffix(".rop").write_text(ROP)
    grid, same = read(tmp_path, FORMS[name], name), read(tmp_path, MATPOWER)
    assert grid.fingerprint == same.fingerprint
    assert grid.generators.standby.costs.polynomial[2].tolist() == [0, 2500, 0]
    assert grid.generators.name.tolist() == ["30_1", "10_A", "10_B"]
    assert grid.branches.circuit.tolist() == ["1", "1", "1", "2A", "T1"]
    for read_as in (grid, same):
        ratings = read_as.branches.emergency_rating * 50
        assert ratings == pytest.approx([120, np.inf, 90, np.inf, 48])
    assert not caplog.messages


def without_switching_devices(text, comment):
    return text.replace("0 / next\n0 / next\n20,5,0", f"0 {comment}\n20,5,0")


@pytest.mark.parametrize(
    ("version", "written"),
    [
        (33, lambda text: text.replace("\n", "\r\r\n")),
        (33, lambda text: text.encode("utf-16")),
        (33, lambda text: text.replace("\n", ",,,\n")),
        (33, lambda text: text.replace("0 / next\n", "\n  0 END OF SECTION\n// a remark\n")),
        (33, lambda text: re.sub(r"(?<=[\d']),(?=[-\d'])", " \t", text)),
        (33, lambda text: text.replace("'1 '", "1").replace("'2A'", "\u20182a\u2019")),
        (33, lambda text: text.removesuffix("0 / next\n0 / next\nQ\n")),
        (33, lambda text: text.replace("0 / next\n0 / next\n0 / next\nQ", "Q\nnotes")),
        (33, lambda text: text.replace("48,0,0,1.1,0.9,1.1,0.9,33,0\n1.0,0", "48\n")),
        (34, lambda text: without_switching_devices(text, "/ BEGIN TRANSFORMER DATA")),
        (34, lambda text: without_switching_devices(text, "")),
        (34, lambda text: text.replace(f"48{NINE},0,0,", f"48{NINE},0,0,0,")),
        (35, lambda text: re.sub("GENERAL.*\nRATING.*\n0\n", "", text)),
    ],
)
def test_other_ways_of_writing_give_the_same_grid(tmp_path, caplog, version, written):
    text = raw(version)
    assert written(text) != text
    assert read(tmp_path, written(text), "a.RAW").fingerprint == case(tmp_path).fingerprint
    assert not caplog.messages


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (raw(header="0, 100.0, 28"), "is of version 28, and versions 29 to 36 are read"),
        (raw(header="0, 100.0 / PSS/E-26.2"), "is of version 26"),
        (raw(30, header="0, 100.0, 33"), "fixed shunt data has at most 5 in version 33. Check"),
        (raw(30, "0, 100", bus="1,3,0,0,0,0,1,1,0,'A',230,1"), "read as of version 30, and none"),
        (raw(30, "0, 100", swshunt="5,0,1,1,0,3,2,3"), "layout of this switched shunt cannot be"),
        (raw(29, swshunt="5,0,1,1,0,3.0,2,3.0"), "layout of this switched shunt cannot be"),
        (raw(30).partition("5,0,1,1")[0], "ends inside its switched shunt data"),
        (raw(header="1, 100.0, 33", bus="10\n20\n5"), "set IC to 0.* it has no swing bus"),
        (raw(header="1, 100.0, 33", load="77"), "changes to another case.* there is no bus 77"),
        (raw().replace("title\n\n", "title\n"), "line 3 is the record of bus 30, .* two title"),
        (raw(30).replace("0 / a title\n\n", ""), "line 2 is the record of bus 30, .* two title"),
        (raw(bus="5\n10\n20\n30").replace("title\n\n", "title\n"), "record of bus 5, .* two title"),
        (raw().replace("title\n\n", "title\n\nthird\n"), "line 4 is not .* two title lines"),
        (raw(34, acline="30,10,'1 ,0.01,0.1,0,'a line',100"), "a quotation mark is not closed"),
        (raw(header="0;100,0;33"), "line 1 is not the start of a PSS/E RAW file"),
        (raw(35, header="0, 50, 33"), "In version 33, .* Check the version"),
        (raw(33, header="0, 50, 35"), r"\(generator 30 1\) and 2 more: STAT is not one of 0, 1"),
        (raw(load="+77,'1',1,1,1,5"), r"line 14 \(load 77 1\): there is no bus 77"),
        (raw(load="+5,'2',1,1,1,5O"), r"line 14 \(load 5 2\): PL is '5O', which is not a number"),
        (raw(load="+5,'2,1,1,1,5"), "line 14: a quotation mark is not closed"),
        (raw(acline="+5,10,'1',0.1"), r"\(branch 5 10 1\): XPU is missing, and has no default"),
        (raw(fixshunt="20,'1',1,2,5,10,5"), "has 7 fields, and this line of fixed shunt data"),
        (raw(bus="+20,'again'"), r"line 8 \(bus 20\): an earlier row has the same number"),
        (raw(bus="+" + "1 " * 5001), "line 8 has over 10,000 characters"),
        (raw(facts="5,1,0,1\n0 / END OF SWITCHED SHUNT DATA"), "records above it are FACTS"),
        (raw(indmach="0\n0\n5,'1'"), "comes after the last section"),
        (raw().partition("0.98,0,3")[0], "ends inside its transformer data"),
        (rawx()[:-9], "line 1, column .*not valid JSON"),
        ('{"network": {}}', "not a RAWX case"),
        (rawx(load=("ibus pl", [[5, 1, 2]])), "load row 1 is not a list of up to 2"),
        (rawx(load=("ibus pl", [[5, 1], [5, "x"]])), r"load row 2 \(load 5 1\): PL is 'x'"),
    ],
    ids=lambda value: value[:40] if len(value) < 80 else "",
)
def test_fault_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text, "small.raw")


def test_unknown_rawx_tables_and_fields_are_named(tmp_path, caplog):
    text = rawx(load=("ibus pload", [[5, 1]]), droop=("name", [["a"]]), gauss=("itmx", [100]))
    read(tmp_path, text, "small.rawx")
    assert caplog.messages == [
        "small: not known from version 36, and so not read: droop, load.pload."
    ]


@pytest.mark.parametrize("name", ["33.raw", "35.rawx"])
@pytest.mark.parametrize(
    ("limit", "message"),
    [
        ("MAX_BUSES", "4 buses, and the limit is 3"),
        ("MAX_RECORDS", "over 3 bus records"),
        ("MAX_FILE_BYTES", "limit for a grid"),
    ],
)
def test_limits_on_size_hold(tmp_path, monkeypatch, name, limit, message):
    monkeypatch.setattr(grid_files, limit, len(BUSES.splitlines()) - 1)
    with pytest.raises(InputError, match=message):
        read(tmp_path, FORMS[name], name)


@pytest.mark.parametrize(
    ("name", "text", "limit", "message"),
    [
        ("a.raw", raw(), "MAX_BUSES", "4 buses, and the limit is 3"),
        ("a.raw", raw(35), "MAX_BUSES", "4 buses, and the limit is 3"),
        ("a.raw", raw(30, "0, 50"), "MAX_BUSES", "4 buses, and the limit is 3"),
        ("a.raw", raw(bus="5"), "MAX_RECORDS", "from line 6: there are over 3 load records"),
        ("a.raw", raw(), "MAX_LINES", "over 3 lines"),
        ("a.m", MATPOWER, "MAX_BUSES", "4 buses, and the limit is 3"),
        ("a.rawx", rawx(), "MAX_BUSES", "4 buses, and the limit is 3"),
    ],
    ids=range(7),
)
def test_oversized_case_is_refused_before_its_records_are_read(
    tmp_path, monkeypatch, name, text, limit, message
):
    monkeypatch.setattr(grid_files, limit, 3)
    # The reader would stop at the damage, had it come to it first.
    damaged = (
        text.replace("10,'O'HARE'", "10,'O").replace("20,'2 '", "20,'2").replace("[30, 3,", "[[],")
    )
    damaged = damaged.replace("mpc.gen =", "mpc.gen ?")
    assert damaged != text
    with pytest.raises(InputError, match=message):
        read(tmp_path, damaged, name)


def test_comments_and_continued_records_do_not_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(grid_files, "MAX_BUSES", 4)
    monkeypatch.setattr(grid_files, "MAX_RECORDS", 5)
    text = raw(34, bus="+@! a\n\n / b", transformer="+20,5,0,'2'\n0,0.1\n1\n1")
    assert read(tmp_path, text, "a.raw").bus_count == 4


@pytest.mark.parametrize("separator", [",", " , ", " "])
@pytest.mark.parametrize(
    "name",
    [
        "12' TAP",
        "12'  ",
        "TAP 12'",
        "A 'B' C",
        "4' X 6' Y",
        "L'ÉPINE",
        "'T HOF",
        "12'5",
        'A"B',
        "6''",
    ],
)
def test_apostrophe_stays_in_its_name(tmp_path, separator, name):
    buses = BUSES.replace("10,'O'HARE',230.0,2", separator.join(["10", f"'{name}'", "230.0", "2"]))
    grid = case(
        tmp_path,
        bus=buses.replace("1.0,0.0", "1.0,0.0 / it's 12' long" if "," in separator else "1.0,0.0"),
    )
    assert (grid.buses.name[1], grid.buses.base_kv[1]) == (name.strip(), 230)


@pytest.mark.parametrize(
    ("line", "cells"),
    [
        ("5 '1 ' 2 'A/B' '' 3 / it's", ["5", "1", "2", "A/B", "", "3"]),
        ("5,'1' '  ',2", ["5", "1", "", "2"]),
        ("5 'A'230.0 'B'", ["5", "A", "230.0", "B"]),
        ("5,'1' / 12' tap", ["5", "1"]),
        ("5,O'HARE,'6' A/B',2", ["5", "O'HARE", "6' A/B", "2"]),
        ('5,"12" PIPE",2', ["5", '12" PIPE', "2"]),
    ],
)
def test_quotation_marks_of_other_fields_are_not_taken_for_apostrophes(line, cells):
    assert Lines(line).take("test").cells == cells


@pytest.mark.parametrize(
    "title", ["30", "2031, 'summer peak'", "2031 series case 1 at summer peak", "it's"]
)
def test_title_that_begins_like_a_record_is_a_title(tmp_path, title):
    assert read(tmp_path, raw().replace("0 / a title", title), "a.raw").bus_count == 4


@pytest.mark.parametrize(
    ("name", "text"),
    [("a.raw", raw(header="1, 50, 33")), ("a.rawx", rawx(caseid=("ic sbase", [1, 50])))],
    ids=["raw", "rawx"],
)
def test_whole_case_that_is_marked_as_changes_is_read_with_a_warning(tmp_path, caplog, name, text):
    assert read(tmp_path, text, name).fingerprint == case(tmp_path).fingerprint
    assert ["set IC to 0" in message for message in caplog.messages] == [True]


def test_stored_grid_has_format_2_only_if_format_1_would_lose_something(tmp_path):
    for grid, version in ((case(tmp_path), "2"), (case(tmp_path, rop=ROP), "1")):
        save_grid(grid, tmp_path / "stored")
        with safe_open(tmp_path / "stored", "numpy") as file:
            assert file.metadata()[VERSION_KEY] == version
        again = load_grid(tmp_path / "stored")
        assert (again.fingerprint, again.branches.circuit[3]) == (grid.fingerprint, "2A")
        assert again.branches.emergency_rating[0] == 2.4
