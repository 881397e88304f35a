"""The comparison with a release allows what is added, and notices what is lost or changed."""

import pytest

from tests.releases.comparing import changed

OLD = {"status": ["network"], "reason": [""], "cost": [5000.0], "vm_pu": [[1.0]], "secure": [True]}


def test_new_fields_other_words_and_last_digits_are_no_change():
    new = OLD | {"status": ["repaired"], "reason": ["why"], "cost": [5000.01], "reserve": [1]}
    assert changed(OLD, new) == []
    assert len(changed(OLD, new, exactly=True)) == 3


@pytest.mark.parametrize(
    "other",
    [
        {"status": ["solver"]},
        {"reason": None},
        {"cost": [5001.0]},
        {"cost": [5000.0, 5000.0]},
        {"vm_pu": [[1.01]]},
        {"secure": [False]},
    ],
)
def test_another_answer_is_a_change(other):
    assert len(changed(OLD, OLD | other)) == 1


def test_a_lost_field_is_a_change():
    assert changed({"flows": {"p_to_mw": []}}, {"flows": {}}) == [".flows.p_to_mw is gone"]
