"""The contingencies that the settings name, and what depends on them."""

from datetime import date

from dailyopf.store.keys import key_of
from dailyopf.store.naming import for_day
from dailyopf.store.settings import Settings
from opfcore.arrays import digest, fingerprint
from opfcore.grid.model import Grid
from opfcore.inputs.contingencies.read import read_security
from opfcore.problem.contingencies import Security

# It rises with each change in what `secure` means, so that no label of a laxer one is used again.
_CRITERIA = 2


def chosen_security(settings: Settings, grid: Grid, day: date | None) -> Security | None:
    """Return what the settings ask about one day's contingencies, or None if they ask nothing."""
    if not (source := settings.contingency_list):
        return None
    return read_security(grid, for_day(source, day), settings.emergency_factor, settings.secure)


def security_hash(security: Security, grid: Grid) -> str:
    """Return a hash of all that makes a secure optimum differ from the plain one."""
    return key_of(fingerprint(security), emergency_hash(grid), _CRITERIA)


def emergency_hash(grid: Grid) -> str | None:
    """Return a hash of the emergency ratings, which the grid's fingerprint leaves out."""
    ratings = grid.branches.emergency_rating
    return None if ratings is None else digest({"emergency_rating": ratings})
