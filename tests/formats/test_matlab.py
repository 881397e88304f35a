import codecs

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from scipy.sparse import csc_array

from opfcore.errors import InputError
from opfcore.formats.matpower.format import INDEX_FUNCTIONS
from opfcore.formats.matpower.matlab.binary import read_binary
from opfcore.formats.matpower.matlab.script import read_script
from opfcore.formats.named_cases import package_folder
from tests.formats.small_case import TEXT, edited, fields, mat_bytes, read

MATPOWER = package_folder("matpower")


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("x = [1 -2, 3 - 4, 5-6 +7]", [[1, -2, -1, -1, 7]]),
        ("x = [-2^2 2^-1 2^3^2 1+2*3 8/2/2 1d2 .5 5.]", [[-4, 0.5, 64, 7, 2, 100, 0.5, 5]]),
        ("x = [135/sqrt(9) (2) Inf]", [[45, 2, np.inf]]),
        ("x = [1 2 ... and 9\n 3 % ] 9\n\n 4,5,6;;]", [[1, 2, 3], [4, 5, 6]]),
        ("x = 1;\n%{\nx = 2;\n %{\n %}\nx = 3;\n%}\n", [[1]]),
        ("x = a'; % it's turned", [[1, 4], [2, 5], [3, 6]]),
        ("x = [a(end) a(end, 1) a(1, end - 1) a(3)]", [[6, 4, 2, 2]]),
        ("x = a(a > 2)", [[4], [5], [3], [6]]),
        ("x = a(a(:, 1) == 4 & ~isinf(a(:, 2)), 3:-2:1)", [[6, 4]]),
        ("k = [true; true]; k(1) = true; x = a(k, 1)", [[1], [4]]),
        ("x = a; a(:, 1) = 0;", [[1, 2, 3], [4, 5, 6]]),
        ("x = a; x(:, 2) = []; x(end + 1, 2) = 9", [[1, 3], [4, 6], [0, 9]]),
        ("x = a .* [2; 1] ./ ones(size(a, 1), 1)", [[2, 4, 6], [4, 5, 6]]),
        ("s.t.u = 1; r = s; s.t.u = 2; x = r.t.u", [[1]]),
        ("if 0, if 1, x = a(end); end, elseif a, x = 2; else x = 3; end", [[2]]),
        ("if a > 1\n system('x');\nelse\n x = 3;\nend", [[3]]),
        ("x = 1; return\nx = 2;", [[1]]),
        ("[~, second] = idx_brch; x = second", [[2]]),
    ],
)
def test_code_has_the_value_that_matlab_gives_it(code, expected):
    variables = read_script(f"a = [1 2 3; 4 5 6];\n{code}", INDEX_FUNCTIONS)
    assert_array_equal(variables["x"], np.array(expected, dtype=float), strict=True)


@pytest.mark.parametrize("function", INDEX_FUNCTIONS)
def test_index_functions_return_what_matpowers_own_files_define(function):
    defined = read_script((MATPOWER / "lib" / f"{function}.m").read_text(), {})
    assert {name: value.item() for name, value in defined.items()} == INDEX_FUNCTIONS[function]
    header = (MATPOWER / "lib" / f"{function}.m").read_text().partition("[")[2].partition("]")[0]
    assert header.replace("...", "").replace(",", " ").split() == list(INDEX_FUNCTIONS[function])


