"""A fault in the values for a unit, before it is known which file or array they came from."""

from collections.abc import Mapping, Sequence

import numpy as np

from opfcore.arrays import Bools, Floats

# By quantity, arrays of one shape, which is mostly (snapshots, units). NaN is "not given".
Given = Mapping[str, Floats]


class Conflict(Exception):
    """The cause and the fix, with the cell of the arrays and the quantities at fault."""

    def __init__(self, problem: str, cell: tuple[int, ...], quantities: Sequence[str]) -> None:
        super().__init__(problem)
        self.cell, self.quantities = cell, quantities


def forbid(wrong: Bools, quantities: Sequence[str], problem: str, *shown: Floats) -> None:
    """Raise a conflict for the first wrong cell. Its `shown` values fill the `{}` in `problem`."""
    if wrong.any():
        cell = tuple(map(int, np.unravel_index(wrong.argmax(), wrong.shape)))
        values = (f"{np.broadcast_to(array, wrong.shape)[cell]:.10g}" for array in shown)
        raise Conflict(problem.format(*values), cell, quantities)
