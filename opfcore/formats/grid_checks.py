"""What every grid must satisfy, whichever file it came from. Errors name the user's own row."""

import logging
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts
from opfcore.errors import InputError
from opfcore.formats import grid_files
from opfcore.grid.model import Generators, Grid

logger = logging.getLogger(__name__)

Place = Callable[[int], str]
# No quantity of a real grid comes near this in p.u., and its square is still finite in float32.
LARGEST = 1e15
MAX_NAME = 200
HELD_DC_LINE = (
    "the line is held at its set-point. A DC line is not dispatched, and no cost of it is counted, "
    "so another set-point may be cheaper."
)


class Places(NamedTuple):
    """What the user's file calls a row of each of the grid's tables."""

    bus: Place
    unit: Place
    branch: Place


def refuse(wrong: Bools, place: Place, problem: str) -> None:
    """Raise an error that names the first wrong row, if there is one."""
    if wrong.any():
        raise InputError(f"{_first(wrong, place)}: {problem}")


def warn(marked: Bools, name: str, place: Place, reading: str) -> None:
    """Log one warning that names the grid and the first marked row, if there is one."""
    if marked.any():
        logger.warning("%s, %s: %s", name, _first(marked, place), reading)


def first_of(count: int, place: str) -> str:
    """Return the first of so many places, as in `row 7 and 2 more`."""
    return place + (f" and {count - 1:,} more" if count > 1 else "")


def _first(marked: Bools, place: Place) -> str:
    rows = np.flatnonzero(marked)
    return first_of(len(rows), place(int(rows[0])))


def check_bus_count(count: int) -> None:
    """Refuse a grid with no buses or too many."""
    if count == 0:
        raise InputError("the grid has no buses. Check that this is the right file.")
    if count > grid_files.MAX_BUSES:
        raise InputError(
            f"the grid has {count:,} buses, and the limit is {grid_files.MAX_BUSES:,}. "
            "Reduce it to an equivalent, or split it into its islands."
        )


def check_base(value: object, what: str) -> float:
    """Return a number that everything else is scaled by."""
    if not isinstance(value, int | float | np.number) or not 1e-9 <= value <= 1e9:
        raise InputError(f"{what} is not a positive number of a usual size. Correct it.")
    return float(value)


