"""What a model was trained on. Beyond it, a feasible answer may be far from the optimum."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Floats, fingerprint
from opfcore.grid.model import Grid
from opfcore.problem.conditions import Conditions
from opfcore.problem.snapshots import Snapshots

# A fresh draw from the training distribution can lie a little past the extremes of a finite sample.
TOTAL_ALLOWANCE = 0.1  # of the range
BUS_ALLOWANCE = 0.25
# A change below this, in p.u., is too small to matter even at a bus whose load never varied.
NEGLIGIBLE = 0.005


@dataclass(frozen=True, eq=False)
class TrainedRange:
    """The minimum and the maximum load among the training samples, as two rows."""

    p_mw: Floats  # by bus
    q_mvar: Floats
    total_mw: Floats
    rating_mva: Floats | None = None  # one row: each branch's highest, if the samples had their own

    @classmethod
    def of(cls, train: Snapshots) -> "TrainedRange":
        """Return the range of the training samples."""
        loads = train.p_mw, train.q_mvar, train.p_mw.sum(axis=1, dtype=float)[:, None]
        p, q, total = (np.array([load.min(axis=0), load.max(axis=0)], float) for load in loads)
        rating = None if train.rating_mva is None else train.rating_mva.max(axis=0).astype(float)
        return cls(p, q, total, rating)

    def higher_ratings(self, grid: Grid, snapshots: Snapshots) -> dict[int, str]:
        """Return the snapshots with a rating above every sample's, each with the reason.

        The network would still hold its flow back.
        """
        if self.rating_mva is None and snapshots.rating_mva is None:
            return {}
        highest, own = (
            grid.branches.rating if rating is None else rating / grid.base_mva
            for rating in (self.rating_mva, snapshots.rating_mva)
        )
        higher = np.broadcast_to(own > highest + NEGLIGIBLE, (len(snapshots), len(highest)))
        return {
            int(row): f"the rating of branch {grid.branches.number[higher[row].argmax()]} is above"
            " those that the model was trained on"
            for row in np.flatnonzero(higher.any(axis=1))
        }

    def outside(self, grid: Grid, snapshots: Snapshots) -> dict[int, str]:
        """Return the snapshots that lie outside, by row, each with the reason."""
        total = snapshots.p_mw.sum(axis=1, dtype=float)[:, None]
        reasons: dict[int, str] = {}
        for load, (minimum, maximum), allowance, unit in (
            (total, self.total_mw, TOTAL_ALLOWANCE, "MW"),
            (snapshots.p_mw, self.p_mw, BUS_ALLOWANCE, "MW"),
            (snapshots.q_mvar, self.q_mvar, BUS_ALLOWANCE, "MVAr"),
        ):
            margin = allowance * (maximum - minimum) + NEGLIGIBLE * grid.base_mva
            beyond = (load < minimum - margin) | (load > maximum + margin)
            for row in np.flatnonzero(beyond.any(axis=1)):
                at = beyond[row].argmax()
                where = "in all" if load is total else f"at bus {grid.buses.number[at]}"
                reasons.setdefault(
                    int(row),
                    f"load of {load[row, at]:,.1f} {unit} {where} is outside the trained range"
                    f" of {minimum[at]:,.1f} to {maximum[at]:,.1f}",
                )
        return reasons


def unlike_the_grid(conditions: Conditions) -> dict[int, str]:
    """Return the snapshots with other costs or a wider limit than the grid's, each with the reason.

    The neural network sees only the loads. Repair answers a tighter limit, but nothing would make
    use of a wider one.
    """
    if not conditions.has_own_limits and conditions.costs is conditions.grid.costs:
        return {}
    usual = Conditions.nominal(conditions.grid)
    reasons = {}
    for row in range(len(conditions)):
        own = conditions[row]
        widened = (
            usual.p_min > own.p_min + NEGLIGIBLE,
            own.p_max > usual.p_max + NEGLIGIBLE,
            usual.q_min > own.q_min + NEGLIGIBLE,
            own.q_max > usual.q_max + NEGLIGIBLE,
            own.rating > usual.rating + NEGLIGIBLE,
        )
        if fingerprint(own.costs) != fingerprint(usual.costs):
            reasons[row] = "the costs are not those that the model was trained on"
        elif np.concatenate(widened).any():
            reasons[row] = "a limit is wider than the one that the model was trained on"
    return reasons
