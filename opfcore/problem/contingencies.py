"""The outages that an answer is held against, and what is asked about them."""

from dataclasses import dataclass, field

from opfcore.arrays import Floats, Ints, Texts


@dataclass(frozen=True, eq=False)
class Contingencies:
    """A list of outages, each of one or more elements. They are numbered from 0."""

    count: int
    branch: Ints  # rows of the case's branches
    branch_in: Ints  # the outage that opens each of them, in rising order
    unit: Ints  # rows of the case's units
    unit_in: Ints
    name: Texts | None = field(default=None, compare=False)  # a model stores none
    # Of each `branch`, the share that goes out: less than 1 for one of its circuits. None if all 1.
    share: Floats | None = None


@dataclass(frozen=True, eq=False)
class Security:
    """Which outages to check, against which ratings, and whether to dispatch for them."""

    contingencies: Contingencies
    emergency_factor: float = 1.0  # on the normal rating of a branch that has no emergency rating
    secure: bool = False
