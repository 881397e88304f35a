"""What the units cost to run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opfcore.arrays import Bools, Floats, Ints


def polynomial_value(terms: Sequence[Any], p: Any) -> Any:
    """Return a polynomial's value at `p`, the constant first, in NumPy, torch or CasADi alike."""
    value = terms[-1]
    for term in terms[-2::-1]:
        value = value * p + term
    return value


def segment_values(slopes: Any, intercepts: Any, p: Any) -> Any:
    """Return each of a unit's segments at `p`, along a new last axis, in NumPy or torch alike."""
    return p[..., None] * slopes + intercepts


@dataclass(frozen=True, eq=False)
class Costs:
    """Cost an hour of each unit's output in p.u.: a polynomial plus its highest linear segment.

    A polynomial unit's segments are zero, and so is a convex piecewise-linear one's polynomial.
    A unit with fewer segments than the others repeats its last. Costs that vary by snapshot
    have one more axis, in front.
    """

    polynomial: Floats  # (units, terms), the constant first, at least three terms
    slopes: Floats  # (units, segments), at least one segment
    intercepts: Floats  # (units, segments)

    @property
    def steepest_slope(self) -> Any:
        """The largest slope of any segment, and at least 1: one number, or one a snapshot."""
        return np.maximum(np.abs(self.slopes).max(axis=(-2, -1)), 1.0)

    def of_units(self, units: Ints) -> "Costs":
        """Return the costs of some units."""
        return Costs(*(a[..., units, :] for a in (self.polynomial, self.slopes, self.intercepts)))

    def total(self, p: Floats, on: Bools | None = None) -> Floats:
        """Return the cost of each dispatch, over the units that are `on`. Both are by unit."""
        cost = polynomial_value(self.terms(), p)
        if self.slopes.any() or self.intercepts.any():
            cost = cost + self.segments(p).max(axis=-1)
        return np.asarray((cost if on is None else cost * on).sum(axis=-1))

    def marginal(self, p: Floats) -> Floats:
        """Return each unit's derivative of cost, in the shape of `p`."""
        slope = polynomial_value([power * term for power, term in enumerate(self.terms())][1:], p)
        if self.slopes.any():
            segments = self.segments(p)
            highest = segments.argmax(axis=-1, keepdims=True)
            slopes = np.broadcast_to(self.slopes, segments.shape)
            slope = slope + np.take_along_axis(slopes, highest, axis=-1)[..., 0]
        return np.asarray(slope)

    def terms(self) -> list[Floats]:
        """Return the polynomial's coefficients, the constant first, each by unit."""
        return [self.polynomial[..., power] for power in range(self.polynomial.shape[-1])]

    def segments(self, p: Floats) -> Floats:
        """Return the cost on each segment, as (snapshots, units, segments)."""
        return np.asarray(segment_values(self.slopes, self.intercepts, p))
