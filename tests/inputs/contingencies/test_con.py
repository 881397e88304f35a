import os
from pathlib import Path

import pytest

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from tests.formats import small_case
from tests.formats.psse.cases import MATPOWER
from tests.inputs.contingencies.listed import listed
from tests.inputs.one_day import write

LINE = "OPEN BRANCH FROM BUS 30 TO BUS 10"


@pytest.fixture(scope="module")
def no_ids(tmp_path_factory):
    return small_case.read(tmp_path_factory.mktemp("grid"), MATPOWER)


def con(grid, folder, lines):
    return listed(write(folder / "list.con", lines), grid)


@pytest.mark.parametrize(
    ("actions", "branches", "units"),
    [
        ("OPEN BRANCH FROM BUS 20 TO BUS 30", [3], []),
        ("trip line from bus 30 to bus 20 ckt '2a' / it's out of service", [4], []),
        ('DISCONNECT\tBRANCH FROM BUS 5 TO 20 CIRCUIT "T1 "/note', [5], []),
        ("OPEN BRANCH FROM BUS 5 TO BUS 30 TO BUS 10 CKT 1", [6, 7, 8], []),
        ("DISCONNECT THREEWINDING AT BUS 10 TO BUS 30 TO BUS 5", [7], []),
        ("REMOVE MACHINE 'a ' FROM BUS 10|COM and|REMOVE UNIT 1 FROM BUS 30", [], [1, 2]),
        (f"DISCONNECT BUS 10|{LINE}", [1, 2, 7], []),
    ],
)
def test_action_names_its_elements(psse, tmp_path, actions, branches, units):
    assert con(psse, tmp_path, f"CONTINGENCY A|{actions}|END|END") == {"A": (branches, units)}


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("'O'Hare 345/138 ' / it's big", "O'Hare 345/138"),
        ("A/B north / note", "A/B north"),
        ('"007"', "007"),
        ("", "branch 1"),
    ],
)
def test_label_is_free_text(psse, tmp_path, written, name):
    assert list(con(psse, tmp_path, f"Contingency {written}|{LINE}|End")) == [name]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_is_known_by_its_content(psse, tmp_path, caplog, encoding):
    path = tmp_path / "list.txt"
    path.write_bytes(f"/PSS(R)E 35\r\nCONTINGENCY Süd\r\n {LINE}\r\nEND\r\n\x1a".encode(encoding))
    assert listed(path, psse) == {"Süd": ([1], [])}
    guesses = caplog.text.count("is not UTF-8"), caplog.text.count("list.txt is not UTF-8")
    assert guesses == ((1, 1) if encoding == "cp1252" else (0, 0))


def test_single_outages_of_the_system_or_an_area(psse, tmp_path):
    system = "SINGLE BRANCH IN SYSTEM|SINGLE MACHINE IN SYSTEM|END"
    assert con(psse, tmp_path, system) == listed("all", psse)
    assert list(con(psse, tmp_path, "SINGLE LINE IN AREA 2")) == ["branch 5"]
    ties = ["branch 2", "branch 3", "branch 6 + branch 7 + branch 8"]
    assert list(con(psse, tmp_path, "SINGLE TIE FROM ZONE 8")) == ties


@pytest.mark.parametrize(
    ("lines", "names", "warning"),
    [
        ("CONTINGENCY B|DISCONNECT BUS 5", ["A", "B"], "line 4: the last contingency has no END"),
        ("END|CONTINGENCY B|DISCONNECT BUS 5|END", ["A", "B"], "line 5: this follows the END"),
        ("CONTINGENCY B|END", ["A"], "line 4: the contingency has no action"),
        ("CONTINGENCY A|DISCONNECT BUS 5|END", ["A", "A (2)"], "line 4: another contingency"),
    ],
)
def test_oddity_is_warned_of(psse, tmp_path, caplog, lines, names, warning):
    assert list(con(psse, tmp_path, f"CONTINGENCY A|{LINE}|END|{lines}")) == names
    assert warning in caplog.text


def test_ids_are_counted_on_a_grid_that_has_none(no_ids, tmp_path, caplog):
    actions = f"OPEN LINE FROM BUS 30 TO BUS 20 CKT 2|{LINE} CKT BL|REMOVE UNIT 2 FROM BUS 10"
    assert con(no_ids, tmp_path, f"CONTINGENCY A|{actions}|END") == {"A": ([1, 4], [3])}
    assert "line 2 and 2 more: small has no circuit or unit ids" in caplog.text
    for action in (f"{LINE} CKT 2", "REMOVE UNIT A FROM BUS 10"):
        with pytest.raises(InputError, match=r"line 2: .* counted in its order"):
            con(no_ids, tmp_path, f"CONTINGENCY A|{action}|END")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("OPEN BRANCH FROM BUS 30 TO BUS 7", "has no bus 7"),
        ("OPEN BRANCH FROM BUS 30 TO BUS 5", "has no branch from bus 30 to bus 5"),
        ("OPEN BRANCH FROM BUS 30 TO BUS 20 CKT 2", "ids there: 1, 2A"),
        ("REMOVE UNIT 1 FROM BUS 5", "has no unit at bus 5"),
        ("REMOVE UNIT 1 FROM BUS 30 DISPATCH", "Remove the DISPATCH clause"),
        ("CLOSE BRANCH FROM BUS 30 TO BUS 20 CKT 2A", "into service is not modelled"),
        ("SET BUS 20 LOAD TO 0 MW", "only the loss of branches and units"),
        ("REMOVE LOAD 1 FROM BUS 20", "only the loss of branches and units"),
        ("DISCONNECT BUS 'NORTH 230'", "with bus numbers"),
        ("SINGLE BRANCH IN SUBSYSTEM 'WEST'", "needs a .sub file"),
        ("DOUBLE BRANCH IN SYSTEM", "Write each outage"),
        (f"{LINE} CKT 1 2", "not understood"),
        ("CONTINGENCY B", "line 1 has no END"),
    ],
)
def test_what_cannot_be_modelled_is_refused(psse, tmp_path, line, message):
    with pytest.raises(InputError, match=rf"list\.con, line 2\b.*{message}"):
        con(psse, tmp_path, f"CONTINGENCY A|{line}|END")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (LINE, "line 1: the action is in no contingency"),
        ("SINGLE UNIT IN AREA 2", "line 1: area 2 of small has no unit"),
        ("COM nothing|END", "lists no outage"),
    ],
)
def test_file_without_a_contingency_is_refused(psse, tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        con(psse, tmp_path, lines)


@pytest.mark.skipif(not os.environ.get("DAILYOPF_TEST_DATA"), reason="needs the cases")
@pytest.mark.parametrize(("scenario", "count"), [("scenario_01", 2), ("scenario_02", 377)])
def test_go_competitions_files_read(scenario, count):
    folder = Path(os.environ["DAILYOPF_TEST_DATA"]) / "psse" / "go_challenge_1" / scenario
    outages = listed(folder / "case.con", read_grid(folder / "case.raw"))
    assert [len(branches + units) for branches, units in outages.values()] == [1] * count
