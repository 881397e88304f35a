"""Units that only draw power: a load of fixed power factor to MATPOWER, a plain unit to PGLib."""

import re

import numpy as np

from opfcore.arrays import Bools
from opfcore.formats.grid_checks import refuse, warn
from opfcore.formats.matpower.tables import Table

# A PGLib file has these in its header and its function's name, whatever the file is called.
PGLIB_MARK = re.compile("pglib[-_]opf", re.IGNORECASE)


def is_pglib(name: str, text: str = "") -> bool:
    """Say whether a case is PGLib's, by its name or by what its file says before the tables."""
    return any(map(PGLIB_MARK.search, (name, text.partition("mpc.bus")[0])))


def check_dispatchable_loads(gen: Table, in_service: Bools, name: str, *, pglib: bool) -> None:
    """Refuse MATPOWER's fixed power factor, and say where PGLib's reading is used instead."""
    if not pglib:
        refuse_fixed_power_factor(gen, in_service)
    draws = in_service & _draws(gen)
    for rows, in_matpower in (
        (draws & _one_sided(gen), "would hold its power factor fixed"),
        (draws & (gen["QMIN"] != 0) & (gen["QMAX"] != 0), "would refuse it, as neither is 0"),
    ):
        warn(
            rows,
            name,
            gen.place,
            "read as in PGLib, as a unit whose Q is free between QMIN and QMAX. MATPOWER takes "
            f"PMIN < PMAX = 0 for a dispatchable load, and {in_matpower}.",
        )


def refuse_fixed_power_factor(gen: Table, in_service: Bools) -> None:
    """Refuse the units that MATPOWER would hold at a fixed power factor."""
    refuse(
        in_service & _draws(gen) & _one_sided(gen),
        gen.place,
        "a dispatchable load with a fixed power factor is not modelled. Make it a load of its "
        "bus, or set QMIN and QMAX to 0. To leave Q free between them, as PGLib does, set "
        "PMAX to 1e-6.",
    )


def _draws(gen: Table) -> Bools:
    return np.asarray((gen["PMIN"] < 0) & (gen["PMAX"] == 0))


def _one_sided(gen: Table) -> Bools:
    """MATPOWER takes the power factor from the one reactive limit that is not zero."""
    return np.asarray((gen["QMIN"] == 0) != (gen["QMAX"] == 0))
