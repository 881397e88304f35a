"""How well the state that a case came with satisfies the grid as it was read."""

from typing import NamedTuple

import numpy as np

from opfcore.arrays import Complex
from opfcore.grid.admittance import bus_admittance
from opfcore.grid.islands import islands
from opfcore.grid.model import Grid

# In p.u. PSS/E gives one voltage to both ends of a line with no resistance and no more reactance.
ZERO_IMPEDANCE = 1e-4


class Balance(NamedTuple):
    """The largest mismatch of any bus."""

    mva: float
    bus: int  # the user's number


def stored_mismatch(live: Grid) -> Complex:
    """Return what each bus of a live grid lacks at the case's own voltages and outputs, in p.u."""
    buses, units = live.buses, live.generators
    voltage = buses.vm * np.exp(1j * buses.va)
    lack = voltage * (bus_admittance(live) @ voltage).conj()
    lack += buses.p_load - buses.p_fixed + 1j * (buses.q_load - buses.q_fixed)
    np.subtract.at(lack, units.bus, units.p + 1j * units.q)
    return np.asarray(lack)


def stored_balance(grid: Grid) -> Balance:
    """Return the worst bus. Buses that are tied by zero impedance count as one.

    Their stored voltages are too close to say what flows between them.
    """
    live = grid.live
    branches = live.branches
    node = islands(live, (branches.r == 0) & (np.abs(branches.x) <= ZERO_IMPEDANCE))
    lack = np.zeros(node.max() + 1, complex)
    np.add.at(lack, node, stored_mismatch(live))
    mva = np.abs(lack[node]) * grid.base_mva
    return Balance(float(mva.max()), int(live.buses.number[mva.argmax()]))
