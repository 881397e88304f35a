"""Why a solver found no dispatch, in words."""

import numpy as np

from opfcore.grid.model import Grid
from opfcore.problem.check import BALANCE_TOLERANCE, LIMIT_TOLERANCE, CheckResult, check_point
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution
from opfcore.solvers.interior_point.solver import INFEASIBLE
from opfcore.solvers.names import TITLES

_LIMITS = {
    "flow": "rating",
    "angle": "angle limit",
    "vm": "voltage limit",
    "q": "reactive limit",
    "p": "output limit",
}


def obstacle(conditions: Conditions, found: Solution) -> str:
    """Name what stands in the way at the point where a solver left one snapshot."""
    grid, checked = conditions.grid, check_point(conditions, found.point)
    title = TITLES["ipopt" if found.by("ipopt")[0] else "native"]
    ending = f"{title} ended with {found.return_status[0]}"
    if found.return_status[0] == INFEASIBLE:
        # This is the least violation, so the limit that it breaks most is the one to name.
        kind = max(_LIMITS, key=lambda kind: checked.excess[kind].max(initial=-np.inf))
        opposed = _opposed_voltage(grid, checked, found) if kind == "vm" else ""
        return f"{_unmet(grid, checked, kind)}{opposed}; {ending}"
    for kind in ("flow", "angle"):
        if checked.excess[kind].max(initial=0) > LIMIT_TOLERANCE:
            return f"{_unmet(grid, checked, kind)}; {ending}"
    if not checked.mismatch[0] > BALANCE_TOLERANCE:
        return f"no feasible dispatch was found; {ending}"
    return f"{_unserved(grid, checked)}; {ending}"


def _unmet(grid: Grid, checked: CheckResult, kind: str) -> str:
    at, bus, branches = checked.excess[kind][0].argmax(), grid.buses.number, grid.branches
    if kind in ("flow", "angle"):
        start, end = bus[[branches.from_bus[at], branches.to_bus[at]]]
        where = f"branch {branches.number[at]} (bus {start} to {end})"
    elif kind == "vm":
        where = f"bus {bus[at]}"
    else:
        where = f"generator {grid.generators.number[at]} (bus {bus[grid.generators.bus[at]]})"
    return f"the {_LIMITS[kind]} of {where} cannot be met"


def _opposed_voltage(grid: Grid, checked: CheckResult, found: Solution) -> str:
    """Name the bus that pulls the other way: raising a substation can mend a whole feeder."""
    multipliers = found.multipliers.vm[0]
    against = -multipliers / multipliers[checked.excess["vm"][0].argmax()]
    at = against.argmax()
    return f" together with that of bus {grid.buses.number[at]}" if against[at] > 0.1 else ""


def _unserved(grid: Grid, checked: CheckResult) -> str:
    at, branches = checked.worst_bus[0], grid.branches
    where = f"the load at bus {grid.buses.number[at]} cannot be met"
    loaded = np.flatnonzero(checked.excess["flow"][0] > -LIMIT_TOLERANCE)
    feeding = loaded[(branches.from_bus[loaded] == at) | (branches.to_bus[loaded] == at)]
    if len(feeding):
        return f"{where} within the rating of branch {branches.number[feeding[0]]}"
    if checked.excess["vm"][0, at] > -LIMIT_TOLERANCE:
        return f"{where} within its voltage limits"
    return f"{where} within the limits"
