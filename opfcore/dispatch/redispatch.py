"""Repair for the price network: redispatch by the offers until the power flow meets every limit."""

import numpy as np

from opfcore.arrays import Bools, Floats, take
from opfcore.dispatch.redispatch_step import redispatch_step
from opfcore.dispatch.repair import POWER_FLOW_TOLERANCE, REPAIR_TOLERANCE
from opfcore.powerflow.monitored import Monitored, limits_under, power_equivalent
from opfcore.powerflow.power_flow import PowerFlowSolution
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow

# By round. With less weight on cost the steps shorten, and so does what their linear model misses.
COST_WEIGHTS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.0, 0.0, 0.0)
MAX_WATCHED = 8  # new voltages and angles a round, and as many flows
AT_RATING, NEAR_RATING = 0.98, 0.85  # once a flow is at its rating, those near theirs are watched
WATCH_MARGIN = 0.01  # p.u. of power, beside the size of the worst violation


class Redispatcher:
    """Rounds of a quadratic programme and a power flow, on one topology."""

    def __init__(self, power_flow: RegulatedPowerFlow, limits: Monitored) -> None:
        self._power_flow, self._limits = power_flow, limits

    def repair(self, solved: PowerFlowSolution, patient: bool = True) -> tuple[Bools, Bools]:
        """Make converged power flows that monitor `limits` feasible, in place, where it can.

        Return which are feasible now, and which were not before. More patience would not pay.
        """
        flow, layout = self._power_flow, self._power_flow.layout
        bounds = limits_under(solved.conditions, layout, self._limits)
        feasible = bounds.excess(solved.values).max(axis=1, initial=-np.inf) <= REPAIR_TOLERANCE
        violated, rows = ~feasible, np.flatnonzero(~feasible)
        now, watched = take(solved, rows), np.zeros((len(rows), len(bounds)), bool)
        bounds = limits_under(now.conditions, layout, self._limits)
        excess = bounds.excess(now.values)
        for cost_weight in COST_WEIGHTS:
            if not len(rows):
                break
            watched |= self._near(now.values, excess)
            step = redispatch_step(flow, now, bounds, watched, cost_weight)
            controls = np.clip(now.controls + step, *layout.bounds(now.conditions))
            given = controls, now.conditions, self._limits, POWER_FLOW_TOLERANCE, now.state
            now = flow.solve_from(*given, earlier=now.controls)
            excess = bounds.excess(now.values)
            done = now.converged & (excess.max(axis=1) <= REPAIR_TOLERANCE)
            feasible[rows[done]] = True
            for name in ("controls", "state", "values", "mismatch"):
                getattr(solved, name)[rows[done]] = getattr(now, name)[done]
            if not (going := now.converged & ~done).all():
                rows, now, watched, excess = (
                    rows[going],
                    take(now, going),
                    watched[going],
                    excess[going],
                )
                bounds = limits_under(now.conditions, layout, self._limits)
        return feasible, violated

    def _near(self, values: Floats, excess: Floats) -> Bools:
        """Return the limits that a step may break. Flows move far further than voltages do."""
        is_flow, near = self._limits.is_flow, np.zeros(excess.shape, bool)
        others, flows = np.flatnonzero(~is_flow), np.flatnonzero(is_flow)
        weighted = excess[:, others] * power_equivalent(self._limits)[others]
        beyond = weighted + WATCH_MARGIN + weighted.max(axis=1, keepdims=True, initial=0)
        loading = values[:, flows] / (values[:, flows] - excess[:, flows]).clip(1e-9)
        congested = loading.max(axis=1, keepdims=True, initial=0) > AT_RATING
        for columns, score in ((others, beyond), (flows, congested * (loading - NEAR_RATING))):
            count = min(MAX_WATCHED, len(columns))
            nearest = np.argpartition(-score, count - 1, axis=1)[:, :count]
            np.put_along_axis(near, columns[nearest], np.take_along_axis(score, nearest, 1) > 0, 1)
        return near
