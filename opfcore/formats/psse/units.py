"""The machines of a PSS/E case."""

import numpy as np

from opfcore.arrays import Floats
from opfcore.formats.grid_checks import is_placeholder, refuse, warn_of_unlimited_draw
from opfcore.formats.psse.buses import LOAD_BUS
from opfcore.formats.psse.records import Case, Records
from opfcore.grid.model import Buses, Generators

# The values of WMOD at which a machine's reactive power follows from its power factor.
_WITHIN_FACTOR, _AT_FACTOR = 2, 3


def read_units(case: Case, buses: Buses, base: float, name: str) -> Generators:
    """Return the units, each named by its bus and id, as in `101_2`."""
    machine = case["generator"]
    at, ids = machine.buses("ibus", buses.number), machine.identifiers("machid")
    on = machine.status() & buses.in_service[at]
    machine.warn(
        on & (case["bus"]["ide"][at] == LOAD_BUS),
        name,
        "the unit is in service at a bus of type 1, and is dispatched. To leave it out as "
        "PSS/E does, set its STAT to 0.",
    )
    # A power flow uses neither, so many cases leave them at PSS/E's -9999 and 9999.
    p_min, p_max = (machine.numbers(field, limit=True) for field in ("pb", "pt"))
    warn_of_unlimited_draw(p_min, on, name, machine.place, "PB")
    machine.warn(
        on & is_placeholder(p_max),
        name,
        "PT is a placeholder for a limit never entered, such as 9999, so the unit may supply any "
        "load. Give its real maximum, there or as p_max_mw in a generator file.",
    )
    q_min, q_max = _reactive_limits(machine, name)
    names = [f"{bus}_{unit}" for bus, unit in zip(buses.number[at], ids, strict=True)]
    repeated = np.ones(len(names), bool)
    repeated[np.unique(names, return_index=True)[1]] = False
    machine.warn(repeated, name, "an earlier unit has the same bus and id. Give each its own id.")
    return Generators(
        number=np.arange(len(machine)) + 1,
        bus=at,
        in_service=on,
        p_min=p_min / base,
        p_max=p_max / base,
        q_min=q_min / base,
        q_max=q_max / base,
        p=machine["pg"] / base,
        q=machine["qg"] / base,
        name=np.array(names, str),
        unit_id=ids,
    )


def _reactive_limits(machine: Records, name: str) -> tuple[Floats, Floats]:
    mode, factor = machine["wmod"], machine["wpf"]
    follows = (mode == _WITHIN_FACTOR) | (mode == _AT_FACTOR)
    refuse(
        follows & ((factor == 0) | (np.abs(factor) > 1)),
        machine.place,
        "WPF is not a power factor. Correct it, or set WMOD to 1 to use QT and QB.",
    )
    machine.warn(
        follows,
        name,
        "the reactive limits are those of the power factor WPF at the stored output, and do not "
        "follow the dispatch.",
    )
    q = machine["pg"] * np.sqrt(1 - factor**2) / factor
    low, high = (np.where(mode == _AT_FACTOR, q, sign * np.abs(q)) + 0.0 for sign in (-1, 1))
    bottom, top = (machine.numbers(field, limit=True) for field in ("qb", "qt"))
    return np.where(follows, low, bottom), np.where(follows, high, top)
