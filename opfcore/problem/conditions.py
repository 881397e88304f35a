"""Snapshots as the power flow, the solvers and the check take them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opfcore.arrays import Bools, Floats, take
from opfcore.grid.costs import Costs
from opfcore.grid.model import Grid
from opfcore.problem.snapshots import Snapshots


@dataclass(frozen=True, eq=False)
class Conditions:
    """All that varies by snapshot, in p.u., over the part of a grid that is in service.

    Loads are (snapshots, buses). A limit is (snapshots, elements) if the snapshots have their own,
    and otherwise the grid's (elements,), which broadcasts. Costs follow the same rule.
    """

    grid: Grid  # the live part
    p_load: Floats
    q_load: Floats
    p_min: Floats  # by unit
    p_max: Floats
    q_min: Floats
    q_max: Floats
    rating: Floats  # by branch
    costs: Costs
    closed: Bools | None = None  # (snapshots, branches); None if every branch is
    # By bus, the range of the shunt's susceptance; None if each keeps the grid's.
    b_min: Floats | None = None
    b_max: Floats | None = None

    @classmethod
    def of(cls, grid: Grid, snapshots: Snapshots) -> "Conditions":
        """Convert the snapshots of a whole grid to float64, with the grid's values as defaults."""
        live, buses, units = grid.live, grid.buses.in_service, grid.generators.in_service

        def per_unit(given: Floats | None, kept: Bools, default: Floats) -> Floats:
            if given is None:
                return default
            given = given if kept.all() else given[:, kept]
            return np.divide(given, grid.base_mva, dtype=float, order="C")

        return cls(
            live,
            per_unit(snapshots.p_mw, buses, live.buses.p_load),
            per_unit(snapshots.q_mvar, buses, live.buses.q_load),
            per_unit(snapshots.p_min_mw, units, live.generators.p_min),
            per_unit(snapshots.p_max_mw, units, live.generators.p_max),
            per_unit(snapshots.q_min_mvar, units, live.generators.q_min),
            per_unit(snapshots.q_max_mvar, units, live.generators.q_max),
            per_unit(snapshots.rating_mva, grid.branches.in_service, live.branches.rating),
            snapshots.costs.of_units(np.flatnonzero(units)) if snapshots.costs else live.costs,
        )

    @classmethod
    def with_loads(cls, live: Grid, p_load: Floats, q_load: Floats) -> "Conditions":
        """Return loads in p.u. on a live grid, with its own limits and costs."""
        units = live.generators
        limits = units.p_min, units.p_max, units.q_min, units.q_max, live.branches.rating
        return cls(live, p_load, q_load, *limits, live.costs)

    @classmethod
    def nominal(cls, live: Grid) -> "Conditions":
        """Return one snapshot: a live grid as it stands."""
        return cls.with_loads(live, live.buses.p_load[None], live.buses.q_load[None])

    def __len__(self) -> int:
        return len(self.p_load)

    def __getitem__(self, rows: Any) -> "Conditions":
        """Select by slice, mask or index array. An integer gives one snapshot's plain vectors."""
        own: dict[str, Any] = {
            name: value[rows]
            for name, value in vars(self).items()
            if isinstance(value, np.ndarray) and value.ndim == 2
        }
        costs = take(self.costs, rows) if self.costs.polynomial.ndim == 3 else self.costs
        return replace(self, **own, costs=costs)

    def while_closed(self, values: NDArray[Any], otherwise: float) -> NDArray[Any]:
        """Return values by branch, with `otherwise` wherever the branch is open."""
        return values if self.closed is None else np.where(self.closed, values, otherwise)

    @property
    def has_shunt_range(self) -> bool:
        """Whether the shunts are controls."""
        return self.b_min is not None or self.b_max is not None

    @property
    def shunt_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest susceptance at each bus."""
        fixed = self.grid.buses.b_shunt
        return (
            fixed if self.b_min is None else self.b_min,
            fixed if self.b_max is None else self.b_max,
        )

    @property
    def has_own_limits(self) -> bool:
        """Whether any limit varies by snapshot."""
        return any(limit.ndim == 2 for limit in self._limits)

    @property
    def loads(self) -> Floats:
        """The input of ridge regression and the neural network: all P loads, then all Q."""
        return np.hstack([self.p_load, self.q_load])

    @property
    def _limits(self) -> tuple[Floats, ...]:
        return self.p_min, self.p_max, self.q_min, self.q_max, self.rating


def chunks(snapshots: int, buses: int, at_least: int = 32) -> list[slice]:
    """Cut a run of snapshots into pieces whose working arrays stay small on any grid."""
    size = max(min(2**18 // buses // 16, 64) * 16, at_least)
    return [slice(first, min(first + size, snapshots)) for first in range(0, snapshots, size)]
