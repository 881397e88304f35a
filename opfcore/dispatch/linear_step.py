"""One step of repair, from the limits linearised in the controls."""

import threading

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.step_programme import LinearLimits, StepProblem, solve_steps
from opfcore.kernels.threads import run_on_cores
from opfcore.powerflow.monitored import Monitored, limits_under, power_equivalent
from opfcore.powerflow.power_flow import LinearisationPoint, PowerFlow, PowerFlowSolution
from opfcore.problem.check import LIMIT_TOLERANCE

OVERSHOOT = 0.03  # of a violation, to allow for what the linear model misses
# The weight of cost, over the marginal cost, against the step's squared length. More makes longer
# steps, whose curvature then costs more than they save.
COST_WEIGHT = 0.4
ACCURACY = LIMIT_TOLERANCE / 4
SNAPSHOTS_WORTH_A_THREAD = 16


class LinearStep:
    """Steps are measured in `scale`, each control's standard deviation among the labels."""

    def __init__(
        self, power_flow: PowerFlow, mean: LinearisationPoint, limits: Monitored, scale: Floats
    ) -> None:
        self._power_flow, self._mean, self._limits, self._scale = power_flow, mean, limits, scale
        self._weight = power_equivalent(limits)
        # Sensitivities at the mean state, worked out for each limit when it is first watched.
        self._sensitivity = np.empty((0, len(scale)), np.float32)
        self._lengths = np.empty(0)
        self._row_of_limit = np.full(len(limits), -1)
        self._lock = threading.Lock()

    def __call__(
        self,
        now: PowerFlowSolution,
        watched: Bools,
        relinearised: Bools,
        elasticity: Floats,
        with_cost: bool,
    ) -> Floats:
        """Return the steps that meet the `watched` limits, as (snapshots, controls).

        A snapshot marked `relinearised` gets sensitivities at its own state, which cost far more.
        """
        bounds = self._power_flow.layout.bounds(now.conditions)
        lower, upper = ((bound - now.controls) / self._scale for bound in bounds)
        cost = self._cost_gradient(now, *bounds) if with_cost else np.zeros_like(now.controls)
        steps = np.empty_like(now.controls)
        together, alone = np.flatnonzero(~relinearised), np.flatnonzero(relinearised)[:, None]
        for group in filter(len, [together, *alone]):
            limits = self._linear_limits(now, group, watched[group], relinearised[group[0]])
            problem = StepProblem(elasticity[group], cost[group], lower[group], upper[group])
            found = np.empty_like(problem.cost)
            run_on_cores(
                solve_steps, len(group), SNAPSHOTS_WORTH_A_THREAD, limits, problem, ACCURACY, found
            )
            steps[group] = found
        return np.nan_to_num(steps, copy=False)

    def _linear_limits(
        self, now: PowerFlowSolution, group: Ints, watched: Bools, relinearised: bool
    ) -> LinearLimits:
        """Linearise the watched limits of some snapshots, each on the side that is nearer."""
        snapshot, limit = np.divmod(np.flatnonzero(watched), len(self._limits))
        if relinearised:
            sensitivity, lengths = self._sensitivities(
                self._power_flow.linearise(now.state[group[0]]), limit
            )
            rows: Ints = np.arange(len(limit))
        else:
            sensitivity, lengths, rows = self._shared_sensitivities(limit)
        bounds = limits_under(now.conditions, self._power_flow.layout, self._limits)
        values, lower, upper = (
            a[group[snapshot], limit] if a.ndim == 2 else a[limit]
            for a in (now.values, bounds.lower, bounds.upper)
        )
        above, below = values - upper, lower - values
        excess = np.maximum(above, below)
        margin = np.minimum(OVERSHOOT * excess.clip(0), -(above + below) / 2)
        return LinearLimits(
            sensitivity,
            lengths,
            starts=np.searchsorted(snapshot, np.arange(len(group) + 1)),
            rows=rows,
            signs=np.where(above >= below, 1.0, -1.0),
            room=-(excess + margin) * self._weight[limit],
        )

    def _cost_gradient(self, now: PowerFlowSolution, lower: Floats, upper: Floats) -> Floats:
        """Return the cost's gradient. The slack's output is valued at the system's marginal cost.

        That is estimated from the units that are at neither of their limits.
        """
        layout, active = self._power_flow.layout, self._power_flow.layout.active
        sensitivity, _, rows = self._shared_sensitivities(np.arange(len(layout.slack_buses)))
        slack_relief = -sensitivity[rows].sum(axis=0)  # how far each control lowers the slacks
        p = now.controls[:, active]
        marginal = now.conditions.costs.of_units(layout.units).marginal(p)
        gradient = np.zeros_like(now.controls)
        gradient[:, active] = marginal * self._scale[active]
        free = 1e-6 + (np.minimum(p - lower[..., active], upper[..., active] - p) > 1e-5)
        system_lambda = (free * gradient[:, active]) @ slack_relief[active]
        system_lambda /= free @ slack_relief[active] ** 2 + 1e-30
        gradient -= system_lambda[:, None] * slack_relief
        mean_marginal = np.abs(marginal).sum(axis=1) / max(p.shape[1], 1)
        unit = np.maximum(np.abs(system_lambda), mean_marginal)[:, None] + 1e-9
        return np.asarray(COST_WEIGHT * gradient / unit)

    def _sensitivities(self, at: LinearisationPoint, limit: Ints) -> tuple[Floats, Floats]:
        weights = np.diag(self._weight[limit])
        rows = self._power_flow.sensitivities(at, take(self._limits, limit), weights) * self._scale
        return rows.astype(np.float32), np.einsum("ij,ij->i", rows, rows)

    def _shared_sensitivities(self, limit: Ints) -> tuple[Floats, Floats, Ints]:
        """Return the mean state's matrix, its rows' squared lengths, and the rows of `limit`."""
        with self._lock:
            new = np.unique(limit[self._row_of_limit[limit] < 0])
            for first in range(0, len(new), 512):
                some = new[first : first + 512]
                rows, lengths = self._sensitivities(self._mean, some)
                self._row_of_limit[some] = len(self._sensitivity) + np.arange(len(some))
                self._sensitivity = np.vstack([self._sensitivity, rows])
                self._lengths = np.append(self._lengths, lengths)
            return self._sensitivity, self._lengths, self._row_of_limit[limit]
