"""IPOPT, built once for a grid and called for each snapshot."""

import os
import threading
import time
from functools import cache, cached_property
from typing import Any, ClassVar

import casadi
import numpy as np

from opfcore.arrays import join, take
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.kernels.threads import stop_if_abandoned
from opfcore.problem.conditions import Conditions
from opfcore.problem.solution import Solution, Start
from opfcore.solvers.ipopt import vectors
from opfcore.solvers.ipopt.programme import build_programme, structure_of

# A warm solve that works needs 10 to 30 iterations, and one that fails would go on for hundreds.
WARM_ITERATIONS = 60
COLD_ITERATIONS = 300
# A time-out cannot interrupt IPOPT, so it gets its own. Only a stalled factorisation reaches it.
SECONDS_PER_BUS = 0.02
MIN_SECONDS = 60.0
MAX_INSTANCES = 3  # a day has few sets of outages, and a chain goes to and fro among them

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
    """The `Solver` that takes one snapshot at a time.

    CasADi swallows interrupts, so every method that calls it is `interruptible`.
    """

    name: ClassVar[str] = "ipopt"
    batched: ClassVar[bool] = False

    @interruptible()
    def __init__(self, grid: Grid) -> None:
        _load_on_one_thread()
        self._instances: dict[str, _Instance] = {}  # the one that was used last comes last

    def solve(
        self, conditions: Conditions, start: Start | None = None, hurried: bool = False
    ) -> Solution:
        """Solve each snapshot: cold, or warm from `start`, which has one row or one a snapshot."""
        found: list[Solution] = []
        for row in range(len(conditions)):
            snapshot = conditions[row]
            own_start = start and take(start, min(row, len(start.point.p) - 1))
            with _one_at_a_time:
                stop_if_abandoned()
                found.append(self._instance(snapshot).solve(snapshot, own_start))
        return found[0] if len(found) == 1 else join(found)

    def _instance(self, snapshot: Conditions) -> "_Instance":
        structure, kept = structure_of(snapshot), self._instances
        kept[structure] = kept.pop(structure) if structure in kept else _Instance(snapshot)
        if len(kept) > MAX_INSTANCES:
            del kept[next(iter(kept))]
        return kept[structure]


class _Instance:
    """CasADi's solvers for one set of closed and rated branches, which are slow to build."""

    @interruptible()
    def __init__(self, snapshot: Conditions) -> None:
        self._programme = build_programme(snapshot)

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

    @interruptible()
    def solve(self, snapshot: Conditions, start: Start | None) -> Solution:
        programme, solver = self._programme, self._warm if start else self._cold
        problem = vectors.bounds_and_parameters(programme, snapshot)
        guess = (
            vectors.warm_guess(programme, snapshot.costs, start)
            if start
            else vectors.cold_guess(programme, problem)
        )
        began = time.perf_counter()
        if all((problem[f"lb{kind}"] <= problem[f"ub{kind}"]).all() for kind in "xg"):
            result, stats = solver(**problem, **guess), solver.stats()
            x, *multipliers = (result[name].full().T for name in ("x", "lam_x", "lam_g"))
        else:  # CasADi would raise, and the other snapshots would be lost
            stats = {"success": False, "return_status": "Crossed_Limits", "iter_count": 0}
            x, *multipliers = (np.zeros((1, len(problem[name]))) for name in ("lbx", "lbx", "lbg"))
        seconds = time.perf_counter() - began
        point = vectors.read_point(programme, x)
        return Solution(
            point,
            vectors.read_multipliers(programme, *multipliers),
            solved=np.array([stats["success"]]),
            return_status=np.array([stats["return_status"]]),
            cost=snapshot.cost(point.p),
            seconds=np.array([seconds]),
            iterations=np.array([stats["iter_count"]]),
            solver=np.array([Ipopt.name]),
        )

    def _build(self, options: dict[str, Any], derivatives: dict[str, Any]) -> Any:
        seconds = max(MIN_SECONDS, SECONDS_PER_BUS * self._programme.grid.bus_count)
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
        ipopt = _OPTIONS | options | {"max_wall_time": seconds}
        settings: dict[str, Any] = quiet | derivatives | {"no_nlp_grad": True, "ipopt": ipopt}
        return casadi.nlpsol("opf", "ipopt", self._programme.expressions, settings)
