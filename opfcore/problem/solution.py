"""What a solver answers, in p.u. and radians on a live grid. Arrays have one row a snapshot."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts, flatten, restore


@dataclass(frozen=True, eq=False)
class OperatingPoint:
    """The output of every unit, and the voltage of every bus."""

    p: Floats
    q: Floats
    vm: Floats
    va: Floats
    b_shunt: Floats | None = None  # by bus, if the shunts are controls

    @property
    def state(self) -> Floats:
        """The voltages as the power flow holds them: all angles, then all magnitudes."""
        return np.hstack([self.va, self.vm])


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The cost an hour of one more p.u. of load, or of tightening a limit by one p.u. or radian.

    That of a limit is positive at the upper bound, negative at the lower, and zero between them.
    """

    p_balance: Floats  # by bus; over the base power, it is the nodal price
    q_balance: Floats
    p: Floats  # by unit
    q: Floats
    vm: Floats  # by bus
    from_flow: Floats  # by branch, of the limit on the square of its apparent power
    to_flow: Floats
    angle: Floats
    # (snapshots, units, segments): which segments of a piecewise-linear cost are in force. Those of
    # one unit add up to minus `Costs.steepest_slope`.
    cost_segments: Floats
    b_shunt: Floats | None = None  # by bus, if the shunts are controls
    # (snapshots, pairs, 2): of the rating at each end, if the conditions have limits after outages.
    outage_flow: Floats | None = None

    def flow(self, rating: Floats) -> Floats:
        """Return the multiplier of each branch's rating itself, for both ends together."""
        return (self.from_flow + self.to_flow) * 2 * np.where(np.isfinite(rating), rating, 0)


@dataclass(frozen=True, eq=False)
class Start:
    """A point with its multipliers, from which a solver can start warm."""

    point: OperatingPoint
    multipliers: Multipliers


@dataclass(frozen=True, eq=False)
class Securing:
    """What it took to make optima secure, and whether that was enough."""

    secure: Bools
    plain_cost: Floats  # of the optimum that heeds no outage
    # The most loaded pairs of a branch and an outage. A row that has fewer ends in zeros.
    outage: Ints
    branch: Ints
    loading: Floats  # over the emergency rating
    price: Floats  # the multiplier of that rating


@dataclass(frozen=True, eq=False)
class Solution(Start):
    """Where a solver ended. It is a local optimum where `solved`, and else the last iterate."""

    solved: Bools
    return_status: Texts  # the solver's own word for how it ended
    cost: Floats  # an hour
    seconds: Floats
    iterations: Ints
    solver: Texts | None = None  # the one that had the last word; earlier releases stored none
    securing: Securing | None = None  # of labels that are secure optima

    def by(self, solver: str) -> Bools:
        """Say which rows a solver ended. Those that name none are IPOPT's."""
        names = np.full(len(self.solved), "ipopt") if self.solver is None else self.solver
        return np.asarray(names == solver)

    def mean(self) -> Start:
        """Return the mean of the rows, as one row."""
        rows = flatten(Start(self.point, self.multipliers))
        return restore(Start, {name: a.mean(axis=0, keepdims=True) for name, a in rows.items()})
