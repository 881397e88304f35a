"""The paper's Algorithm 1: ridge regression, clipping and a power flow for every sample."""

from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, join
from opfcore.cores import limit_thread_pools
from opfcore.errors import TrainingError
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.learning.labels import Labels
from opfcore.learning.ridge import Ridge, choose_strengths, fit_ridge
from opfcore.learning.settings import TrainingSettings
from opfcore.powerflow.controls import BusTypes, ControlLayout, conventional_bus_types
from opfcore.powerflow.monitored import FROM_FLOW, REACTIVE, TO_FLOW, monitor
from opfcore.powerflow.power_flow import LinearisationPoint, PowerFlow
from opfcore.problem.conditions import chunks, per_unit_loads
from opfcore.problem.snapshots import Snapshots

VALIDATION_SHARE = 0.2
TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class PseudoLabels:
    """Targets for every training sample. A labelled sample keeps the solver's."""

    roles: BusTypes
    ridge: Ridge
    controls: Floats  # (samples, controls)
    states: Floats  # (samples, 2 buses) for the paper's loss; no rows otherwise
    converged: Bools
    mean_state: Floats  # of the solver's labels
    typical_vm: Floats  # the mean pseudo voltage
    peak_loading: Floats  # by live branch: the highest squared flow over its squared rating
    errors: Floats  # ridge's mean l2 error in P, Q, V and θ on the validation labels

    def summary(self) -> dict[str, float]:
        """Return the figures worth logging."""
        errors = zip(("p", "q", "vm", "va"), self.errors, strict=True)
        return {
            "ridge_alpha_p": self.ridge.alpha_p,
            "ridge_alpha_v": self.ridge.alpha_v,
            "pseudo_converged_share": float(self.converged.mean()),
        } | {f"ridge_l2_{name}": float(error) for name, error in errors if np.isfinite(error)}


@interruptible()
def pseudo_label(
    grid: Grid, train: Snapshots, labels: Labels, settings: TrainingSettings, seed: int
) -> PseudoLabels:
    """Predict controls for all of `train`, of which `labels` are some, and solve their flows."""
    limit_thread_pools()
    live, optima, paper = grid.live, labels.optima, settings.preset == "paper"
    roles = conventional_bus_types(live)
    layout = ControlLayout(live, roles)
    flow = PowerFlow(layout)
    known_states = np.hstack([optima.va, optima.vm])
    linearisation = flow.linearise(known_states.mean(axis=0), fast_decoupled=paper)
    known_loads = np.hstack(per_unit_loads(grid, labels.snapshots))
    known = layout.pick(optima.p, optima.q, optima.vm)

    order = np.random.default_rng(seed).permutation(len(labels))
    checked = max(1, round(VALIDATION_SHARE * len(labels)))
    alphas = choose_strengths(known_loads[order], known[order], layout, checked)
    trial = fit_ridge(
        known_loads[order[checked:]], known[order[checked:]], len(layout.units), alphas
    )
    rows = order[:checked]
    errors = _errors(flow, linearisation, trial, known_loads[rows], known[rows], known_states[rows])
    ridge = fit_ridge(known_loads, known, len(layout.units), alphas)

    branches = np.arange(len(live.branches.rating))
    ends = join([monitor(FROM_FLOW, branches), monitor(TO_FLOW, branches)])
    controls = np.empty((len(train), layout.count), np.float32)
    states = np.empty((len(train) if paper else 0, 2 * live.bus_count), np.float32)
    converged = np.empty(len(train), bool)
    peak, vm_sum = np.zeros(len(ends)), np.zeros(live.bus_count)
    for part in chunks(len(train), live.bus_count):
        p_load, q_load = per_unit_loads(grid, train[part])
        guess = ridge.predict(np.hstack([p_load, q_load]), layout)
        labelled = (part.start <= labels.rows) & (labels.rows < part.stop)
        guess[labels.rows[labelled] - part.start] = known[labelled]
        solution = flow.solve(guess, p_load, q_load, linearisation, ends, TOLERANCE)
        good = solution.converged
        controls[part], converged[part] = guess, good
        if paper:
            states[part] = np.where(good[:, None], solution.state, linearisation.state)
        peak = np.maximum(peak, solution.values[good].max(axis=0, initial=0))
        vm_sum += solution.state[good, live.bus_count :].sum(axis=0)
    if not converged.any():
        raise TrainingError(f"{grid.name}: the power flow converges for no pseudo-label.")
    loading = (peak.reshape(2, -1).max(axis=0) / live.branches.rating) ** 2
    typical_vm = vm_sum / converged.sum()
    return PseudoLabels(
        roles, ridge, controls, states, converged, linearisation.state, typical_vm, loading, errors
    )


def _errors(
    flow: PowerFlow,
    linearisation: LinearisationPoint,
    ridge: Ridge,
    loads: Floats,
    controls: Floats,
    states: Floats,
) -> Floats:
    layout = flow.controls
    held = monitor(REACTIVE, layout.voltage_buses)
    p_load, q_load = np.hsplit(loads, 2)
    guess = ridge.predict(loads, layout)
    found = flow.solve(guess, p_load, q_load, linearisation, held, TOLERANCE)
    true = flow.solve(controls, p_load, q_load, linearisation, held, TOLERANCE, states)
    good = found.converged & true.converged
    if not good.any():
        return np.full(4, np.nan)
    error = (guess - controls)[good]
    q_error = np.hstack([(found.values - true.values)[good], error[:, layout.reactive]])
    va_error, vm_error = np.hsplit((found.state - true.state)[good], 2)
    parts = error[:, layout.active], q_error, vm_error, va_error
    return np.array([np.linalg.norm(part, axis=1).mean() for part in parts])
