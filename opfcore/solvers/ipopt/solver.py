"""IPOPT, built once for a grid and called for each snapshot."""

import os
import threading
import time
from dataclasses import dataclass, fields
from functools import cache, cached_property
from typing import Any

import casadi
import numpy as np

from opfcore.arrays import Bools, Floats, Ints, Texts
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.solvers.ipopt.programme import build_programme

# A warm solve that works needs 10 to 30 iterations, and one that fails would go on for hundreds.
WARM_ITERATIONS = 60
COLD_ITERATIONS = 300
# A time-out cannot interrupt IPOPT, so it gets its own. Only a stalled factorisation reaches it.
SECONDS_PER_BUS = 0.02
MIN_SECONDS = 60.0

_OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-6, "constr_viol_tol": 1e-7}
_WARM_OPTIONS = {
    "max_iter": WARM_ITERATIONS,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-4,
    "warm_start_slack_bound_push": 1e-4,
    "warm_start_mult_bound_push": 1e-4,
    "mu_strategy": "adaptive",
    # A warm start that needs the restoration phase is better given up, and tried cold.
    "max_resto_iter": 0,
    # Minimum-degree ordering without scaling is a fifth faster. Cold starts keep the safe defaults.
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "min_refinement_steps": 0,
}

# IPOPT's linear solver, MUMPS, keeps global state, and servers call from several threads.
_one_at_a_time = threading.Lock()


@dataclass(frozen=True, eq=False)
class Start:
    """One point to start from, in p.u., with multipliers in IPOPT's own layout."""

    p: Floats
    q: Floats
    vm: Floats
    va: Floats
    bound_multipliers: Floats
    constraint_multipliers: Floats


@dataclass(frozen=True, eq=False)
class Optima:
    """IPOPT's answers on a live grid, in p.u. Every array has one row a snapshot.

    A price is a limit's multiplier, in cost an hour for each p.u. or radian of the limit.
    """

    solved: Bools
    outcome: Texts  # IPOPT's own word
    seconds: Floats
    iterations: Ints
    cost: Floats
    p: Floats
    q: Floats
    vm: Floats
    va: Floats
    energy_price: Floats  # by bus
    p_price: Floats  # by unit, positive at the upper limit and negative at the lower
    q_price: Floats
    vm_price: Floats
    flow_price: Floats  # by branch, both ends together
    angle_price: Floats
    bound_multipliers: Floats
    constraint_multipliers: Floats

    def mean_start(self) -> Start:
        """Return the mean of the rows, as a point to start from."""
        return Start(*(getattr(self, field.name).mean(axis=0) for field in fields(Start)))


@cache
def _load_on_one_thread() -> None:
    """Load IPOPT so that its own BLAS starts no threads: they only spin, and we run one a core."""
    before = os.environ.get("OPENBLAS_NUM_THREADS")
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        casadi.has_nlpsol("ipopt")
    finally:
        if before is None:
            del os.environ["OPENBLAS_NUM_THREADS"]
        else:
            os.environ["OPENBLAS_NUM_THREADS"] = before


class Ipopt:
    """The conventional solver for one live grid.

    CasADi swallows interrupts, so every method that calls it is `interruptible`.
    """

    @interruptible()
    def __init__(self, grid: Grid) -> None:
        _load_on_one_thread()
        self.grid = grid
        self._problem = build_programme(grid)

    @cached_property
    @interruptible()
    def _warm(self) -> Any:
        return self._build(_WARM_OPTIONS, {})

    @cached_property
    @interruptible()
    def _cold(self) -> Any:
        # Differentiating is most of the building, so the two solvers share their derivatives.
        names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
        shared = {option: self._warm.get_function(name) for option, name in names.items()}
        return self._build({"max_iter": COLD_ITERATIONS}, shared)

    def solve(
        self,
        p_load: Floats,
        q_load: Floats,
        start: Start | None = None,
        *,
        retry_cold: bool = False,
    ) -> Optima:
        """Solve one snapshot, loads in p.u. by bus: warm from `start`, or cold.

        A warm failure proves nothing, so ask for `retry_cold` before calling a snapshot hopeless.
        """
        loads = np.concatenate([p_load, q_load])
        with _one_at_a_time:
            if start is not None:
                found = self._run(self._warm, loads, self._warm_guess(start))
                if found.solved[0] or not retry_cold:
                    return found
            return self._run(self._cold, loads, self._flat_guess())

    @interruptible()
    def _run(self, solver: Any, loads: Floats, guess: dict[str, Floats]) -> Optima:
        x, g = self._problem.variables, self._problem.constraints
        began = time.perf_counter()
        result = solver(p=loads, lbx=x.lower, ubx=x.upper, lbg=g.lower, ubg=g.upper, **guess)
        return self._read(result, solver.stats(), time.perf_counter() - began)

    def _build(self, options: dict[str, Any], derivatives: dict[str, Any]) -> Any:
        seconds = max(MIN_SECONDS, SECONDS_PER_BUS * self.grid.bus_count)
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        ipopt = _OPTIONS | options | {"max_wall_time": seconds}
        settings: dict[str, Any] = quiet | derivatives | {"no_nlp_grad": True, "ipopt": ipopt}
        return casadi.nlpsol("opf", "ipopt", self._problem.programme, settings)

    def _flat_guess(self) -> dict[str, Floats]:
        x, buses = self._problem.variables, self.grid.buses
        bounded = np.isfinite(x.lower) & np.isfinite(x.upper)
        point = np.clip(np.zeros(len(bounded)), x.lower, x.upper)
        point[bounded] = (x.lower[bounded] + x.upper[bounded]) / 2
        point[x.span["va"]] = buses.va
        point[x.span["vm"]] = np.clip(1.0, buses.vm_min, buses.vm_max)
        return {"x0": point}

    def _warm_guess(self, start: Start) -> dict[str, Floats]:
        costs, piecewise = self.grid.costs, self._problem.piecewise
        lines = (start.p[:, None] * costs.slopes + costs.intercepts)[piecewise].max(axis=1)
        line_cost = lines / self._problem.line_cost_unit
        return {
            "x0": np.concatenate([start.va, start.vm, start.p, start.q, line_cost]),
            "lam_x0": start.bound_multipliers,
            "lam_g0": start.constraint_multipliers,
        }

    def _read(self, result: dict[str, Any], stats: dict[str, Any], seconds: float) -> Optima:
        problem, rating = self._problem, self.grid.branches.rating
        x, g = problem.variables.span, problem.constraints.span
        point, bounds, constraints = (result[name].full().T for name in ("x", "lam_x", "lam_g"))
        flow_price, angle_price = np.zeros((2, 1, len(rating)))
        on_squares = constraints[:, g["from_flow"]] + constraints[:, g["to_flow"]]
        flow_price[:, problem.rated] = on_squares * 2 * rating[problem.rated]
        angle_price[:, problem.angle_limited] = constraints[:, g["angle"]]
        return Optima(
            solved=np.array([stats["success"]]),
            outcome=np.array([stats["return_status"]]),
            seconds=np.array([seconds]),
            iterations=np.array([stats["iter_count"]]),
            cost=self.grid.costs.total(point[:, x["p"]]),
            p=point[:, x["p"]],
            q=point[:, x["q"]],
            vm=point[:, x["vm"]],
            va=point[:, x["va"]],
            energy_price=constraints[:, g["p_balance"]],
            p_price=bounds[:, x["p"]],
            q_price=bounds[:, x["q"]],
            vm_price=bounds[:, x["vm"]],
            flow_price=flow_price,
            angle_price=angle_price,
            bound_multipliers=bounds,
            constraint_multipliers=constraints,
        )
