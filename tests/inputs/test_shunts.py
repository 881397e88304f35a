import pytest

from opfcore.errors import InputError
from opfcore.inputs.shunts import read_shunts
from tests.inputs.one_day import write


def ranges(shunts):
    return list(zip(shunts.bus, 50 * shunts.b_min, 50 * shunts.b_max, strict=True))


def test_all_range_from_zero_to_the_cases_setting(small):
    assert ranges(read_shunts("all", small)) == [(2, 0, 10)]
    assert ranges(read_shunts("none", small)) == []


def test_file_gives_ranges_by_bus_number(small, tmp_path):
    path = write(tmp_path / "shunts.csv", "Bus;Min (MVAr);Max (MVAr)|5;-12,5;0|10;0;25")
    assert ranges(read_shunts(str(path), small)) == [(1, 0, 25), (3, -12.5, 0)]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("7,0,1", "row 2: there is no bus 7"),
        ("5,2,1", "row 2: min_mvar is above max_mvar"),
        ("5,,1", "row 2: min_mvar is empty"),
        ("5,0,1|5,0,2", "row 3: an earlier row has the same bus"),
    ],
)
def test_wrong_shunt_is_refused(small, tmp_path, rows, message):
    path = write(tmp_path / "shunts.csv", f"bus,min_mvar,max_mvar|{rows}")
    with pytest.raises(InputError, match=message):
        read_shunts(str(path), small)


def test_other_word_is_refused_with_the_choices(small):
    with pytest.raises(InputError, match="Give all, none or a file"):
        read_shunts("some", small)
