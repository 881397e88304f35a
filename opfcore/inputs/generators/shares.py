"""Limits as shares of a unit's maximum: those that are named so, and those that only look it."""

from collections.abc import Iterator, Mapping

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.formats.tables.names import listing
from opfcore.grid.model import Grid
from opfcore.inputs.elements import unit_label
from opfcore.inputs.generators.conflict import Given, forbid
from opfcore.inputs.generators.quantities import SHARES, is_power

_LARGEST_SHARE = 1.05  # a plant may pass its rating a little
_SMALL_MW = 5.0  # for a smaller unit, less than 1 MW is an ordinary value
# To judge one unit among others in MW. A solar plant may stay below 1 MW all day, but not at night.
_FEWEST_VALUES, _LEAST_NONZERO = 6, 0.75


def in_mw(given: Given, p_max_mw: Floats) -> dict[str, Floats]:
    """Return the values with each share as its limit in MW. `p_max_mw` is the case's."""
    values = dict(given)
    for name in filter(SHARES.__contains__, given):
        share, limit = values.pop(name), SHARES[name]
        forbid(
            np.abs(share) > _LARGEST_SHARE,
            [limit],
            f"{name} is {{}}, which is no share of the unit's maximum. If it is in percent or on "
            f"the case's base, convert it and give it as {limit}.",
            share,
        )
        sized = np.isfinite(p_max_mw) & (p_max_mw > 0)
        forbid(
            (np.abs(share) > 0) & ~sized,
            [limit],
            f"the case gives it no maximum of which {name} could be a share. Give {limit}.",
        )
        own = values.get(limit, np.full_like(share, np.nan))
        forbid(~np.isnan(own + share), [limit], f"it has both {name} and {limit}. Give one.")
        values[limit] = np.where(np.isnan(share), own, share * np.where(sized, p_max_mw, 0))
    return values


def looks_like_share(peak: Floats, size: Floats) -> Bools:
    """Say which values in MW are more likely shares of an element of that size."""
    return (peak > 0) & (peak <= _LARGEST_SHARE) & (size >= _SMALL_MW)


def suspected_shares(
    grid: Grid, peaks: Mapping[str, Floats], counts: Mapping[str, Ints], nonzero: Mapping[str, Ints]
) -> Iterator[tuple[str, str]]:
    """Yield each quantity in MW that seems to hold shares, with the doubt in words.

    By quantity and unit, these are the largest size of a value, how many there are, and how many
    are not 0.
    """
    size = grid.generators.p_max * grid.base_mva
    for name in filter(is_power, peaks):
        suspect = looks_like_share(peaks[name], size)
        if peaks[name].max() > _LARGEST_SHARE:
            enough = nonzero[name] >= np.maximum(_FEWEST_VALUES, _LEAST_NONZERO * counts[name])
            suspect &= enough & (name in ("p_max_mw", "p_mw"))
        if suspect.any():
            units = listing([unit_label(grid, row) for row in np.flatnonzero(suspect).tolist()], 3)
            share = next((share for share, limit in SHARES.items() if limit == name), None)
            cure = f"give them as {share}" if share else "multiply them by it"
            doubt = f"the values of {name} for {units} are all at most 1."
            yield name, f"{doubt} If they are shares of each unit's maximum, {cure}."
