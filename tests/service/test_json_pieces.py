import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dailyopf.service import json_form, json_pieces
from dailyopf.service.json_pieces import Document
from dailyopf.service.refusal import Refusal
from tests.service.conftest import LOADS

TEXTS = st.text('ab"\\,:[]{} ', max_size=5)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-999, 999) | TEXTS,
    lambda inner: st.lists(inner, max_size=6) | st.dictionaries(TEXTS, inner, max_size=4),
    max_leaves=30,
)


@pytest.fixture
def short_pieces(monkeypatch):
    monkeypatch.setattr(json_pieces, "PIECE", 64)


@settings(max_examples=600, deadline=None, derandomize=True)
@given(VALUES, st.sampled_from([None, 0, 9]), st.integers(0, 999), st.sampled_from([*',]}":1', ""]))
def test_a_text_in_pieces_is_read_or_refused_as_python_does(value, indent, place, mark):
    def ours(text):
        document = Document(text.encode())
        return document.whole(document.value())

    text = json.dumps([value, {"": value}], indent=indent)
    place %= len(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(json_pieces, "PIECE", 24)
        patch.setattr(json_pieces, "MAX_DEPTH", 99)
        assert ours(text) == json.loads(text)
        changed = text[:place] + mark + text[place + 1 :]
        try:
            expected = json.loads(changed)
        except ValueError:
            with pytest.raises(Refusal):
                ours(changed)
        else:
            assert ours(changed) == expected


@pytest.mark.parametrize("width", [3, 40])
def test_long_tables_are_read_as_short_ones_are(short_pieces, width):
    table = np.arange(30.0 * width).reshape(30, width).tolist()
    table[29][-3:] = None, "1.5", True
    outages = [{"branch": number} for number in range(30)]
    fields = {"p_mw": table, "generators": {"status": table, "p_max_mw": table[29]}}
    text = "\ufeff" + json.dumps(fields | {"outages": outages, "raw": True}, indent=30)
    request = json_form.read_request(bytearray(text.encode()), 30)
    table[29][-3:] = np.nan, 1.5, 1
    np.testing.assert_array_equal(request.p_mw, table)
    np.testing.assert_array_equal(request.generators["status"], table)
    np.testing.assert_array_equal(request.generators["p_max_mw"], table[29])
    assert ([outage.branch for outage in request.outages], request.raw) == ([*range(30)], True)


@pytest.mark.parametrize(
    ("fields", "code", "said"),
    [
        ({"p_mw": [LOADS] * 50 + [[*LOADS[1:], "much"]]}, 422, "p_mw[50][8]: Input should be"),
        ({"p_mw": [LOADS * 5, [*LOADS * 4, "much"]]}, 422, "p_mw[1][36]: Input should be"),
        ({"p_mw": [*LOADS * 5, LOADS * 5]}, 422, "p_mw[45]: Input should be"),
        ({"p_mw": [LOADS] * 50 + [LOADS[1:]]}, 422, "p_mw must be numbers, in rows of one"),
        ({"p_mw": [LOADS] * 50 + [1]}, 422, "p_mw[50]: Input should be a valid list"),
        ({"p_mw": [LOADS] * 601}, 413, "p_mw has over 600"),
        ({"timestamps": [0] * 601}, 413, "timestamps has over 600"),
        ({"outages": [{"branch": 1}] * 50 + [{"line": 1}]}, 422, "outages[50].line: There is no"),
        ({"outages": [{"branch": 1}] * 50 + [{}]}, 422, "outages[50]: Name a branch"),
        ({"grid": "x" * 99}, 413, "The value at byte"),
        ({str(name): 0 for name in range(1001)}, 413, "over 1,000 fields"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_in_a_later_piece_is_named_by_its_place(service, short_pieces, fields, code, said):
    response = service.post(**fields)
    assert (response.status_code, said in response.json()["detail"]) == (code, True), response.text


def test_of_many_outages_of_one_branch_the_lowest_rating_holds(service, short_pieces):
    outages = [{"branch": 7, "rating_mva": mva} for mva in (140, 100, 120)] * 20 + [{"branch": 3}]
    (flows,) = service.post(outages=outages, flows=True, exact=True).json()["flows"]
    assert flows["loading_percent"][6] == pytest.approx(100, abs=1e-2)
    assert (flows["p_from_mw"][2], flows["p_to_mw"][6]) == (0, pytest.approx(100, abs=2))
