import numpy as np
import pandas as pd
import pytest

from opfcore.errors import InputError
from opfcore.formats.grids import read_grid
from tests.inputs.contingencies.listed import listed
from tests.inputs.one_day import write

COLUMNS = {
    "contingency": ["007", "NA", "007", None, "007", "Peak lines", "#1"],
    "branch": [1, None, 3, 2, 1, 4, 4],
    "generator": [None, "Wind", "1", None, None, None, None],
}
OUTAGES = {
    "007": ([1, 3], [1]),
    "NA": ([], [2]),
    "branch 2": ([2], []),
    "Peak lines": ([4], []),
    "#1": ([4], []),
}


@pytest.mark.parametrize(
    "table",
    [
        COLUMNS,
        COLUMNS | {"branch": np.array([1, np.nan, 3, 2, 1, 4, 4], np.float32)},
        COLUMNS | {"branch": ["1", "", "3.0", "branch 2", 1.0, 4, 4]},
        pd.DataFrame(COLUMNS),
        pd.DataFrame(COLUMNS).convert_dtypes().set_index("contingency"),
    ],
)
def test_rows_of_one_name_are_one_outage(small, table):
    assert list(listed(table, small).items()) == list(OUTAGES.items())


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("to_csv", {}),
        ("to_csv", {"sep": ";", "decimal": ",", "encoding": "utf-16", "index": False}),
        ("to_parquet", {}),
        ("to_excel", {"engine": "openpyxl", "startrow": 2}),
    ],
)
def test_file_of_any_form_gives_the_same_outages(small, tmp_path, method, options):
    path = tmp_path / ("list.xlsx" if method == "to_excel" else "list")
    getattr(pd.DataFrame(COLUMNS), method)(path, **options)
    assert listed(path, small) == OUTAGES


@pytest.mark.parametrize(
    ("rows", "outages"),
    [
        ("branch|2||2|# a note|branch 3", {"branch 2": ([2], []), "branch 3": ([3], [])}),
        ("name,branch|A\xa0B,1.0e+00|A B,2", {"A B": ([1, 2], [])}),
        ("generator|Peaker", {"generator 3": ([], [3])}),
        ("Branches||Label;Branch;Name|=A1;1;x|Label;Branch;Name", {"=A1": ([1], [])}),
        ("branch,generator,comment|1,2,both|-,n/a,", {"branch 1 + generator 2": ([1], [2])}),
        ("name,from_bus,to_bus|A,20,30", {"A": ([3], [])}),
        ("name,branch,type|A,1,|B,1,Total", {"A": ([1], []), "B": ([1], [])}),
        ("name,bus,unit_id|A,10,2", {"A": ([], [3])}),
        ("name,branch|,1|branch 1,2", {"branch 1 (2)": ([1], []), "branch 1": ([2], [])}),
    ],
)
def test_short_forms_are_read(small, tmp_path, rows, outages):
    assert listed(write(tmp_path / "list.txt", rows), small) == outages


@pytest.mark.parametrize(
    "other", ["North Corridor", "NORTH  CORRIDOR ", "North_corridor", "Northcorridor"]
)
def test_names_that_differ_in_case_or_spacing_are_one_outage(small, caplog, other):
    table = {"name": ["North corridor", other, "L 1 12", "L 11 2"], "branch": [1, 2, 3, 4]}
    outages = {"North corridor": ([1, 2], []), "L 1 12": ([3], []), "L 11 2": ([4], [])}
    assert listed(table, small) == outages
    assert f"row 2: {' '.join(other.split())!r} is taken for 'North corridor'" in caplog.text


@pytest.mark.parametrize(
    "rows",
    [
        "name,branch|A,1|A,2|Total,3",
        "name,branch|A,1|A,2|COUNT:,2",
        "name,branch|A,1|A,2|Total,",
        "name,branch|A,1|A,2|A Total,3|Grand Total,3",
        "name,branch,comment|A,1,|A,2,|,3,Summe",
        ",name,branch|0,A,1|1,A,2|Total,AA,3.0",
        "name,from_bus,to_bus|A,30,10|A,10,20|Sum,40,30",
    ],
)
def test_row_of_totals_is_no_outage(small, tmp_path, caplog, rows):
    assert listed(write(tmp_path / "list.csv", rows), small) == {"A": ([1, 2], [])}
    assert "row 4 is a total of the rows above" in caplog.text


