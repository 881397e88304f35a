"""Everything that one training run learns from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.model import Grid
from opfcore.learning.prices import energy_price, limit_prices
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.loads.snapshots import Snapshots
from opfcore.physics.controls import Controls
from opfcore.physics.demand import per_unit_loads
from opfcore.physics.power_flow import Anchor, PowerFlow
from opfcore.physics.readings import ACTIVE, Readings, limits, power_equivalent
from opfcore.solver.labels import Labels

# A limit this close, in p.u. of power, in any label is watched from the start.
CLOSE = 0.1


@dataclass(frozen=True, eq=False)
class Lesson:
    """The results of the stages before training, and what follows from them."""

    grid: Grid
    train: Snapshots
    labels: Labels
    targets: PseudoLabels
    branches: Ints  # the reduced set

    @cached_property
    def layout(self) -> Controls:
        """The controls."""
        return Controls(self.grid.live, self.targets.roles)

    @cached_property
    def flow(self) -> PowerFlow:
        """The power flow for those controls."""
        return PowerFlow(self.layout)

    @cached_property
    def anchor(self) -> Anchor:
        """The labels' mean state, factorised."""
        return self.flow.anchor(self.targets.mean_state)

    @cached_property
    def limits(self) -> Readings:
        """Every limit beyond the controls' bounds."""
        return limits(self.layout)

    @cached_property
    def optimal_controls(self) -> Floats:
        """The labels' controls."""
        optima = self.labels.optima
        return self.layout.pick(optima.p, optima.q, optima.vm)

    @cached_property
    def optimal_values(self) -> Floats:
        """The labels' readings of `limits`."""
        optima, loads = self.labels.optima, per_unit_loads(self.grid, self.labels.snapshots)
        states = np.hstack([optima.va, optima.vm])
        controls = self.optimal_controls
        return self.flow.solve(controls, *loads, self.anchor, self.limits, 1e-5, states).values

    @cached_property
    def energy_price(self) -> float:
        """The cost an hour of one p.u. of energy."""
        return energy_price(self.labels.optima)

    @cached_property
    def prices(self) -> Floats:
        """The multipliers of `limits` in each label, as multiples of the energy price."""
        return limit_prices(self.layout, self.limits, self.labels.optima) / self.energy_price

    @cached_property
    def in_reduced_set(self) -> Bools:
        """Which limits are left when the flows outside the reduced set are dropped."""
        return ~self.limits.is_flow | np.isin(self.limits.index, self.branches)

    @cached_property
    def close(self) -> Bools:
        """Which limits some label comes close to, with the slack units' always among them."""
        nearest = self.limits.excess(self.optimal_values).max(axis=0)
        return (nearest * power_equivalent(self.limits) > -CLOSE) | (self.limits.kind == ACTIVE)

    def loads(self, rows: Ints | slice) -> Floats:
        """Return training samples as rows of P then Q in p.u."""
        return np.hstack(per_unit_loads(self.grid, self.train[rows]))
