"""What the units cost to run."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Costs:
    """Cost an hour of each unit's output in p.u.: a polynomial plus the highest of some lines.

    A polynomial unit has only zero lines, and a convex piecewise-linear one a zero polynomial.
    A unit with fewer segments than the others repeats its last line.
    """

    polynomial: Floats  # (units, terms), the constant first, at least three terms
    slopes: Floats  # (units, lines), at least one line
    intercepts: Floats  # (units, lines)

    def total(self, p: Floats) -> Floats:
        """Return the cost of each dispatch. `p` is (snapshots, units)."""
        cost = np.polynomial.polynomial.polyval(p, self.polynomial.T, tensor=False)
        if self.slopes.any() or self.intercepts.any():
            cost = cost + self._lines(p).max(axis=-1)
        return np.asarray(cost.sum(axis=-1))

    def marginal(self, p: Floats) -> Floats:
        """Return each unit's derivative of cost, in the shape of `p`."""
        derivative = np.polynomial.polynomial.polyder(self.polynomial.T)
        slope = np.polynomial.polynomial.polyval(p, derivative, tensor=False)
        if self.slopes.any():
            slope = slope + self.slopes[np.arange(p.shape[-1]), self._lines(p).argmax(axis=-1)]
        return np.asarray(slope)

    def _lines(self, p: Floats) -> Floats:
        return p[..., None] * self.slopes + self.intercepts
