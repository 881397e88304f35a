"""How good a model is, on snapshots and labels that training never saw."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from opfcore.arrays import Floats, Ints, take
from opfcore.dispatch.builder import DispatchBuilder
from opfcore.dispatch.exact import ExactDispatcher
from opfcore.dispatch.model import Model
from opfcore.dispatch.options import Options
from opfcore.dispatch.repair import POWER_FLOW_TOLERANCE
from opfcore.dispatch.result import Dispatch
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.learning.labels import Labels
from opfcore.learning.pseudo_labels import PseudoLabels
from opfcore.learning.pseudo_prices import priced_flow
from opfcore.powerflow.completion import Completion
from opfcore.powerflow.controls import ControlLayout, conventional_bus_types
from opfcore.powerflow.monitored import outputs
from opfcore.powerflow.power_flow import PowerFlow, PowerFlowSolution
from opfcore.problem.check import check
from opfcore.problem.conditions import Conditions
from opfcore.problem.contingencies import Security
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.status import MODEL_STATUSES, WITHOUT_SOLVER, Status
from opfcore.solvers.catalog import solver_kind
from opfcore.solvers.names import SolverName

WARM_UP, FINISHED = 48, 24  # snapshots: to load the kernels, and for the solver to finish

_Flows = Iterator[tuple[ControlLayout, Ints, PowerFlowSolution]]


def evaluate(
    model: Model,
    held_out: Labels,
    others: Snapshots,
    solver: SolverName = "auto",
    security: Security | None = None,
) -> dict[str, float]:
    """Return the figures of raw and of certified answers, without those that have no data.

    Some of the `others` are answered first, to load the kernels and start the cache of
    sensitivities. So the snapshots that are timed have warmed nothing. With `security`, the
    labels are secure optima, and the timed answers are secured and checked.
    """
    snapshots = held_out.snapshots
    if not len(snapshots):
        return {"snapshots": 0.0}
    model.answer(others[:WARM_UP], fallback=False)
    if solver_kind(solver).batched:  # the labels may have been made elsewhere
        ExactDispatcher(model.grid, Options(solver)).answer(others[:0])
    dispatch, ms = _timed(lambda: model.answer(snapshots, solver=solver, security=security))
    raw, raw_ms = _timed(lambda: model.answer(snapshots, raw=True))
    figures = {f"raw_{name}": value for name, value in raw_figures(raw, held_out).items()}
    figures |= {f"share_{status}": np.mean(dispatch.status == status) for status in MODEL_STATUSES}
    speedup = 1e3 * held_out.solve_seconds / ms
    secured = secure_figures(dispatch, held_out) if security else {}
    # With no solver behind it, repair goes on for longer. That is what the gate judges.
    if not np.isin(dispatch.status, WITHOUT_SOLVER).all():
        dispatch = model.answer(snapshots, fallback=False)
    if watched := model.inference_state.watched:
        figures["watched_pairs"] = len(watched.pairs)
    figures |= price_figures(model, held_out, solver)
    figures |= (
        certified_figures(dispatch, held_out)
        | secured
        | {
            "raw_ms_per_snapshot": raw_ms,
            "ms_per_snapshot": ms,
            "solver_ms_per_snapshot": 1e3 * held_out.solve_seconds,
            "speedup": speedup,
            f"speedup_over_{held_out.solver or 'ipopt'}": speedup,
            "snapshots": len(snapshots),
        }
    )
    return {name: float(value) for name, value in figures.items()}


def certified_figures(dispatch: Dispatch, held_out: Labels) -> dict[str, float]:
    """Return the share that was certified without a solver, and the quality of those answers."""
    fast = np.isin(dispatch.status, WITHOUT_SOLVER)
    figures = {"certified_share": fast.mean()}
    if fast.any():
        gap = gap_percent(dispatch.cost, held_out.optima.cost)[fast]
        figures |= {"gap_mean_pct": gap.mean(), "gap_worst_pct": gap.max()}
        figures |= {"violation_mean_pu": dispatch.max_violation_pu[fast].mean()}
    return {name: float(value) for name, value in figures.items()}


def secure_figures(dispatch: Dispatch, held_out: Labels) -> dict[str, float]:
    """Return the share that was secured without a solver, of those that can be, and its gap.

    An answer that is not secure may be cheaper than its label, and so has no gap that counts.
    """
    labels, securing = held_out.optima, held_out.optima.securing
    if securing is None or dispatch.secure is None:
        return {}
    figures = {
        "securable_share": securing.secure.mean(),
        "security_cost_pct": gap_percent(labels.cost, securing.plain_cost).mean(),
    }
    fast = np.isin(dispatch.status, WITHOUT_SOLVER) & dispatch.secure & securing.secure
    if securing.secure.any():
        figures["secure_share"] = fast.sum() / securing.secure.sum()
    if fast.any():
        gap = gap_percent(dispatch.cost, labels.cost)[fast]
        figures |= {"gap_mean_pct": gap.mean(), "gap_worst_pct": gap.max()}
    return {name: float(value) for name, value in figures.items()}


def price_figures(model: Model, held_out: Labels, solver: SolverName) -> dict[str, float]:
    """Compare the network's prices with the solver's, and count the iterations that it saves."""
    snapshots, optima, grid = held_out.snapshots, held_out.optima, model.grid
    if (predicted := model.predicted_prices(snapshots)) is None:
        return {}
    conditions = Conditions.of(grid, snapshots)
    units = snapshots.posed_on(grid).generators.in_service
    predicted = predicted[:, units[grid.with_every_unit.generators.in_service]]
    nodal = optima.multipliers.p_balance[:, conditions.grid.generators.bus] / grid.base_mva
    # A unit that is off answers no price, so nothing has taught the network its own.
    error = np.abs(predicted - nodal)[True if conditions.on is None else conditions.on]
    figures = {"price_error_mean": error.mean(), "price_error_p99": np.quantile(error, 0.99)}
    if solver_kind(solver).batched:
        finished = model.answer(snapshots[:FINISHED], solver=solver, prices=True)
        figures["iterations_from_model"] = finished.iterations.mean()
        figures["iterations_cold"] = optima.iterations[:FINISHED].mean()
    return {name: float(value) for name, value in figures.items()}


@interruptible()
def evaluate_ridge(grid: Grid, targets: PseudoLabels, held_out: Labels) -> dict[str, float]:
    """Return the raw figures of ridge regression followed by a power flow: the baseline."""
    builder = DispatchBuilder(grid, held_out.snapshots)
    conditions = builder.conditions(slice(None))
    solving = _ridge_flows if targets.softness is None else _priced_ridge_flows
    for layout, rows, solved in solving(grid, targets, conditions):
        good = take(solved, solved.converged)
        point = Completion(layout)(good)
        builder.keep_unchecked(rows[solved.converged], good.conditions, point, good.mismatch)
    return {f"ridge_{k}": v for k, v in raw_figures(builder.finish(), held_out).items()}


def _ridge_flows(grid: Grid, targets: PseudoLabels, conditions: Conditions) -> _Flows:
    layout = ControlLayout(grid.live, conventional_bus_types(grid.live))
    flow, controls = PowerFlow(layout), targets.ridge.predict(conditions, layout)
    mean = flow.linearise(targets.mean_state)
    solved = flow.solve(controls, conditions, mean, outputs(layout), POWER_FLOW_TOLERANCE)
    yield layout, np.arange(len(conditions)), solved


def _priced_ridge_flows(grid: Grid, targets: PseudoLabels, conditions: Conditions) -> _Flows:
    priced = priced_flow(grid, targets)
    layout, market = priced.flow.layout, priced.merit_order(conditions)
    predicted = targets.ridge(market.inputs.numpy())
    for rows, solved in priced(
        conditions, market, predicted, outputs(layout), POWER_FLOW_TOLERANCE
    ):
        yield layout, rows, solved


def raw_figures(dispatch: Dispatch, held_out: Labels) -> dict[str, float]:
    """Return the paper's measures of unchecked answers, over those that have a power flow.

    The paper's l_v takes flows squared, in p.u.². `lv_max` is the mean over snapshots of each
    one's worst, `lv_worst` the worst of all, and `violation_*` are the same in plain p.u.
    """
    grid, good = dispatch.grid, dispatch.status != Status.FAILED
    if not good.any():
        return {"converged_share": 0.0, "feasible_share": 0.0}
    in_play = held_out.snapshots.posed_on(grid).generators.in_service
    units, buses = np.ix_(good, in_play), np.ix_(good, grid.buses.in_service)
    conditions = Conditions.of(grid, held_out.snapshots[good])
    numbers = dispatch.p_mw[units], dispatch.q_mvar[units], dispatch.vm_pu[buses]
    b_shunt = dispatch.shunt_mvar[buses] / grid.base_mva / dispatch.vm_pu[buses].clip(1e-9) ** 2
    checked = check(
        conditions,
        *numbers,
        dispatch.va_deg[buses],
        b_shunt if conditions.has_shunt_range else None,
    )
    over = {kind: excess.clip(0) for kind, excess in checked.excess.items()}
    rating = np.nan_to_num(conditions.rating, posinf=0)
    lv = np.hstack([over["p"], over["q"], over["vm"], over["flow"] * (2 * rating + over["flow"])])
    gap = gap_percent(dispatch.cost, held_out.optima.cost)[good]
    load = np.hypot(conditions.p_load, conditions.q_load).sum(axis=1)
    unserved = checked.total_mismatch / load.clip(1e-9)
    figures = {
        "gap_mean_pct": gap.mean(),
        "gap_abs_mean_pct": np.abs(gap).mean(),
        "gap_worst_pct": np.abs(gap).max(),
        "lv_max": lv.max(axis=1).mean(),
        "lv_worst": lv.max(),
        "lv_mean": lv.mean(),
        "violation_mean_pu": checked.violation.mean(),
        "violation_worst_pu": checked.violation.max(),
        "feasible_share": checked.certified.sum() / len(good),
        "converged_share": good.mean(),
        "load_mismatch_pct": 100 * unserved.mean(),
    }
    return {name: float(value) for name, value in figures.items()}


def gap_percent(cost: Floats, optimum: Floats) -> Floats:
    """Return how much dearer than the optimum each dispatch is. A free optimum counts as 1."""
    return 100 * (cost - optimum) / np.maximum(np.abs(optimum), 1.0)


def _timed(answer: Callable[[], Dispatch]) -> tuple[Dispatch, float]:
    began = time.perf_counter()
    dispatch = answer()
    return dispatch, 1e3 * (time.perf_counter() - began) / len(dispatch.status)
