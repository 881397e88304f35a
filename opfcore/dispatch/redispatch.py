"""Repair for the price network: redispatch by the offers until the power flow meets every limit."""

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, take
from opfcore.dispatch.outage_rows import OutageWatcher
from opfcore.dispatch.redispatch_step import redispatch_step
from opfcore.dispatch.repair import POWER_FLOW_TOLERANCE, REPAIR_TOLERANCE
from opfcore.powerflow.monitored import Monitored, limits_under, power_equivalent
from opfcore.powerflow.power_flow import PowerFlowSolution
from opfcore.powerflow.regulated_flow import RegulatedPowerFlow
from opfcore.problem.conditions import Conditions

# By round. With less weight on cost the steps shorten, and so does what their linear model misses.
COST_WEIGHTS = (1.0, 0.3, 0.1, 0.03, 0.01, 0.0, 0.0, 0.0)
MAX_WATCHED = 8  # new voltages and angles a round, and as many flows
AT_RATING, NEAR_RATING = 0.98, 0.85  # once a flow is at its rating, those near theirs are watched
WATCH_MARGIN = 0.01  # p.u. of power, beside the size of the worst violation
OUT_OF_MERIT = 1 / 3  # of the price: a spread that losses do not explain


class Redispatcher:
    """Rounds of a quadratic programme and a power flow, on one topology."""

    def __init__(
        self,
        power_flow: RegulatedPowerFlow,
        limits: Monitored,
        outages: OutageWatcher | None = None,
    ) -> None:
        self._power_flow, self._limits, self._outages = power_flow, limits, outages

    def repair(self, solved: PowerFlowSolution, patient: bool = True) -> tuple[Bools, Bools]:
        """Improve converged power flows that monitor `limits`, in place, and none for the worse.

        Return which are feasible now, and which have moved. If `patient`, a snapshot whose watched
        outages cannot be made safe is repaired without them.
        """
        feasible, moved = self._redispatch(solved, self._outages)
        if patient and self._outages and len(left := np.flatnonzero(~feasible)):
            some = take(solved, left)
            feasible[left], moved[left] = self._redispatch(some, None)
            _copy(some, np.arange(len(left)), solved, left)
        return feasible, moved

    def _redispatch(
        self, solved: PowerFlowSolution, outages: OutageWatcher | None
    ) -> tuple[Bools, Bools]:
        flow, layout = self._power_flow, self._power_flow.layout
        bounds = limits_under(solved.conditions, layout, self._limits)
        worst = bounds.excess(solved.values).max(axis=1, initial=-np.inf)
        after = outages.worst(np.arange(len(worst)), solved) if outages else np.zeros(len(worst))
        feasible = np.maximum(worst, after) <= REPAIR_TOLERANCE
        moved, p = np.zeros_like(feasible), solved.controls[:, layout.active]
        rows = np.flatnonzero((~feasible | _out_of_merit(solved.conditions, p)) & (after < np.inf))
        to_beat = np.where(feasible, solved.conditions.cost(p), np.inf)
        now, watched = take(solved, rows), np.zeros((len(rows), len(bounds)), bool)
        bounds = limits_under(now.conditions, layout, self._limits)
        excess = bounds.excess(now.values)
        for cost_weight in COST_WEIGHTS:
            if not len(rows):
                break
            watched |= self._near(now.values, excess)
            pairs = outages.rows(rows) if outages else None
            step = redispatch_step(flow, now, bounds, watched, cost_weight, pairs)
            controls = np.clip(now.controls + step, *layout.bounds(now.conditions))
            given = controls, now.conditions, self._limits, POWER_FLOW_TOLERANCE, now.state
            now = flow.solve_from(*given, earlier=now.controls)
            excess = bounds.excess(now.values)
            after = outages.worst(rows, now) if outages else np.zeros(len(rows))
            done = now.converged & (np.maximum(excess.max(axis=1), after) <= REPAIR_TOLERANCE)
            kept = done & (now.conditions.cost(now.controls[:, layout.active]) < to_beat[rows])
            feasible[rows[kept]] = moved[rows[kept]] = True
            _copy(now, kept, solved, rows[kept])
            if not (going := now.converged & ~done & (after < np.inf)).all():
                rows, watched, excess = rows[going], watched[going], excess[going]
                now = take(now, going)
                bounds = limits_under(now.conditions, layout, self._limits)
        return feasible, moved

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


def _copy(
    source: PowerFlowSolution, rows: Ints | Bools, target: PowerFlowSolution, to: Ints
) -> None:
    for name in ("controls", "state", "values", "mismatch"):
        getattr(target, name)[to] = getattr(source, name)[rows]


def _out_of_merit(conditions: Conditions, p: Floats) -> Bools:
    """Say where a dear unit runs while a far cheaper one has room.

    The network then expects congestion, and its margin for it is costly, or wrong.
    """
    costs, move = conditions.costs, 0.01
    dearest = costs.marginal(p - move).max(
        axis=1, where=p - move > conditions.p_min, initial=-np.inf
    )
    cheapest = costs.marginal(p + move).min(
        axis=1, where=p + move < conditions.p_max, initial=np.inf
    )
    return np.asarray(dearest - cheapest > OUT_OF_MERIT * np.abs(dearest))
