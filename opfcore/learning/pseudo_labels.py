"""The paper's Algorithm 1: ridge regression, clipping and a power flow for every sample."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from opfcore.arrays import Bools, Floats, Ints, join
from opfcore.cores import limit_thread_pools
from opfcore.errors import TrainingError
from opfcore.grid.model import Grid
from opfcore.interrupts import interruptible
from opfcore.learning.labels import Labels
from opfcore.learning.ridge import Ridge, choose_strengths, fit_ridge
from opfcore.powerflow.controls import BusTypes, ControlLayout, conventional_bus_types
from opfcore.powerflow.monitored import FROM_FLOW, PV_Q, TO_FLOW, monitor
from opfcore.powerflow.power_flow import LinearisationPoint, PowerFlow, PowerFlowSolution
from opfcore.problem.conditions import Conditions, chunks
from opfcore.problem.snapshots import Snapshots
from opfcore.problem.solution import OperatingPoint

VALIDATION_SHARE = 0.2
TOLERANCE = 1e-5


@dataclass(frozen=True)
class PseudoLabelling:
    """What a preset asks of this stage."""

    # Chooses the controls to learn from the labels. With None they are the conventional ones.
    choose_bus_types: Callable[[Conditions, OperatingPoint], BusTypes] | None = None
    fast_decoupled: bool = False
    keeps_states: bool = False


@dataclass(frozen=True, eq=False)
class PseudoLabels:
    """Targets for every training sample. A labelled sample keeps the solver's.

    `controls` are those that training learns. The ridge, the power flows and all that follows from
    them use the conventional controls, as in the paper, so they are the same under every preset.
    """

    bus_types: BusTypes  # of `controls`
    controls: Floats  # (samples, controls)
    ridge: Ridge
    states: Floats  # (samples, 2 buses) if the preset keeps them; no rows otherwise
    converged: Bools
    mean_state: Floats  # of the solver's labels
    typical_vm: Floats  # the mean pseudo voltage
    peak_loading: Floats  # by live branch: the highest squared flow over its squared rating
    errors: Floats  # ridge's mean l2 error in P, Q, V and θ on the validation labels
    # Where units come and go, `controls` are the price network's outputs, which rest on these.
    typical_price: float | None = None
    softness: Floats | None = None

    def summary(self) -> dict[str, float]:
        """Return the figures worth logging."""
        errors = zip(("p", "q", "vm", "va"), self.errors, strict=True)
        return {
            "ridge_alpha_p": self.ridge.alpha_p,
            "ridge_alpha_v": self.ridge.alpha_v,
            "pseudo_converged_share": float(self.converged.mean()),
        } | {f"ridge_l2_{name}": float(error) for name, error in errors if np.isfinite(error)}


class FlowTally:
    """What later stages need from the pseudo-labels' power flows, which monitor `ends`."""

    def __init__(self, live: Grid) -> None:
        branches = np.arange(len(live.branches.number))
        self.ends = join([monitor(FROM_FLOW, branches), monitor(TO_FLOW, branches)])
        self.peak_loading = np.zeros(len(branches))
        self._name, self._vm_sum, self._converged = live.name, np.zeros(live.bus_count), 0

    def add(self, found: PowerFlowSolution) -> None:
        """Count those that converged."""
        good = found.converged
        loading = np.maximum(*np.hsplit(found.values, 2)) / found.conditions.rating
        peak = loading.max(axis=0, initial=0, where=good[:, None])
        self.peak_loading = np.maximum(self.peak_loading, peak**2)
        self._vm_sum += found.state[good, len(self._vm_sum) :].sum(axis=0)
        self._converged += int(good.sum())

    def typical_vm(self) -> Floats:
        """Return the mean voltage."""
        if not self._converged:
            raise TrainingError(f"{self._name}: the power flow converges for no pseudo-label.")
        return self._vm_sum / self._converged