def test_unit_conversion_after_the_tables_is_applied(tmp_path):
    grid = edited(
        tmp_path,
        """ohms = (mpc.bus(1, BASE_KV) * 1e3)^2 / (mpc.baseMVA * 1e6);
        mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / ohms;
        mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) / 1e3;""",
    )
    assert_allclose([grid.branches.x[0], grid.buses.p_load[1]], [0.1 / 1058, 0.0004])


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("system('touch marker');", "`system`"),
        ("x = eval('1');", "`eval`"),
        ("mpc = scale_load(2, mpc);", "`scale_load`"),
        ("!touch marker", "'!' is not expected"),
        ("for k = 1:3, end", "a `for` block"),
        ("x = mpc.bus * mpc.bus';", "matrix algebra"),
        ("x = mpc.bus(5, 1);", "outside its table"),
        ("mpc.bus(:, PD) = [1 2];", "differ in size"),
        ("x = zeros(1e5, 1e5);", "this many numbers"),
        ("x = 1:Inf;", "this many numbers"),
        ("mpc.bus(1e9, 1) = 1;", "this many numbers"),
        ("x = (1:1e5)' + (1:1e5);", "this many numbers"),
        ("x = " + "(" * 5000, "nested this deeply"),
        ("x = [1 2; 3; 4 5];", "this row has 1 values, and others in its table have 2"),
        ("x = [0,95 1,05];", "decimal marks"),
        ("x = [1 2.0.1];", "not expected"),
        ("x = [1 2", "no closing ]"),
    ],
    ids=lambda text: text[:24],
)
def test_other_code_is_refused_with_its_line(tmp_path, monkeypatch, code, message):
    monkeypatch.chdir(tmp_path)
    line = TEXT.count("\n") + 4
    with pytest.raises(InputError, match=f"line {line}: .*{message}"):
        edited(tmp_path, f"y = ...\n 1;\n{code}")
    assert [path.name for path in tmp_path.iterdir()] == ["small.m"]


@pytest.mark.parametrize(
    "contents",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252") + b"\x1a",
        TEXT.encode() + b"% \xe9",
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(";\n", "\n"),
        TEXT.replace("0 0 ", "0\xa00\t"),
        TEXT.replace("mpc", "grid") + "end\nfunction unused\n disp(1)\nend",
        TEXT.partition("\n")[2],
    ],
    ids=lambda _: "",
)
def test_any_editors_copy_reads_the_same(tmp_path, contents):
    assert read(tmp_path, contents, "COPY.M").fingerprint == read(tmp_path, TEXT).fingerprint


@pytest.mark.parametrize(
    "contents",
    [
        mat_bytes({"mpc": fields()}),
        mat_bytes({"notes": "x", "my_case": fields()}, do_compression=True),
        mat_bytes(fields()),
        mat_bytes({"mpc": fields() | {"baseMVA": np.uint8(50), "A": csc_array((0, 9))}}),
        mat_bytes({"mpc": fields() | {"branch": fields()["branch"] + 0j}}),
        mat_bytes({"mpc": fields() | {"bus_name": fields()["bus_name"].ravel().astype(str)}}),
    ],
    ids=["struct", "compressed", "loose", "integer", "complex", "char-matrix"],
)
def test_mat_file_reads_as_its_m_file(tmp_path, contents):
    assert read(tmp_path, contents, "small.mat").fingerprint == read(tmp_path, TEXT).fingerprint


def test_guessed_code_page_is_reported_only_where_it_touches_a_name(tmp_path, caplog):
    read(tmp_path, TEXT.encode() + b"% \xe9")
    assert not caplog.text
    read(tmp_path, TEXT.encode("gbk"))
    assert "read as Windows-1252" in caplog.text


def test_files_that_matlab_wrote_read_as_scipy_reads_them():
    paths = sorted((MATPOWER / "lib" / "t").glob("soln9_*.mat"))
    assert len(paths) > 5
    for path in paths:
        ours, theirs = read_binary(path.read_bytes()), loadmat(path)
        assert set(ours) == {name for name in theirs if not name.startswith("__")}
        for name, value in ours.items():
            assert_array_equal(value, theirs[name])


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(126) + b"IM", "-v7"),
        (mat_bytes({"mpc": fields()})[:-40], "cut short"),
        (mat_bytes({"a": fields(), "b": fields()}), r"several cases \(a, b\)"),
        (mat_bytes({"x": 1.0}), "defines no baseMVA"),
        (mat_bytes({"mpc": fields() | {"A": csc_array(np.eye(2))}}), "user constraints"),
        (mat_bytes({"mpc": fields() | {"bus": fields()["bus"] + 1j}}), "full, real matrix"),
    ],
    ids=lambda _: "",
)
def test_unusable_mat_file_is_refused_with_the_cause(tmp_path, contents, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, contents, "small.mat")
