"""Everything that one training run learns from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, distinct_rows
from opfcore.grid.model import Grid
from opfcore.learning.labels import Labels
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.powerflow.controls import BusTypes, ControlLayout
from opfcore.powerflow.monitored import Monitored, limits, limits_under
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots
from opfcore.security.pairs import WatchedPairs


@dataclass(frozen=True, eq=False)
class Groups:
    """Samples that can share a batch."""

    of_sample: Ints
    flows: list[PowerFlow | None]  # None where an outage splits the grid
    limits: Monitored  # with a row of bounds for each group, if they are not the grid's

    def connected(self, rows: Ints) -> Ints:
        """Return those of some samples in which no outage splits the grid."""
        is_whole = np.array([flow is not None for flow in self.flows])
        return np.asarray(rows[is_whole[self.of_sample[rows]]])

    def bounds(self, group: int) -> Monitored:
        """Return the limits in one group."""
        limits = self.limits
        if limits.lower.ndim == 1:
            return limits
        return replace(limits, lower=limits.lower[group], upper=limits.upper[group])


@dataclass(frozen=True, eq=False)
class TrainingData:
    """The results of the stages before training, in terms of the controls that are learned."""

    grid: Grid
    train: Snapshots
    labels: Labels
    targets: PseudoLabels
    layout: ControlLayout
    flow: PowerFlow
    limits: Monitored  # every limit beyond the controls' bounds
    in_reduced_set: Bools  # which of them are left without the flows of the other branches
    optimal_controls: Floats  # of the labels
    small_power: float  # what counts as a small error, in p.u., with loads of this size
    watched: WatchedPairs | None = None

    @classmethod
    def of(
        cls,
        grid: Grid,
        train: Snapshots,
        labels: Labels,
        targets: PseudoLabels,
        branches: Ints,
        bus_types: BusTypes | None = None,
        watched: WatchedPairs | None = None,
    ) -> "TrainingData":
        """Use the pseudo-labels' bus types, unless an already trained network has its own."""
        layout = ControlLayout(train.posed_on(grid).live, bus_types or targets.bus_types)
        every, labelled = limits(layout), Conditions.of(grid, labels.snapshots)
        flow = RegulatedPowerFlow(layout) if layout.regulated else PowerFlow(layout)
        size = np.linalg.norm(labelled.loads, axis=1).mean()
        return cls(
            grid,
            train,
            labels,
            targets,
            layout,
            flow=flow,
            limits=every,
            in_reduced_set=~every.is_flow | np.isin(every.index, branches),
            optimal_controls=flow.controls_at(labelled, labels.optima.point),
            small_power=float(np.clip(2e-4 * size, 1e-5, 0.01)),
            watched=watched,
        )

    @cached_property
    def groups(self) -> "Groups":
        """The samples by their open branches and ratings."""
        given = (table for table in (self.train.closed, self.train.rating_mva) if table is not None)
        as_bytes = [np.ascontiguousarray(table).view(bool) for table in given]
        rows = np.hstack([np.ones((len(self.train), 1), bool), *as_bytes])
        which = distinct_rows(rows)[1]
        firsts = self.conditions(np.unique(which, return_index=True)[1])
        flows = [next(self.flow.by_topology(firsts[[row]]))[0] for row in range(len(firsts))]
        return Groups(which, flows, limits_under(firsts, self.layout, self.limits))

    def conditions(self, rows: Ints | slice) -> Conditions:
        """Return some of the training samples."""
        return Conditions.of(self.grid, self.train[rows])
