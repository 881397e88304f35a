"""Ridge regression from loads to controls, with one strength for P and one for the rest."""

from dataclasses import dataclass

import numpy as np
from sklearn.kernel_ridge import KernelRidge

from opfcore.arrays import Floats
from opfcore.powerflow.controls import ControlLayout
from opfcore.problem.conditions import Conditions

# Strengths to try, relative to the mean squared length of a centred row of loads.
RELATIVE_STRENGTHS = np.logspace(-6, 2, 17)


@dataclass(frozen=True, eq=False)
class Ridge:
    """The regression in dual form, whose size grows with the labels and not the grid squared."""

    load_mean: Floats
    centred_loads: Floats  # (labels, loads)
    dual: Floats  # (labels, controls)
    control_mean: Floats
    alpha_p: float
    alpha_v: float

    def predict(self, conditions: Conditions, layout: ControlLayout) -> Floats:
        """Return the controls, clipped to their bounds."""
        return np.clip(self(conditions.loads), *layout.bounds(conditions))

    def __call__(self, inputs: Floats) -> Floats:
        """Return the regression's values for rows like the loads that it was fitted on."""
        similarity = (inputs - self.load_mean) @ self.centred_loads.T
        return np.asarray(self.control_mean + similarity @ self.dual)


def fit_ridge(loads: Floats, controls: Floats, active: int, alphas: tuple[float, float]) -> Ridge:
    """Fit with the first strength for the first `active` controls, and the second for the rest."""
    load_mean, control_mean = loads.mean(axis=0), controls.mean(axis=0)
    centred, targets = loads - load_mean, controls - control_mean
    gram = centred @ centred.T
    p_dual, v_dual = (
        KernelRidge(alpha=alpha, kernel="precomputed").fit(gram, targets).dual_coef_
        for alpha in alphas
    )
    dual = np.hstack([p_dual[:, :active], v_dual[:, active:]])
    return Ridge(load_mean, centred, dual, control_mean, *alphas)


def choose_strengths(
    loads: Floats,
    controls: Floats,
    layout: ControlLayout,
    checked: int,
    bounds: tuple[Floats, Floats] | None = None,
) -> tuple[float, float]:
    """Return the strengths with the least error on the first `checked` rows, fitted on the rest.

    `bounds` clip the predictions for those rows.
    """
    candidates = RELATIVE_STRENGTHS * max(float(loads.var(axis=0).sum()), 1e-12)
    errors = []
    for alpha in candidates:
        ridge = fit_ridge(loads[checked:], controls[checked:], layout.active.stop, (alpha, alpha))
        error = np.clip(ridge(loads[:checked]), *bounds or (-np.inf, np.inf)) - controls[:checked]
        errors.append([np.sum(error[:, part] ** 2) for part in (layout.active, layout.voltage)])
    alpha_p, alpha_v = candidates[np.argmin(errors, axis=0)]
    return float(alpha_p), float(alpha_v)
