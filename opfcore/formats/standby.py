"""The units that a case has out of service, which an operating day may turn on."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from opfcore.arrays import Bools, Ints
from opfcore.errors import InputError
from opfcore.formats.cost_curves import CostCurve, build_costs
from opfcore.formats.grid_checks import Place, check_units
from opfcore.grid.model import Grid, Standby

# Finding each fault takes a few passes over the case, which a case full of them must not wait for.
_MAX_FAULTS = 20


def with_standby(
    grid: Grid, place: Place, curves_when_on: Callable[[Bools], Mapping[int, CostCurve]]
) -> Grid:
    """Return the grid with the costs of those units, and with what is wrong with any of them.

    `curves_when_on` reads the marked units as if they were in service. A fault does not refuse the
    case: it is kept until something turns that unit on.
    """
    units, count = grid.generators, len(grid.generators.number)
    curves: dict[int, CostCurve] = {}
    faults: list[tuple[Ints, str]] = []

    def read(rows: Ints) -> None:
        on = np.isin(np.arange(count), rows)
        try:
            check_units(units, on, place)
            found = curves_when_on(on)
            build_costs(found, count, grid.base_mva)
        except InputError as error:
            if len(rows) == 1:
                faults.append((rows, str(error)))
            elif len(faults) >= _MAX_FAULTS:
                faults.append((rows, f"the case has many faults in such units, as in {error}"))
            else:
                for half in np.array_split(rows, 2):
                    read(half)
        else:
            curves.update(found)

    waiting = np.flatnonzero(~units.in_service & grid.buses.in_service[units.bus])
    if not len(waiting):
        return grid
    read(waiting)
    obstacle = np.full(count, "", dtype=object)
    for rows, fault in faults:
        obstacle[rows] = fault
    standby = Standby(build_costs(curves, count, grid.base_mva), obstacle.astype(str))
    return replace(grid, generators=replace(units, standby=standby))
