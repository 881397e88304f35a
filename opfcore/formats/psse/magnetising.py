"""Where the magnetising admittance of two-winding transformers lies.

PSS/E has all of it at the first bus. Programs whose transformers are π sections write their
charging in its place, and mean half at each end. Only a solved case's balance tells which it is.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from opfcore.arrays import Bools, Complex, Floats
from opfcore.formats.grid_checks import Place, warn
from opfcore.grid.balance import ZERO_IMPEDANCE, stored_mismatch
from opfcore.grid.islands import islands
from opfcore.grid.model import Branches, EndShunts, Grid

# A reading fits if both buses balance to this share of MAG2. A wrong one is off by about half.
_FITS = 1 / 8
_CLEARLY = 4  # times better than the usual reading another must balance


class _Reading(NamedTuple):
    """Shunt admittances of every branch."""

    at_from: Complex
    at_to: Complex
    charging: Floats  # half at each end, behind the ratio
    told: str = ""  # how it differs from PSS/E's


def placed_magnetising(grid: Grid, transformers: Bools, place: Place) -> Branches:
    """Return the branches, of which the marked ones come with PSS/E's reading."""
    branches, shunts = grid.branches, grid.branches.end_shunts
    if shunts is None or not (y := (shunts.g_from + 1j * shunts.b_from) * transformers).imag.any():
        return branches
    g, b, none = y.real, y.imag, np.zeros_like(y)
    halved = "the stored voltages balance with half of MAG2 at each end, and so it is read."
    reversed_ = f"{halved} They also show that its sign is reversed."
    readings = [
        # Iron is inductive, so where nothing tells, a positive MAG2 is charging.
        _Reading(y - 1j * b.clip(min=0), none, b.clip(min=0)),
        _Reading(y, none, 0 * b),
        _Reading(y - 1j * b, none, b, halved),
        _Reading(g / 2 + none, g / 2 + none, b, halved),
        _Reading(y / 2, y / 2, 0 * b, halved),
        _Reading(y - 1j * b, none, -b, reversed_),
        _Reading(y.conj() / 2, y.conj() / 2, 0 * b, reversed_),
    ]
    used = branches.in_service & (b != 0)
    found = _best(grid, readings, y, used)
    reading = readings[found or 0]
    if found is None:
        warn(
            used & (b > 0),
            grid.name,
            place,
            "MAG2 is positive, so it is read as charging, half at each end. PSS/E has it all at "
            "the first bus, but the stored voltages do not tell which is meant. Save the case "
            "solved, or give MAG2 as a fixed shunt.",
        )
    elif reading.told or found == 0:
        warn(used & (reading.at_from != y), grid.name, place, reading.told or halved)
    at_from = shunts.g_from + 1j * shunts.b_from
    at_to = shunts.g_to + 1j * shunts.b_to + reading.at_to
    ends = np.where(transformers, reading.at_from, at_from), at_to
    parts = [part + 0.0 for end in ends for part in (end.real, end.imag)]
    return replace(
        branches,
        b=branches.b + reading.charging,
        end_shunts=EndShunts(*parts) if np.any(parts) else None,
    )


def _best(grid: Grid, readings: list[_Reading], y: Complex, used: Bools) -> int | None:
    """Return the reading at which most of the susceptance balances, if there is one."""
    if not used.any():
        return None
    branches, buses = grid.branches, grid.buses
    # As in `stored_balance`, buses that are tied by zero impedance count as one.
    tied = branches.in_service & (branches.r == 0) & (np.abs(branches.x) <= ZERO_IMPEDANCE)
    node = islands(grid, tied)
    stored = np.zeros(node.max() + 1, complex)
    np.add.at(stored, node[buses.in_service], stored_mismatch(grid.live))
    ends = np.array([branches.from_bus, branches.to_bus])
    size = np.abs(y.imag[used])

    def errors(reading: _Reading) -> Floats:
        half = 0.5j * reading.charging
        added = np.array([reading.at_from - y + half / branches.tap**2, reading.at_to + half])
        lack, on = stored.copy(), branches.in_service
        np.add.at(lack, node[ends[:, on]], (added.conj() * buses.vm[ends] ** 2)[:, on])
        return np.asarray(np.abs(lack[node[ends[:, used]]]).max(axis=0))

    error = np.array([errors(reading) for reading in readings])
    fits = (error < _FITS * size) @ size > size.sum() / 2
    if not fits.any():
        return None
    # A bus that balances at no reading, such as one with a FACTS device, counts the same for all.
    total = np.where(fits, error[:, error.min(axis=0) < _FITS * size].sum(axis=1), np.inf)
    return 0 if total[0] <= _CLEARLY * total.min() + 1e-9 else int(total.argmin())