@pytest.mark.parametrize(
    ("names", "branches", "warning"),
    [
        (["A", "A", "Total"], [1, 2, 4], "row 3 is labelled as a total, but is no sum"),
        (["A", "B", "C", "Celkem"], [1, 1, 2, 4], "row 4 holds the sum of the rows above"),
        (["A", "B", "Total blackout"], [1, 2, 3], ""),
    ],
)
def test_row_that_may_be_no_total_is_checked(small, caplog, names, branches, warning):
    assert listed({"name": names, "branch": branches}, small)[names[-1]] == ([branches[-1]], [])
    assert warning in caplog.text if warning else not caplog.text


@pytest.mark.parametrize("method", ["to_csv", "to_parquet", None])
@pytest.mark.parametrize(
    ("index", "names"), [(["A", "A"], ["A"]), ([5, 5], ["branch 1", "branch 2"])]
)
def test_index_with_no_name_names_the_rows_if_it_is_text(small, tmp_path, method, index, names):
    table = pd.DataFrame({"branch": [1, 2]}, index=index)
    if method:
        getattr(table, method)(tmp_path / "list")
    assert list(listed(tmp_path / "list" if method else table, small)) == names


def test_psse_identifiers_name_elements_in_or_out_of_service(psse, tmp_path):
    rows = "name,from_bus,to_bus,third_bus,ckt,bus,unit_id|A,30,20,0,2a,10,b|B,5,10,30,1,,"
    outages = {"A": ([4], [3]), "B": ([6, 7, 8], [])}
    assert listed(write(tmp_path / "list.csv", rows), psse) == outages


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("name,branch|A,1|B,9", "list.csv, row 3: small has no branch 9"),
        ("name,generator|A,Cole", "row 2: small has no generator Cole. Is it Coal"),
        ("name,branch|A,1|B,", "row 3: 'B' names no branch and no generator"),
        ("branch|1|#REF!", "row 3: small has no branch #REF!"),
        ("name,branch,generator|A,#N/A,1", "row 2: small has no branch #N/A"),
        ("from_bus,to_bus,ckt|20,,5", "row 2: .* Give both from_bus and to_bus"),
        ("name,branch|A,1,2", "row 2 has 3 cells"),
        ("name,branch,genrator|A,1,2", "genrator is not known. Is it generator"),
        ("name,branch,skip|A,1,yes", "skip is not known. Rename it for what it holds"),
        ("name,branch,branch|A,1,2", "are both branch"),
        ("name,line|A,1", "has no row that names a column branch or generator"),
        ("name,branch", "list.csv lists no outage"),
        (f"name,branch|{'x' * 201},1", "row 2: the name has over 200 characters"),
    ],
)
def test_wrong_file_is_refused(small, tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        listed(write(tmp_path / "list.csv", rows), small)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "has no column branch or generator"),
        ({"branch": []}, "lists no outage"),
        ({"branch": [1, 2], "generator": [1]}, "branch has 2, generator has 1"),
        *(({"branch": wrong}, "not a list of numbers") for wrong in (1, [True], [[1], [2, 3]])),
        *(({"branch": [1, wrong]}, "row 2: small has no branch") for wrong in (0, 1.5, np.inf)),
    ],
)
def test_wrong_columns_are_refused(small, table, message):
    with pytest.raises(InputError, match=message):
        listed(table, small)


def test_thousands_mark_is_not_taken_for_a_decimal_one(small):
    assert listed({"branch": ["1,000"]}, small) == {"branch 1": ([1], [])}
    with pytest.raises(InputError, match="could be row 1 or 1000"):
        listed({"branch": ["1,000"]}, read_grid("case1354pegase"))
