"""The tables by which a transformer's impedance depends on its ratio or phase shift."""

import numpy as np

from opfcore.arrays import Complex, Floats
from opfcore.errors import InputError
from opfcore.formats.psse.records import Records

_CONTROLS_BY_ANGLE = (3, 5)
_RATIOS = 0.5, 1.5  # a table that reaches beyond these is one of angles


def correction_factors(
    transformers: Records, n: int, ratio: Floats, tables: Records, name: str
) -> Complex:
    """Return the factor on the impedance of each winding `n`, at its stored ratio or angle."""
    wanted, factors = transformers[f"tab{n}"], np.ones(len(transformers), complex)
    if not wanted.any():
        return factors
    table, position = tables["itable"], tables["tap"]
    values = tables["refact"] + 1j * tables["imfact"]
    transformers.warn(
        (wanted != 0) & ~np.isin(wanted, table),
        name,
        f"the impedance correction table that TAB{n} names is not in the case, and is not applied.",
    )
    angle = transformers[f"ang{n}"]
    shifts = np.isin(np.abs(transformers[f"cod{n}"]), _CONTROLS_BY_ANGLE)
    for number in np.intersect1d(wanted[wanted != 0], table):
        rows, users = (table == number) & (values != 0), wanted == number
        if not len(points := position[rows]):
            continue
        if (np.diff(points) < 0).any():
            place = tables.place(int(rows.argmax()))
            raise InputError(f"{place}: its points do not rise. Put them in order.")
        by_angle = shifts[users] | (points[0] < _RATIOS[0]) | (points[-1] > _RATIOS[1])
        at = np.where(by_angle, angle[users], ratio[users])
        factors[users] = np.interp(at, points, values[rows])
    return factors
