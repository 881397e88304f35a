import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from opfcore.formats.named_cases import find_case
from tests.formats.small_case import mat_bytes
from tests.inputs.contingencies.listed import listed

ROWS = """7 0.1 CT_TBRCH 1 BR_STATUS CT_REP 0;
2 0.1 CT_TGEN 3 GEN_STATUS CT_REP 0;  % out of service in the case
7 0.1 CT_TGEN 2 GEN_STATUS CT_REL 0;"""
NUMBERS = np.array([[7, 0.1, 3, 1, 11, 1, 0], [2, 0.1, 2, 3, 8, 1, 0], [7, 0.1, 2, 2, 8, 2, 0]])


def script(rows):
    return f"function chgtab = outages\ndefine_constants;\nchgtab = [\n{rows}\n];\n".encode()


def contab(grid, path, contents):
    path.write_bytes(contents)
    return listed(path, grid)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("ending", [".m", ".mat"])
def test_rows_of_one_label_are_one_outage(small, tmp_path, ending, named):
    contents = script(ROWS) if ending == ".m" else mat_bytes({"mine": NUMBERS, "count": 2.0})
    outages = contab(small, tmp_path / f"list{ending * named}", contents)
    assert outages == {"contingency 7": ([1], [2]), "generator 3": ([], [3])}


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (script("4 0 CT_TBRCH 5 BR_STATUS CT_REP 0"), r"row 1 \(label 4\): small has no branch 5"),
        (script("4 0 CT_TGEN 1.5 GEN_STATUS CT_REP 0"), "has no generator 1.5"),
        (script("4 0 CT_TBRCH 0 BR_STATUS CT_REP 0"), "row 0 takes out every element"),
        (script("4 0 CT_TBRCH 1 BR_STATUS CT_REP 1"), "only a change of BR_STATUS"),
        (script("4 0 CT_TBRCH 1 BR_STATUS CT_ADD 0"), "only a change of BR_STATUS"),
        (script("4 0 CT_TGEN 1 PMAX CT_REP 0"), "only a change of BR_STATUS"),
        (script("4 0 CT_TBRCH 1"), "holds no change table"),
        (script(""), "lists no outage"),
        (b"a = [1 0 3 1 11 1 0]; b = a;", r"several change tables \(a, b\)"),
        (b"contab = load('other')", "line 1"),
    ],
)
def test_wrong_table_is_refused(small, tmp_path, contents, message):
    with pytest.raises(InputError, match=rf"list\.m\b.*{message}"):
        contab(small, tmp_path / "list.m", contents)


def test_matpowers_own_table_reads():
    case = find_case("case_ACTIVSg200")
    outages = listed(case.with_name("contab_ACTIVSg200.m"), read_grid(case))
    assert outages == {f"branch {n}": ([n], []) for n in range(1, 246)}
