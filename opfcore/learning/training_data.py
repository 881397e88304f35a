"""Everything that one training run learns from."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints
from opfcore.grid.model import Grid
from opfcore.learning.labels import Labels
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.powerflow.controls import BusTypes, ControlLayout
from opfcore.powerflow.monitored import Monitored, limits
from opfcore.powerflow.power_flow import PowerFlow
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots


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

    @classmethod
    def of(
        cls,
        grid: Grid,
        train: Snapshots,
        labels: Labels,
        targets: PseudoLabels,
        branches: Ints,
        bus_types: BusTypes | None = None,
    ) -> "TrainingData":
        """Use the pseudo-labels' bus types, unless an already trained network has its own."""
        layout = ControlLayout(grid.live, bus_types or targets.bus_types)
        every, point = limits(layout), labels.optima.point
        size = np.linalg.norm(Conditions.of(grid, labels.snapshots).loads, axis=1).mean()
        return cls(
            grid,
            train,
            labels,
            targets,
            layout,
            flow=PowerFlow(layout),
            limits=every,
            in_reduced_set=~every.is_flow | np.isin(every.index, branches),
            optimal_controls=layout.pick(point.p, point.q, point.vm),
            small_power=float(np.clip(2e-4 * size, 1e-5, 0.01)),
        )

    def conditions(self, rows: Ints | slice) -> Conditions:
        """Return some of the training samples."""
        return Conditions.of(self.grid, self.train[rows])
