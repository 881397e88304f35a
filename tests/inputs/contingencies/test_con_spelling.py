"""Slips in a `.con` file that was typed by hand."""

import pytest

from opfcore.errors import InputError
from opfcore.formats.psse.con import OpenBranch, read_con


def action(line):
    (block,) = read_con(f"CONTINGENCY A\n{line}\nEND\nEND", "list.con")
    return block.actions[0]


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"OPEN BRANCH FROM BUS 4 TO BUS 5 {word} 2"
            for word in ("CIRCUT", "curcuit", "CCT", "ID")
        ),
        "TRIP BRNACH FORM BUS 4 TO BUS 5 CIRCUITS '2 '",
    ],
)
def test_misspelt_noun_is_read(line):
    assert action(line) == OpenBranch(2, (4, 5), "2", first_winding_only=False)


@pytest.mark.parametrize("start", ["CONNECT BRANCH", "REOPEN BRANCH", "OPEN DCLINE"])
def test_similar_word_of_another_meaning_is_refused(start):
    with pytest.raises(InputError, match="not understood"):
        action(f"{start} FROM BUS 4 TO BUS 5 CIRCUT 2")
