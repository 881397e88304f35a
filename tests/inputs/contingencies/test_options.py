import numpy as np
import pytest

from opfcore.errors import InputError
from opfcore.inputs.contingencies.read import read_contingencies, read_security
from tests.formats import small_case
from tests.inputs.contingencies.listed import listed


def test_all_is_each_branch_in_service_and_each_unit_that_can_run(psse):
    assert listed(" ALL ", psse) == {
        **{f"branch {n}": ([n], []) for n in (1, 2, 3, 5)},
        "branch 6 + branch 7 + branch 8": ([6, 7, 8], []),
        **{f"generator {n}": ([], [n]) for n in (1, 2, 3)},
    }


def test_all_is_made_once_for_a_grid(small):
    assert read_contingencies("all", small) is read_contingencies("all", small)


def test_all_leaves_out_dispatchable_loads_and_units_that_cannot_start(tmp_path):
    code = "mpc.gen(2, [QMAX QMIN PMAX PMIN]) = [0 0 0 -9]; mpc.gen(3, PMIN) = 99;"
    assert read_contingencies("all", small_case.edited(tmp_path, code)).unit.tolist() == [0]


@pytest.mark.parametrize("choice", [None, "none", "None"])
def test_factor_alone_asks_nothing(small, choice):
    assert read_security(small, choice, 1.2, False) is None


def test_secure_implies_all(small):
    asked = read_security(small, None, np.int64(2), np.True_)
    assert (asked.contingencies.count, asked.emergency_factor, asked.secure) == (7, 2.0, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            (("all", factor, False), "Give a finite number above 0")
            for factor in (0, -1, np.nan, np.inf, 10**400, "1.1", True, None, [1])
        ),
        (("all", 1, "yes"), "secure is 'yes'"),
        (("none", 1, True), "they are set to none"),
        ((17, 1, False), "of the type int"),
        (([17], 1, False), "of the type list"),
        (("", 1, False), "contingencies is empty"),
        (("every", 1, False), "every: no such file of contingencies. Give all, none or a file"),
        (("a\0b", 1, False), "no such file"),
    ],
)
def test_wrong_option_is_refused(small, options, message):
    with pytest.raises(InputError, match=message):
        read_security(small, *options)