@interruptible()
def pseudo_label(
    grid: Grid, train: Snapshots, labels: Labels, wanted: PseudoLabelling, seed: int
) -> PseudoLabels:
    """Predict controls for all of `train`, of which `labels` are some, and solve their flows."""
    limit_thread_pools()
    live, optima, labelled = grid.live, labels.optima.point, Conditions.of(grid, labels.snapshots)
    flow = PowerFlow(ControlLayout(live, conventional_bus_types(live)))
    mean = flow.linearise(optima.state.mean(axis=0), fast_decoupled=wanted.fast_decoupled)
    strengths, errors = _validate(flow, mean, labelled, optima, seed)
    conventional = learned = _Regression(flow.layout, labels, labelled, strengths)
    if wanted.choose_bus_types:
        layout = ControlLayout(live, wanted.choose_bus_types(labelled, optima))
        learned = _Regression(layout, labels, labelled, strengths)

    tally = FlowTally(live)
    controls = np.empty((len(train), learned.layout.count), np.float32)
    states = np.empty((len(train) if wanted.keeps_states else 0, 2 * live.bus_count), np.float32)
    converged = np.empty(len(train), bool)
    for part in chunks(len(train), live.bus_count):
        conditions = Conditions.of(grid, train[part])
        found = flow.solve(
            conventional.controls(conditions, part), conditions, mean, tally.ends, TOLERANCE
        )
        controls[part] = (
            found.controls if learned is conventional else learned.controls(conditions, part)
        )
        converged[part] = good = found.converged
        if wanted.keeps_states:
            states[part] = np.where(good[:, None], found.state, mean.state)
        tally.add(found)
    return PseudoLabels(
        bus_types=learned.layout.bus_types,
        controls=controls,
        ridge=conventional.ridge,
        states=states,
        converged=converged,
        mean_state=mean.state,
        typical_vm=tally.typical_vm(),
        peak_loading=tally.peak_loading,
        errors=errors,
    )


def validation_split(labels: int, seed: int) -> list[Ints]:
    """Return the labels on which to check ridge, and those on which to fit it."""
    order = np.random.default_rng(seed).permutation(labels)
    return np.split(order, [max(1, round(VALIDATION_SHARE * labels))])


class _Regression:
    """Ridge regression from the labels, to one choice of controls."""

    def __init__(
        self,
        layout: ControlLayout,
        labels: Labels,
        labelled: Conditions,
        strengths: tuple[float, float],
    ) -> None:
        optima = labels.optima.point
        self.layout, self._rows = layout, labels.rows
        self._known = layout.pick(optima.p, optima.q, optima.vm)
        self.ridge = fit_ridge(labelled.loads, self._known, len(layout.units), strengths)

    def controls(self, conditions: Conditions, part: slice) -> Floats:
        """Return those of the samples in `part`, which are the solver's where there is a label."""
        controls = self.ridge.predict(conditions, self.layout)
        labelled = (part.start <= self._rows) & (self._rows < part.stop)
        controls[self._rows[labelled] - part.start] = self._known[labelled]
        return controls


def _validate(
    flow: PowerFlow,
    mean: LinearisationPoint,
    labelled: Conditions,
    optima: OperatingPoint,
    seed: int,
) -> tuple[tuple[float, float], Floats]:
    """Choose ridge's strengths on a split of the labels. Return them, and its errors there."""
    layout = flow.layout
    known = layout.pick(optima.p, optima.q, optima.vm)
    checked, fitted = validation_split(len(labelled), seed)
    order, bounds = np.append(checked, fitted), layout.bounds(labelled[checked])
    strengths = choose_strengths(labelled.loads[order], known[order], layout, len(checked), bounds)
    ridge = fit_ridge(labelled[fitted].loads, known[fitted], len(layout.units), strengths)

    held, conditions = monitor(PV_Q, layout.pv_buses), labelled[checked]
    found = flow.solve(ridge.predict(conditions, layout), conditions, mean, held, TOLERANCE)
    true = flow.solve(known[checked], conditions, mean, held, TOLERANCE, optima.state[checked])
    good = found.converged & true.converged
    if not good.any():
        return strengths, np.full(4, np.nan)
    p_error = (found.controls - true.controls)[good, layout.active]
    va_error, vm_error = np.hsplit((found.state - true.state)[good], 2)
    parts = p_error, (found.values - true.values)[good], vm_error, va_error
    return strengths, np.array([np.linalg.norm(part, axis=1).mean() for part in parts])
