"""One step of repair, from the limits linearised in the controls."""

import threading

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.projection import project_each
from opfcore.kernels.threads import run_on_cores
from opfcore.powerflow.monitored import Monitored, power_equivalent
from opfcore.powerflow.power_flow import LinearisationPoint, PowerFlow
from opfcore.problem.check import LIMIT_TOLERANCE

OVERSHOOT = 0.03  # of a violation, to allow for what the linear model misses
# The weight of cost, in p.u. of energy, against the step's squared length. More makes longer
# steps, whose curvature then costs more than they save.
COST_WEIGHT = 0.4
SNAPSHOTS_WORTH_A_THREAD = 16


class LinearStep:
    """Steps are measured in `scale`, each control's spread among the labels."""

    def __init__(
        self, flow: PowerFlow, linearisation: LinearisationPoint, limits: Monitored, scale: Floats
    ) -> None:
        self._flow, self._linearisation, self._limits, self._scale = (
            flow,
            linearisation,
            limits,
            scale,
        )
        self._weight = power_equivalent(limits)
        # Sensitivities at the anchor, worked out for each limit when it is first watched.
        self._table = np.empty((0, len(scale)), np.float32)
        self._lengths = np.empty(0)
        self._table_row = np.full(len(limits), -1)
        self._lock = threading.Lock()

    def __call__(
        self,
        controls: Floats,
        state: Floats,
        values: Floats,
        watched: Bools,
        own: Bools,
        elasticity: Floats,
        with_cost: bool,
    ) -> Floats:
        """Return the steps that meet the `watched` limits, as (snapshots, controls).

        A snapshot marked `own` gets sensitivities at its own state, which cost far more.
        """
        layout = self._flow.controls
        lower, upper = ((bound - controls) / self._scale for bound in (layout.lower, layout.upper))
        cost = self._cost(controls) if with_cost else np.zeros_like(controls)
        steps = np.empty_like(controls)
        for group in filter(len, [np.flatnonzero(~own), *np.flatnonzero(own)[:, None]]):
            snapshot, limit = np.divmod(np.flatnonzero(watched[group]), len(self._limits))
            if own[group[0]]:
                table, lengths = self._sensitivities(self._flow.linearise(state[group[0]]), limit)
                rows: Ints = np.arange(len(limit))
            else:
                table, lengths, rows = self._shared_sensitivities(limit)
            starts = np.searchsorted(snapshot, np.arange(len(group) + 1))
            limits = (
                table,
                lengths,
                starts,
                rows,
                *self._room(limit, values[group[snapshot], limit]),
            )
            problem = (
                LIMIT_TOLERANCE / 4,
                elasticity[group],
                cost[group],
                lower[group],
                upper[group],
            )
            found = np.empty((len(group), layout.count))
            run_on_cores(
                project_each, len(group), SNAPSHOTS_WORTH_A_THREAD, *limits, *problem, found
            )
            steps[group] = found
        return np.nan_to_num(steps, copy=False)

    def _room(self, limit: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Return which side of each limit is nearer, and how far its value may move that way."""
        above, below = values - self._limits.upper[limit], self._limits.lower[limit] - values
        excess = np.maximum(above, below)
        margin = np.minimum(OVERSHOOT * excess.clip(0), -(above + below) / 2)
        return np.where(above >= below, 1.0, -1.0), -(excess + margin) * self._weight[limit]

    def _cost(self, controls: Floats) -> Floats:
        """Return the cost's gradient, pricing the slack's energy like that of the free units."""
        layout, active = self._flow.controls, self._flow.controls.active
        table, _, rows = self._shared_sensitivities(np.arange(len(layout.slack_buses)))
        supplied = -table[rows].sum(axis=0)
        p = controls[:, active]
        marginal = take(layout.grid.costs, layout.units).marginal(p)
        gradient = np.zeros_like(controls)
        gradient[:, active] = marginal * self._scale[active]
        free = 1e-6 + (np.minimum(p - layout.lower[active], layout.upper[active] - p) > 1e-5)
        price = (free * gradient[:, active]) @ supplied[active]
        price /= free @ supplied[active] ** 2 + 1e-30
        gradient -= price[:, None] * supplied
        usual = np.abs(marginal).sum(axis=1) / max(p.shape[1], 1)
        return np.asarray(
            COST_WEIGHT * gradient / (np.maximum(np.abs(price), usual)[:, None] + 1e-9)
        )

    def _sensitivities(self, at: LinearisationPoint, limit: Ints) -> tuple[Floats, Floats]:
        weights = np.diag(self._weight[limit])
        rows = self._flow.sensitivities(at, take(self._limits, limit), weights) * self._scale
        return rows.astype(np.float32), np.einsum("ij,ij->i", rows, rows)

    def _shared_sensitivities(self, limit: Ints) -> tuple[Floats, Floats, Ints]:
        """Return the table at the anchor, its rows' squared lengths, and the rows for `limit`."""
        with self._lock:
            new = np.unique(limit[self._table_row[limit] < 0])
            for first in range(0, len(new), 512):
                some = new[first : first + 512]
                rows, lengths = self._sensitivities(self._linearisation, some)
                self._table_row[some] = len(self._table) + np.arange(len(some))
                self._table = np.vstack([self._table, rows])
                self._lengths = np.append(self._lengths, lengths)
            return self._table, self._lengths, self._table_row[limit]
