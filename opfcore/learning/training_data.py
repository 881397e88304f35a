"""Everything that one training run learns from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.model import Grid
from opfcore.learning.binding_limits import energy_price, limit_prices
from opfcore.learning.bus_types import learned_bus_types
from opfcore.learning.labels import Labels
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.ridge import fit_ridge
from opfcore.powerflow.controls import BusTypes, ControlLayout
from opfcore.powerflow.monitored import ACTIVE, Monitored, limits, power_equivalent
from opfcore.powerflow.power_flow import LinearisationPoint, PowerFlow
from opfcore.problem.conditions import chunks, per_unit_loads
from opfcore.problem.snapshots import Snapshots

# A limit this close, in p.u. of power, in any label is watched from the start.
CLOSE = 0.1
MIN_FAILURES = 3
BEYOND_LABELS = 0.02  # of their range of total load


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The results of the stages before training, and what follows from them."""

    grid: Grid
    train: Snapshots
    labels: Labels
    targets: PseudoLabels
    branches: Ints  # the reduced set
    roles: BusTypes | None = None  # by default, those that suit the labels

    @cached_property
    def layout(self) -> ControlLayout:
        """The controls."""
        live = self.grid.live
        return ControlLayout(live, self.roles or learned_bus_types(live, self.labels.optima))

    @cached_property
    def flow(self) -> PowerFlow:
        """The power flow for those controls."""
        return PowerFlow(self.layout)

    @cached_property
    def linearisation(self) -> LinearisationPoint:
        """The labels' mean state, factorised."""
        return self.flow.linearise(self.targets.mean_state)

    @cached_property
    def limits(self) -> Monitored:
        """Every limit beyond the controls' bounds."""
        return limits(self.layout)

    @cached_property
    def optimal_controls(self) -> Floats:
        """The labels' controls."""
        optima = self.labels.optima
        return self.layout.pick(optima.p, optima.q, optima.vm)

    @cached_property
    def pseudo_controls(self) -> Floats:
        """The pseudo-labels in this layout, which need not be the paper's."""
        ridge, known = self.targets.ridge, self.labels.rows
        strengths = ridge.alpha_p, ridge.alpha_v
        ridge = fit_ridge(
            self.loads(known), self.optimal_controls, len(self.layout.units), strengths
        )
        controls = np.empty((len(self.train), self.layout.count), np.float32)
        for part in chunks(len(self.train), self.grid.bus_count):
            controls[part] = ridge.predict(self.loads(part), self.layout)
        controls[known] = self.optimal_controls
        return controls

    @cached_property
    def optimal_values(self) -> Floats:
        """The labels' readings of `limits`."""
        optima, loads = self.labels.optima, per_unit_loads(self.grid, self.labels.snapshots)
        states = np.hstack([optima.va, optima.vm])
        controls = self.optimal_controls
        return self.flow.solve(
            controls, *loads, self.linearisation, self.limits, 1e-5, states
        ).values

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
        close = nearest * power_equivalent(self.limits) > -CLOSE
        return np.asarray(close | (self.limits.kind == ACTIVE))

    @cached_property
    def fine(self) -> float:
        """The power, in p.u., that counts as a small error on a grid with loads of this size."""
        loads = np.hstack(per_unit_loads(self.grid, self.labels.snapshots))
        return float(np.clip(2e-4 * np.linalg.norm(loads, axis=1).mean(), 1e-5, 0.01))

    @cached_property
    def plausible(self) -> Ints:
        """The samples, less those at an end of the load range where the solver always failed.

        They have no dispatch, and their penalties would drown what the others teach.
        """
        total = self.train.p_mw.sum(axis=1)
        failed = total[np.setdiff1d(np.arange(self.labels.attempts), self.labels.rows)]
        low, high = total[self.labels.rows].min(), total[self.labels.rows].max()
        margin = BEYOND_LABELS * (high - low)
        too_low = (total < low - margin) & (np.sum(failed < low) >= MIN_FAILURES)
        too_high = (total > high + margin) & (np.sum(failed > high) >= MIN_FAILURES)
        return np.flatnonzero(~too_low & ~too_high)

    @cached_property
    def unsolvable_share(self) -> float:
        """The share of those samples that IPOPT could not solve, among the ones that it tried."""
        return 1 - len(self.labels) / int(np.sum(self.plausible < self.labels.attempts))

    def loads(self, rows: Ints | slice) -> Floats:
        """Return training samples as rows of P then Q in p.u."""
        return np.hstack(per_unit_loads(self.grid, self.train[rows]))
