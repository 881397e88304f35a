"""The ways of taking a gradient through the power flow."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimator:
    """The defaults are the paper's batch-mean estimator: every Jacobian at the mean state."""

    linearised: bool = False  # with small angles, and typical magnitudes in products (A1 and A2)
    decoupled: bool = False  # factorise the P-θ and Q-V blocks alone
    reduced: bool = True  # watch the reduced branch set, not every branch
    own_products: bool = False  # multiply by each snapshot's own Jacobian
    own_factors: bool = False  # and factorise it too
    sweeps: int = 1  # solves; each after the first refines the one before


ESTIMATORS = {
    "m0": Estimator(reduced=False),
    "m1": Estimator(),
    "m2": Estimator(linearised=True),
    "m3": Estimator(decoupled=True),
    "m4": Estimator(linearised=True, decoupled=True),
    "refined": Estimator(own_products=True, sweeps=2),
    "exact": Estimator(own_products=True, own_factors=True),
}