def check_distinct(numbers: Ints, place: Place) -> None:
    """Refuse a table in which two rows go by one number."""
    repeated = np.ones(len(numbers), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    refuse(repeated, place, "an earlier row has the same number. Give each its own.")


def element_names(names: Iterable[str]) -> Texts:
    """Return names as an array, cut short since every entry takes the room of the longest."""
    printable = (name[:MAX_NAME].encode(errors="replace").decode().strip() for name in names)
    return np.array(list(printable), dtype=str)


def unit_names(names: Iterable[str]) -> Texts | None:
    """Return the units' names, or None if none has one."""
    found = element_names(names)
    return found if (found != "").any() else None


def emergency_ratings(sets: Floats, chosen: int | None, name: str) -> Floats | None:
    """Return each branch's rating of the chosen set, or None if no branch has one.

    `sets` is (sets, branches), and `chosen` counts from 1. Without it, a branch has its third
    rating, or else its second.
    """
    if chosen is not None and chosen > len(sets):
        held = "one rating" if len(sets) == 1 else f"{len(sets)} ratings"
        choice = "1" if len(sets) == 1 else f"one from 1 to {len(sets)}"
        raise InputError(
            f"the emergency rating is to be rating {chosen}, and a branch has {held} in this "
            f"format. Choose {choice}."
        )
    ratings = np.full(sets.shape[1], np.inf)
    for given in sets[1:3] if chosen is None else sets[chosen - 1 : chosen]:
        ratings = np.where((given > 0) & (given < np.inf), given, ratings)
    if np.isfinite(ratings).any():
        return ratings
    if chosen is not None:
        logger.warning(
            "%s: no branch has a rating %d, so the case gives no emergency ratings, and the "
            "normal ones hold after an outage.",
            *(name, chosen),
        )
    return None


def is_placeholder(mw: Floats) -> Bools:
    """Say which limits are such as programs write for none: 999, 9999, 9900, 10000 and so on."""
    size = np.abs(mw)
    power = 10 ** np.ceil(np.log10(size.clip(min=1)))
    return np.asarray((size >= 999) & (size != 1000) & (size >= 0.99 * power) & (size < np.inf))


def warn_of_unlimited_draw(mw: Floats, on: Bools, name: str, place: Place, field: str) -> None:
    """Name the units whose minimum, given in MW as `field`, looks as if it was never entered."""
    warn(
        on & (mw < 0) & (is_placeholder(mw) | np.isinf(mw)),
        name,
        place,
        f"{field} is missing, or is a placeholder for a limit never entered, such as -9999. So the "
        "dispatch may run the unit backwards, at a negative cost. Give its real minimum, there or "
        "as p_min_mw in a generator file.",
    )


def whole_numbers(values: Floats, place: Place, what: str) -> Ints:
    """Return a column that must hold whole numbers."""
    whole = (np.abs(values) <= 2**53) & (values == np.round(values))
    refuse(~whole, place, f"the {what} is not a whole number. Correct it.")
    return values.astype(np.int64)


def bus_rows(numbers: Ints, named: Floats, place: Place) -> Ints:
    """Return the row of each bus that another table names."""
    order = np.argsort(numbers)
    rows: Ints = order[np.searchsorted(numbers[order], named).clip(max=len(numbers) - 1)]
    if (unknown := numbers[rows] != named).any():
        bus = named[unknown][0]
        refuse(unknown, place, f"there is no bus {bus:.15g}. Add the bus or correct the number.")
    return rows


def check_values(grid: Grid, places: Places) -> None:
    """Refuse numbers that no grid can have. Units and branches out of service may hold any."""
    _check_buses(grid, places.bus)
    check_units(grid.generators, grid.generators.in_service, places.unit)
    _check_branches(grid, places.branch)


def _check_buses(grid: Grid, place: Place) -> None:
    buses = grid.buses
    on = buses.in_service
    _finite(True, place, "load", buses.p_load, buses.q_load)
    _finite(on, place, "fixed injection", buses.p_fixed, buses.q_fixed)
    _finite(on, place, "shunt", buses.g_shunt, buses.b_shunt)
    _finite(on, place, "voltage", buses.vm, buses.va)
    if buses.b_min is not None and buses.b_max is not None:
        _finite(on, place, "switched shunt", buses.b_min, buses.b_max)
    _ordered(on, place, "voltage", buses.vm_min, buses.vm_max)
    refuse(on & (buses.vm_max <= 0), place, "the maximum voltage is not above 0. Set it in p.u.")


def check_units(units: Generators, on: Bools, place: Place) -> None:
    """Refuse numbers that no unit can run with."""
    _finite(on, place, "set-point", units.p, units.q)
    _ordered(on, place, "active power", units.p_min, units.p_max)
    _ordered(on, place, "reactive power", units.q_min, units.q_max)


def _check_branches(grid: Grid, place: Place) -> None:
    branches = grid.branches
    on = branches.in_service
    _finite(on, place, "impedance", branches.r, branches.x)
    _finite(on, place, "charging", branches.g, branches.b)
    if branches.end_shunts is not None:
        _finite(on, place, "shunt admittance", *vars(branches.end_shunts).values())
    _finite(on, place, "tap ratio or phase shift", branches.tap, branches.shift)
    _ordered(on, place, "angle difference", branches.angle_min, branches.angle_max)
    for wrong, problem in (
        (
            np.hypot(branches.r, branches.x) < 1 / LARGEST,
            "the impedance is zero. Merge its two buses, or give it a small reactance.",
        ),
        (branches.from_bus == branches.to_bus, "both ends are at one bus. Correct or remove it."),
        (branches.tap < 1 / LARGEST, "the tap ratio is not above 0. Correct it."),
        (~(branches.rating > 0), "the rating is negative or not a number. Use 0 for no limit."),
    ):
        refuse(on & wrong, place, problem)


def _finite(on: Any, place: Place, what: str, *columns: Floats) -> None:
    sound = (np.abs(columns) < LARGEST).all(axis=0)
    refuse(on & ~sound, place, f"the {what} is missing, infinite or not a number. Correct it.")


def _ordered(on: Bools, place: Place, what: str, low: Floats, high: Floats) -> None:
    sound = (low < LARGEST) & (high > -LARGEST)
    refuse(on & ~sound, place, f"a limit on {what} is not a number, or allows nothing. Correct it.")
    refuse(on & (low > high), place, f"the minimum {what} is above the maximum. Correct them.")
